package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A pruning is one invocation of prune, and its report.
type pruning struct {
	SchemaVersion int      `json:"schema_version"`
	DryRun        bool     `json:"dry_run"`
	Removed       []string `json:"removed"`
	Unsealed      []string `json:"kept_unsealed"`

	age      config.Duration
	keep     uint
	unsealed bool
}

func (a *app) pruneCommand() *cobra.Command {
	p := &pruning{SchemaVersion: 1, Removed: []string{}, Unsealed: []string{}}
	cmd := &cobra.Command{
		Use: "prune [RUN...]", Short: "Delete old runs, for good",
		Long: "Delete the runs that you name, or those that --older-than and --keep pick; with both, a run must meet both.\n" +
			"Nothing else ever deletes a run. `gatekeeper evidence export` keeps a copy first.",
		Example: "  gatekeeper evidence prune --older-than 90d --keep 100 --dry-run",
	}
	output := addReportFlags(cmd)
	cmd.RunE = a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		if picks := cmd.Flags().Changed("older-than") || cmd.Flags().Changed("keep"); picks == (len(args) > 0) {
			return errors.New("say which runs to delete: either name them, or give --older-than or --keep")
		}
		runs, unread := p.named(store, args)
		if len(args) == 0 {
			runs, unread = p.picked(store)
		} else if unread != nil {
			return unread
		}
		err := p.remove(cmd.Context(), store, runs)
		return errors.Join(a.emit(output, p, func() error { a.printPruned(p); return nil }), err, unread)
	})
	textFlag(cmd, &p.age, "older-than", "pick runs that were last written to over `AGE` ago, such as 90d")
	cmd.Flags().UintVar(&p.keep, "keep", 0, "pick all but the `N` runs that were written to last")
	cmd.Flags().BoolVar(&p.unsealed, "unsealed", false, "also delete runs that are unsealed, and so may be in use, or that cannot be read")
	cmd.Flags().BoolVar(&p.DryRun, "dry-run", false, "only say what would be deleted")
	return cmd
}

func (p *pruning) named(store *recorder.Store, args []string) (runs []string, err error) {
	for _, arg := range args {
		run, err := findRun(store, arg)
		if err != nil {
			return nil, err
		}
		if _, err := store.State(run); errors.Is(err, recorder.ErrNoRun) {
			return nil, err
		} else if run != arg {
			return nil, fmt.Errorf("there is no run %q, and deleting takes a whole id; did you mean %q?", arg, run)
		}
		if !slices.Contains(runs, run) {
			runs = append(runs, run)
		}
	}
	return runs, nil
}

// picked never picks a run that cannot be read: its damage may be the evidence.
func (p *pruning) picked(store *recorder.Store) (runs []string, unread error) {
	all, unread := summarize(store)
	slices.SortStableFunc(all, func(a, b runSummary) int { return b.Updated.Compare(a.Updated) })
	for _, r := range all[min(p.keep, uint(len(all))):] {
		if store.Now().Sub(r.Updated) >= time.Duration(p.age) {
			runs = append(runs, r.ID)
		}
	}
	return runs, unread
}

func (p *pruning) remove(ctx context.Context, store *recorder.Store, runs []string) error {
	var doomed []string
	for _, run := range runs {
		if state, err := store.State(run); !p.unsealed && (err != nil || !state.Sealed) {
			p.Unsealed = append(p.Unsealed, run)
		} else {
			doomed = append(doomed, run)
		}
	}
	if p.DryRun {
		p.Removed = append(p.Removed, doomed...)
		return nil
	}
	// The snapshots go first, so that a prune that is cut short can be run again.
	if _, err := workspace.Forget(ctx, store.Home(), doomed...); err != nil {
		return fmt.Errorf("deleting the runs' snapshots: %w", err)
	}
	for _, run := range doomed {
		if err := store.Remove(run); err != nil {
			return fmt.Errorf("deleting run %q: %w", run, err)
		}
		p.Removed = append(p.Removed, run)
	}
	return nil
}

func (a *app) printPruned(p *pruning) {
	verb := "Deleted"
	if p.DryRun {
		verb = "Would delete"
	}
	for _, run := range p.Removed {
		a.printf("%s\n", run)
	}
	a.printf("%s %s.\n", verb, count(len(p.Removed), "run"))
	if len(p.Unsealed) > 0 {
		a.printf("Note: kept, as they are unsealed or cannot be read: %s; --unsealed deletes those too\n", some(p.Unsealed))
	}
}
