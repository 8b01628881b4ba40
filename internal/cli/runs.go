package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
)

func (a *app) runsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "runs", Short: "List the runs, newest first", Args: needArgs(),
		Example: "  gatekeeper runs --since 7d --verdict deny\n  gatekeeper runs --project . --last 10",
	}
	q := addQueryFlags(cmd, "runs")
	addSearchFlags(cmd, q, "runs")
	return a.inHistory(jsonFlag(cmd, &asJSON), false, func(cmd *cobra.Command, h history, _ []string) error {
		page, err := h.Runs(cmd.Context(), *q)
		if err != nil {
			return err
		}
		local, isLocal := h.(search.History)
		switch unread := page.Err(); {
		case asJSON:
			return errors.Join(writeJSON(a.stdout, page.Runs), unread)
		case len(page.Runs) > 0 || unread != nil:
			return errors.Join(search.PrintRuns(a.stdout, page.Runs), unread)
		case q.Empty() && isLocal:
			a.printf("No run is recorded in %s.\n", local.Store.Home())
		default:
			a.printf("No run matches.\n")
		}
		return nil
	})
}
