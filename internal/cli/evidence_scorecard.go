package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const pickHelp = "A folder stands for the evidence below it. With no TARGET, it takes the stored runs that the flags pick."

func (a *app) scorecardCommand() *cobra.Command {
	var gate bool
	var html string
	cmd := &cobra.Command{
		Use: "scorecard [TARGET...]", Short: "Add runs up to a scorecard, with its acceptance criteria",
		Long:    "Verify runs, and add them up to a scorecard. The parts of a run count as one task.\n" + targetHelp + "\n" + pickHelp,
		Example: "  gatekeeper evidence scorecard --since 7d --gate --html scorecard.html\n  gatekeeper evidence scorecard bundles/ --key-file their.key",
	}
	output, trust, q := addReportFlags(cmd), addTrustFlags(cmd), addQueryFlags(cmd, "runs")
	trust.unchecked = true // the report names them
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		targets, err := pickTargets(store, q, args)
		if err != nil {
			return err
		}
		reader, err := a.reader(store, trust)
		if err != nil {
			return err
		}
		r := report.Score(reader, targets)
		if html != "" {
			err = a.writeFile(html, pageKind(), func(w io.Writer) error { return report.Scorecard(w, r) })
		}
		if html != "-" {
			err = errors.Join(err, a.emit(output, r, func() error { return report.PrintScores(a.stdout, r) }))
		}
		if err = errors.Join(err, problemsError(r.Problems)); err == nil && gate && !r.Accepted {
			return found(fmt.Errorf("the gate is not met: %s", strings.Join(r.Unmet(), "; ")))
		}
		return err
	})
	cmd.Flags().BoolVar(&gate, "gate", false, "exit 1 unless all four criteria are known to hold, and every task is sealed with a signature that was checked, and no tests contradict a solved one")
	addOutputFlag(cmd, &html, new(pageKind()), "html", "", "write a self-contained page with a chart to `FILE`")
	return cmd
}
