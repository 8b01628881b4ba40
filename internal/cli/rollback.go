package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// rollbackFlags say what `rollback` is to do.
type rollbackFlags struct {
	undo, dryRun, list, forget, asJSON bool
	to                                 string
}

func (a *app) rollbackCommand() *cobra.Command {
	var f rollbackFlags
	cmd := &cobra.Command{
		Use: "rollback RUN", Short: "Put a run's workspace back as it was before the run", Args: needArgs("RUN"),
		Long: "Put a run's workspace back as it was before the run, and check it. Later changes go too, but the\n" +
			"present state is saved first, and --undo brings it back. A run that is still open is halted.\n" +
			"Ignored files, .git and effects outside the workspace are not covered. A partial restore exits 1.",
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, _, stop := task.UntilSignal(cmd.Context())
			defer stop()
			cfg, store, err := a.openStore()
			if err != nil {
				return err
			}
			defer store.Close()
			run, err := evidence.FindRun(store, args[0])
			if err != nil {
				return err
			}
			return a.rollback(ctx, cfg, store, run, f)
		},
	}
	cmd.Flags().BoolVar(&f.undo, "undo", false, "bring back the state before the last rollback")
	cmd.Flags().BoolVar(&f.dryRun, "dry-run", false, "list what would change, and change nothing")
	cmd.Flags().BoolVar(&f.list, "list", false, "list the states that are saved for the run")
	cmd.Flags().StringVar(&f.to, "to", "", "restore the saved state whose `ID` starts so")
	cmd.Flags().BoolVar(&f.forget, "forget", false, "delete the run's saved states, and free their space")
	cmd.MarkFlagsMutuallyExclusive("undo", "to", "list", "forget")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "list", "forget")
	return jsonFlag(cmd, &f.asJSON)
}

func (a *app) rollback(ctx context.Context, cfg *config.File, store *recorder.Store, run string, f rollbackFlags) error {
	h, err := workspace.ReadHistory(store, run)
	if err != nil {
		return err
	}
	if !f.list && !f.dryRun {
		unlock, err := charter.KeepExecOut(store, run)
		if err != nil {
			return err
		}
		defer unlock()
	}
	if f.forget {
		n, err := workspace.Forget(ctx, store.Home(), run)
		if err == nil {
			fmt.Fprintf(a.stderr, "Deleted %s.\n", plain.Count(n, "saved state"))
		}
		return err
	}
	repo, err := a.process().OpenRepo(store.Home(), h.Workspace, run)
	if err != nil {
		return err
	}
	saved, err := repo.List(ctx)
	switch {
	case err != nil:
		return err
	case f.list:
		return a.listSaved(saved, f.asJSON)
	}
	result, err := h.Pick(run, saved, f.undo, f.to)
	if err != nil {
		return err
	}
	snapshot, err := repo.Load(ctx, result.Snapshot)
	if err != nil {
		return err
	}
	if f.dryRun {
		result.Changes, err = repo.Changes(ctx, snapshot)
	} else if err = a.quiet(ctx, cfg, store, run, h); err == nil {
		result, err = workspace.RollBack(ctx, store, run, repo, snapshot, result.Trigger)
		a.process().SendLater(cfg, store, run)
	}
	if err != nil {
		return err
	}
	return a.printRestored(result, h.Workspace, f)
}

// quiet halts a run that is still open, and waits for its calls.
func (a *app) quiet(ctx context.Context, cfg *config.File, store *recorder.Store, run string, h workspace.History) error {
	state, err := store.State(run)
	if err != nil || h.Sealed {
		return err
	}
	if state.Halt == nil {
		if err := operator.Local(store).Operator.Halt(run, "its workspace was rolled back"); err != nil {
			return err
		}
		a.log.Info().Str("run", run).Msg("the run was still open, and is now halted; `gatekeeper resume` lets it go on")
	}
	a.process().AwaitFlights(ctx, store, run, cfg.Rollback, "")
	return context.Cause(ctx)
}

func (a *app) listSaved(saved []workspace.Saved, asJSON bool) error {
	if asJSON {
		return writeJSON(a.stdout, saved)
	}
	t := plain.NewTable(a.stdout, "ID", "SAVED", "STATE")
	for _, s := range saved {
		t.Row(s.ID[:12], s.Time.Local().Format(time.DateTime), s.Label)
	}
	return t.Flush()
}

func (a *app) printRestored(r *workspace.Restored, workspace string, f rollbackFlags) (err error) {
	if f.asJSON {
		err = writeJSON(a.stdout, r)
	} else {
		for _, c := range r.Changes {
			a.printf("%-8s%s\n", c.Action, c.Path)
		}
		if f.dryRun {
			a.printf("This would change %s in %s.\n", plain.Count(len(r.Changes), "path"), workspace)
		} else {
			fmt.Fprintln(a.stdout, strings.Join(r.Lines(), "\n"))
		}
	}
	if err == nil && !f.dryRun && !r.Verified {
		return found(nil)
	}
	return err
}
