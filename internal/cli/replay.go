package cli

import (
	"errors"
	"fmt"
	"io"

	"github.com/spf13/cobra"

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
			err = errors.Join(err, a.emit(output, r, func() error { report.PrintReplay(a.stdout, r); return nil }))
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
