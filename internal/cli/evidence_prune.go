package cli

import (
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/prune"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) pruneCommand() *cobra.Command {
	var o prune.Options
	var age config.Duration
	var keep uint
	cmd := &cobra.Command{
		Use: "prune [RUN...]", Short: "Delete old runs, for good",
		Long: "Delete the runs that you name, or those that --older-than and --keep pick; with both, a run must meet both.\n" +
			"With neither, it applies the config's retention. `gatekeeper evidence export` keeps a copy first.",
		Example: "  gatekeeper evidence prune --older-than 90d --keep 100 --dry-run",
	}
	output := addReportFlags(cmd)
	cmd.RunE = a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) (err error) {
		var runs []string
		var unread error
		switch picks, named := cmd.Flags().Changed("older-than") || cmd.Flags().Changed("keep"), len(args) > 0; {
		case picks && !named:
			runs, unread = prune.Old(store, time.Duration(age), keep)
		case named && !picks:
			if runs, err = prune.Named(store, args); err != nil {
				return err
			}
		default:
			cfg, err := config.Load(a.configPath)
			if err != nil && !named {
				return err
			} else if named || !cfg.Retention.On() {
				return errors.New("say which runs to delete: either name them, or give --older-than or --keep, or set retention in the config")
			}
			runs, unread = prune.Expired(store, cfg.Retention)
		}
		o.Forget = func(runs []string) error {
			_, err := workspace.Forget(cmd.Context(), store.Home(), runs...)
			return err
		}
		p, err := prune.Remove(store, runs, o)
		return errors.Join(a.emit(output, p, func() error { a.printPruned(p); return nil }), err, unread)
	})
	textFlag(cmd, &age, "older-than", "pick runs that were last written to over `AGE` ago, such as 90d")
	cmd.Flags().UintVar(&keep, "keep", 0, "pick all but the `N` runs that were written to last")
	cmd.Flags().BoolVar(&o.Unsealed, "unsealed", false, "also delete runs that are unsealed, and so may be in use, or that cannot be read")
	cmd.Flags().BoolVar(&o.DryRun, "dry-run", false, "only say what would be deleted")
	return cmd
}

func (a *app) printPruned(p *prune.Report) {
	verb := "Deleted"
	if p.DryRun {
		verb = "Would delete"
	}
	for _, run := range p.Removed {
		a.printf("%s\n", run)
	}
	a.printf("%s %s.\n", verb, plain.Count(len(p.Removed), "run"))
	if len(p.Unsealed) > 0 {
		a.printf("Note: kept, as they are unsealed or cannot be read: %s; --unsealed deletes those too\n", plain.Some(p.Unsealed))
	}
}
