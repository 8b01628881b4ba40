package report

import (
	"cmp"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// PrintReplay is [Replay] for a terminal.
func PrintReplay(w io.Writer, r *evidence.Replay) {
	plain.Fprintf(w, "Run %s, %s\n", r.Run, r.Proof.Words())
	plain.Fprintf(w, "Started %s in %s mode, policy %s; %s for %s\n",
		r.Started.Local().Format(time.DateTime), r.Mode, r.PolicyHash, plain.Count(len(r.Calls), "call"), money.Format(r.CostMicros))
	for _, halt := range halts(r) {
		plain.Fprintf(w, "Halted at %s %s\n", clock(halt.Time), halt.Text)
	}
	PrintNotes(w, r.Notes)
	printDocument(w, "Spec", r.Spec)
	printDocument(w, "Plan", r.Plan)
	plain.Fprintf(w, "\nCalls\n")
	for _, row := range rows(r, true) {
		if e := row.Event; e != nil {
			plain.Fprintf(w, "       %-9s  %s  at %s\n", e.Kind, e.Text, clock(e.Time))
		} else {
			printCall(w, row.Number, row.Call)
		}
	}
	if len(r.Calls) == 0 {
		plain.Fprintf(w, "  none\n")
	}
	for _, v := range r.Violations {
		plain.Fprintf(w, "  violation: %s on %s: %s\n", v.Rule, v.Tool, v.Message)
	}
	for _, back := range r.Rollbacks {
		plain.Fprintf(w, "  rollback: %s\n", Rollback(back))
	}
	printDocument(w, "Diff", r.Diff)
	printDocument(w, "Test log", r.TestLog)
	if r.Postmortem != nil {
		printDocument(w, "Postmortem", r.Postmortem)
	}
	if untested(r) {
		plain.Fprintf(w, "\nOutcome: none, as no test was run\n")
		return
	}
	plain.Fprintf(w, "\nOutcome: %s, %s: %s\n", r.Outcome, r.Agreement.Result, r.Agreement.Reason)
}

func clock(t time.Time) string { return t.Local().Format(time.TimeOnly) }

func printCall(w io.Writer, number int, c *evidence.Call) {
	const width = 200
	plain.Fprintf(w, "%5d  %-9s  %s", number, string(c.Verdict), c.Name)
	if c.ApprovedBy != "" {
		plain.Fprintf(w, " by %s", c.ApprovedBy)
	}
	if c.Verdict.Runs() {
		plain.Fprintf(w, "  %s%d ms, %s", strings.TrimPrefix(string(c.Status)+", ", "unknown, "), c.LatencyMS, money.Format(c.CostMicros))
	}
	if !c.Time.IsZero() {
		plain.Fprintf(w, "  at %s", clock(c.Time))
	}
	plain.Fprintf(w, "\n         args    %s\n", cmp.Or(plain.Clip(c.Args.Text, width), Hash(c.Args)))
	if c.Result != nil {
		plain.Fprintf(w, "         result  %s\n", cmp.Or(plain.Clip(c.Result.Text, width), Hash(*c.Result)))
	}
}

// printDocument sets the text off with a margin, so that it cannot pass for Gatekeeper's own.
func printDocument(w io.Writer, title string, d *evidence.Document) {
	plain.Fprintf(w, "\n%s\n", title)
	for line := range strings.Lines(d.String()) {
		fmt.Fprintf(w, "  | %s\n", plain.Block(strings.TrimRight(line, "\r\n")))
	}
	if caveat := Caveat(d); caveat != "" {
		plain.Fprintf(w, "  %s\n", caveat)
	}
}

// PrintScores is [Scorecard] for a terminal.
func PrintScores(w io.Writer, r *Scores) error {
	t := plain.NewTable(w)
	for _, m := range Metrics(r.Card) {
		t.Row(m.Name, m.Value)
	}
	t.Row("")
	t.Row("CRITERION", "THRESHOLD", "VALUE", "RESULT")
	for _, c := range r.Criteria {
		t.Row(c.Metric, c.Threshold, c.Value, c.Result)
	}
	t.Row("")
	t.Row("CHECK", "RESULT", "FAILED BY")
	for _, c := range r.Checks {
		t.Row(c.Name, c.Result, plain.Some(c.Runs))
	}
	t.Row("")
	t.Row("WEEK", "TASKS", "SOLVED", "COST/SOLVE", "TOKENS/SOLVE", "RETRIES", "REGRESSIONS")
	for _, week := range r.Weeks {
		t.Row(week.Week, week.Tasks, week.Solved, money.Format(week.CostPerSolve), week.TokensPerSolve, week.Retries, week.Regressions)
	}
	err := t.Flush()
	if n := len(r.Weeks); n > 0 && r.Weeks[n-1].Regressions > 0 {
		plain.Fprintf(w, "Regressed in %s: %s\n", r.Weeks[n-1].Week, plain.Some(r.Weeks[n-1].Regressed))
	}
	PrintNotes(w, r.Notes[:len(r.Notes)-len(r.Problems)]) // the error names those
	return err
}

// PrintViolations prints the ranked rules, and the rates.
func PrintViolations(w io.Writer, r Report) error {
	t := plain.NewTable(w)
	if len(r.Rules) > 0 {
		t.Row("RULE", "VIOLATIONS", "TASKS", "MEAN REWORK", "SCORE")
		for _, rule := range r.Rules {
			t.Row(rule.Rule, rule.Frequency, rule.Tasks, ifKnown("%.1f", rule.MeanCost), fmt.Sprintf("%.1f", rule.Score))
		}
		t.Row("")
	}
	t.Row("tasks", r.Tasks)
	t.Row("violations", r.Violations)
	t.Row("violation rate", ifKnown("%.2f per 10 tasks", r.ViolationRate))
	t.Row("self-correction rate", ifKnown("%.2f", r.SelfCorrectionRate))
	t.Row("rework", ifKnown("%d lines, known for "+plain.Count(r.ReworkTasks, "task"), r.ReworkLines))
	err := t.Flush()
	if r.Unknown > 0 {
		plain.Fprintf(w, "Note: violations are unknown for %s, which the rate leaves out\n", plain.Count(r.Unknown, "task"))
	}
	if r.Shadow > 0 {
		plain.Fprintf(w, "Note: %s ran in shadow mode: what the policy would have refused counts as violations\n", plain.Count(r.Shadow, "task"))
	}
	return err
}

func ifKnown[T any](format string, value *T) string {
	if value == nil {
		return "unknown"
	}
	return fmt.Sprintf(format, *value)
}

// PrintNotes prints what a reader of a report should also know.
func PrintNotes(w io.Writer, notes []string) {
	for _, note := range notes {
		plain.Fprintf(w, "Note: %s\n", note)
	}
}
