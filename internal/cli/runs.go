package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) runsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "runs", Short: "List the runs, newest first", Args: needArgs(),
		Example: "  gatekeeper runs --since 7d --verdict deny\n  gatekeeper runs --rule baseline:force-push --last 10",
	}
	q := addQueryFlags(cmd, "runs")
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
		runs, unread := q.Runs(store)
		switch {
		case asJSON:
			return errors.Join(writeJSON(a.stdout, runs), unread)
		case len(runs) == 0 && unread == nil && q.Empty():
			a.printf("No run is recorded in %s.\n", store.Home())
			return nil
		case len(runs) == 0 && unread == nil:
			a.printf("No run matches.\n")
			return nil
		}
		t := plain.NewTable(a.stdout, "RUN", "STARTED", "MODE", "ALLOWED", "VIOLATIONS", "COST", "STATE")
		for _, r := range runs {
			t.Row(r.ID, r.Started.Local().Format(time.DateTime), r.Mode, r.Allowed, r.Violations, money.Format(r.CostMicros), r.Status())
		}
		return errors.Join(t.Flush(), unread)
	})
	return jsonFlag(cmd, &asJSON)
}
