package cli

import (
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
)

const pickHelp = "A folder stands for the evidence below it. With no TARGET, it takes the stored runs that the flags pick."

// A scorecardReport is what scorecard writes as JSON.
type scorecardReport struct {
	SchemaVersion int `json:"schema_version"`
	*scorecard.Card
	Accepted  bool     `json:"accepted"`
	Unchecked []string `json:"unchecked"` // targets whose signature was not checked
	Unsigned  []string `json:"unsigned"`
	Problems  problems `json:"problems"`
	Notes     []string `json:"notes"`
}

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
		targets, err := q.targets(store, args)
		if err != nil {
			return err
		}
		r, err := a.score(store, trust, targets)
		if err != nil {
			return err
		}
		if html != "" {
			err = a.writeFile(html, pageKind(), func(w io.Writer) error { return report.Scorecard(w, r.Card, r.Accepted, r.Notes) })
		}
		if html != "-" {
			err = errors.Join(err, a.emit(output, r, func() error { return a.printScorecard(r) }))
		}
		if err = errors.Join(err, r.Problems.err()); err == nil && gate && !r.Accepted {
			return found(fmt.Errorf("the gate is not met: %s", strings.Join(r.unmet(), "; ")))
		}
		return err
	})
	cmd.Flags().BoolVar(&gate, "gate", false, "exit 1 unless all four criteria are known to hold, and every task is sealed with a signature that was checked")
	addOutputFlag(cmd, &html, new(pageKind()), "html", "", "write a self-contained page with a chart to `FILE`")
	return cmd
}

func (a *app) score(store *recorder.Store, trust *trustFlags, targets []string) (r *scorecardReport, err error) {
	r = &scorecardReport{SchemaVersion: 1, Unchecked: []string{}, Unsigned: []string{}}
	var tally scorecard.Tally
	r.Problems, err = a.eachTask(store, trust, targets, func(t *evidence.Task) error {
		switch t.Proof {
		case evidence.Unchecked:
			r.Unchecked = append(r.Unchecked, t.Target)
		case evidence.Unsigned:
			r.Unsigned = append(r.Unsigned, t.Target)
		}
		for _, p := range t.Parts {
			if err := tally.Add(p.Bundle); err != nil {
				return err
			}
		}
		return nil
	})
	r.Card = tally.Card()
	r.Accepted, r.Notes = len(r.unmet()) == 0, r.notes()
	return r, err
}

func (r *scorecardReport) unmet() (reasons []string) {
	for _, c := range r.Criteria {
		if c.Result != "pass" {
			reasons = append(reasons, fmt.Sprintf("%s is %s, and must be %s", c.Metric, c.Value, c.Threshold))
		}
	}
	if n := len(r.Unchecked) + len(r.Unsigned); n > 0 {
		reasons = append(reasons, "no signature was checked for "+count(n, "bundle"))
	}
	if r.Unsealed > 0 {
		reasons = append(reasons, "no seal proves the end of "+count(r.Unsealed, "task"))
	}
	if len(r.Problems) > 0 {
		reasons = append(reasons, count(len(r.Problems), "target")+" could not be counted")
	}
	return reasons
}

func (r *scorecardReport) notes() []string {
	notes := []string{}
	add := func(applies bool, format string, values ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, values...))
		}
	}
	add(r.Shadow > 0, "%s ran in shadow mode: the policy was not enforced, and what it would have refused counts as violations", count(r.Shadow, "task"))
	add(r.Unknown > 0, "violations and rollbacks are unknown for %s: another implementation wrote the bundle, or a part of the run is missing", count(r.Unknown, "task"))
	add(len(r.Unchecked) > 0, "signature not checked, for want of --key-file: %s", some(r.Unchecked))
	add(len(r.Unsigned) > 0, "unsigned: %s", some(r.Unsigned))
	add(r.Unsealed > 0, "unsealed, and so perhaps still going: %s", count(r.Unsealed, "task"))
	add(len(r.Policies) > 1, "the tasks ran under %d different policies", len(r.Policies))
	add(r.TokensEstimated, "some tokens are estimates from size")
	add(uint64(r.CostPerSolve) != r.CostPerSolveExact, "in JSON, cost_per_solve has wrapped at 32 bits, as the format defines it; read cost_per_solve_exact")
	for _, p := range r.Problems {
		add(true, "not counted: %v", p.err)
	}
	return notes
}

func (a *app) printScorecard(r *scorecardReport) error {
	t := newTable(a.stdout)
	for _, m := range report.Metrics(r.Card) {
		t.row(m.Name, m.Value)
	}
	t.row("")
	t.row("CRITERION", "THRESHOLD", "VALUE", "RESULT")
	for _, c := range r.Criteria {
		t.row(c.Metric, c.Threshold, c.Value, c.Result)
	}
	t.row("")
	t.row("WEEK", "TASKS", "SOLVED", "COST/SOLVE", "TOKENS/SOLVE", "RETRIES", "REGRESSIONS")
	for _, w := range r.Weeks {
		t.row(w.Week, w.Tasks, w.Solved, money.Format(w.CostPerSolve), w.TokensPerSolve, w.Retries, w.Regressions)
	}
	err := t.flush()
	if n := len(r.Weeks); n > 0 && r.Weeks[n-1].Regressions > 0 {
		a.printf("Regressed in %s: %s\n", r.Weeks[n-1].Week, some(r.Weeks[n-1].Regressed))
	}
	a.printNotes(r.Notes[:len(r.Notes)-len(r.Problems)]) // the error names those
	return err
}
