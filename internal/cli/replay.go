package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) replayCommand() *cobra.Command {
	var html string
	var strict bool
	cmd := &cobra.Command{
		Use: "replay TARGET", Short: "Verify a run, show what it did, and check its outcome against its tests", Args: needArgs("TARGET"),
		Long: "Verify a run, and show its spec, plan, calls, diff and test log. Nothing is run again.\n" +
			"It exits 1 if the evidence is damaged, or the tests contradict the outcome.\n" + targetHelp,
	}
	output, trust := addReportFlags(cmd), addTrustFlags(cmd).orUnchecked(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		t, err := a.openTask(store, trust, args[0])
		if err != nil {
			return err
		}
		defer t.Close()
		r, err := t.Replay()
		if err != nil {
			return err
		}
		if html != "" {
			err = a.writeFile(html, pageKind(), func(w io.Writer) error { return report.Replay(w, r) })
		}
		if html != "-" {
			err = errors.Join(err, a.emit(output, r, func() error { a.printReplay(r); return nil }))
		}
		if check := r.Agreement; err == nil && (check.Result == "contradicted" || strict && check.Result != "confirmed") {
			return found(fmt.Errorf("the outcome of %s, %s, is %s: %s", args[0], r.Outcome, check.Result, check.Reason))
		}
		return err
	})
	addOutputFlag(cmd, &html, new(pageKind()), "html", "", "write a self-contained page to `FILE`")
	cmd.Flags().BoolVar(&strict, "require-confirmed", false, "also exit 1 if the tests say nothing of the outcome")
	return cmd
}

func (a *app) printReplay(r *evidence.Replay) {
	a.printf("Run %s, %s\n", r.Run, r.Proof.Words())
	a.printf("Started %s in %s mode, policy %s; %s for %s\n",
		r.Started.Local().Format(time.DateTime), r.Mode, r.PolicyHash, count(len(r.Calls), "call"), money.Format(r.CostMicros))
	a.printNotes(r.Notes)
	a.printDocument("Spec", r.Spec)
	a.printDocument("Plan", r.Plan)
	a.printf("\nCalls\n")
	for i := range r.Calls {
		a.printCall(i+1, &r.Calls[i])
	}
	if len(r.Calls) == 0 {
		a.printf("  none\n")
	}
	for _, v := range r.Violations {
		a.printf("  violation: %s on %s: %s\n", v.Rule, v.Tool, v.Message)
	}
	for _, back := range r.Rollbacks {
		a.printf("  rollback: %s\n", report.Rollback(back))
	}
	a.printDocument("Diff", r.Diff)
	a.printDocument("Test log", r.TestLog)
	if r.Postmortem != nil {
		a.printDocument("Postmortem", r.Postmortem)
	}
	a.printf("\nOutcome: %s, %s: %s\n", r.Outcome, r.Agreement.Result, r.Agreement.Reason)
}

func (a *app) printCall(number int, c *evidence.Call) {
	const width = 200
	a.printf("%5d  %-9s  %s", number, string(c.Verdict), c.Name)
	if c.ApprovedBy != "" {
		a.printf(" by %s", c.ApprovedBy)
	}
	if c.Verdict.Runs() {
		a.printf("  %s%d ms, %s", strings.TrimPrefix(string(c.Status)+", ", "unknown, "), c.LatencyMS, money.Format(c.CostMicros))
	}
	a.printf("\n         args    %s\n", cmp.Or(plain.Clip(c.Args.Text, width), report.Hash(c.Args)))
	if c.Result != nil {
		a.printf("         result  %s\n", cmp.Or(plain.Clip(c.Result.Text, width), report.Hash(*c.Result)))
	}
}

// printDocument sets the text off with a margin, so that it cannot pass for Gatekeeper's own.
func (a *app) printDocument(title string, d *evidence.Document) {
	a.printf("\n%s\n", title)
	for line := range strings.Lines(d.String()) {
		fmt.Fprintf(a.stdout, "  | %s\n", plain.Block(strings.TrimRight(line, "\r\n")))
	}
	if caveat := report.Caveat(d); caveat != "" {
		a.printf("  %s\n", caveat)
	}
}
