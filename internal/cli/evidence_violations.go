package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A violationsReport is what violations writes as JSON.
type violationsReport struct {
	SchemaVersion int `json:"schema_version"`
	report.Report
	Problems evidence.Problems `json:"problems"`
}

func (a *app) violationsCommand() *cobra.Command {
	var maxRate float64
	cmd := &cobra.Command{
		Use: "violations [TARGET...]", Short: "Rank the rules that runs have violated",
		Long: "Rank violated rules by frequency times mean cost, which is the rework of the runs that broke them.\n" + targetHelp + "\n" + pickHelp,
	}
	output, trust, q := addReportFlags(cmd), addTrustFlags(cmd).orUnchecked(cmd), addQueryFlags(cmd, "runs")
	cmd.RunE = a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		targets, err := pickTargets(store, q, args)
		if err != nil {
			return err
		}
		var l report.Ledger
		failed, err := a.eachTask(store, trust, targets, l.Add)
		if err != nil {
			return err
		}
		r := violationsReport{1, l.Report(), failed}
		err = errors.Join(a.emit(output, r, func() error { return report.PrintViolations(a.stdout, r.Report) }), problemsError(failed))
		switch {
		case err != nil || !cmd.Flags().Changed("max-rate"):
			return err
		case r.ViolationRate == nil || r.Unknown > 0:
			return found(errors.New("the violation rate is not known for all tasks, so --max-rate is not met"))
		case !(*r.ViolationRate <= maxRate):
			return found(fmt.Errorf("the violation rate is %.2f per 10 tasks, over %v", *r.ViolationRate, maxRate))
		}
		return nil
	})
	cmd.Flags().Float64Var(&maxRate, "max-rate", 0, "exit 1 if there are more than `N` violations per 10 tasks")
	return cmd
}
