package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A restored is what a rollback did, or with --dry-run would do.
type restored struct {
	SchemaVersion string              `json:"schema_version"`
	Run           string              `json:"run"`
	Snapshot      string              `json:"snapshot"`
	Undo          string              `json:"undo,omitempty"`
	Trigger       string              `json:"trigger"`
	Verified      bool                `json:"verified"`
	Changes       []workspace.Change  `json:"changes"`
	Failed        []workspace.Failure `json:"failed,omitempty"`
	Lost          []string            `json:"lost,omitempty"`

	resumed bool // it followed one that was cut short
}

func newRestored(run, snapshot, trigger string) *restored {
	return &restored{SchemaVersion: "rollback-v1", Run: run, Snapshot: snapshot, Trigger: trigger}
}

func (r *restored) headline() string {
	if r.Verified {
		return fmt.Sprintf("The workspace was restored (%s), and checked against the snapshot.", count(len(r.Changes), "path"))
	}
	return fmt.Sprintf("The restore is PARTIAL: %s could not be restored.", count(len(r.Failed), "path"))
}

func (r *restored) lines() []string {
	lines := []string{r.headline()}
	for _, f := range r.Failed[:min(len(r.Failed), 20)] {
		lines = append(lines, plain.Line("  "+f.Path+": "+f.Reason))
	}
	if len(r.Lost) > 0 {
		lines = append(lines, "Gone, and not in the snapshot: "+some(r.Lost)+".")
		if slices.ContainsFunc(r.Changes, func(c workspace.Change) bool { return c.Action == "remove" }) {
			lines = append(lines, "If that was only renamed, it may be among what was just removed, which is saved.")
		}
	}
	lines = append(lines, "Ignored files, .git and effects outside the workspace are not covered.")
	back := "--undo"
	if r.Trigger == "undo" || r.resumed {
		back = fmt.Sprintf("--to %.12s", r.Undo)
	}
	if len(r.Changes) > 0 {
		lines = append(lines, fmt.Sprintf("`gatekeeper rollback %s %s` brings back what was there.", plain.Line(r.Run), back))
	}
	if r.resumed && r.Trigger != "undo" {
		lines = append(lines, "An earlier rollback was cut short. --undo brings back what was there before that one.")
	}
	return lines
}

// summary tells of a rollback that nobody asked for, in one paragraph. unrecorded is why the journal lacks its end, if it does.
func (r *restored) summary(unrecorded error) string {
	lines := r.lines()
	var removed []string
	for _, c := range r.Changes {
		if c.Action == "remove" && !slices.ContainsFunc(r.Failed, func(f workspace.Failure) bool { return f.Path == c.Path }) {
			removed = append(removed, c.Path)
		}
	}
	if len(removed) > 0 {
		lines = slices.Insert(lines, 1, "Removed: "+some(removed)+".")
	}
	if unrecorded != nil {
		lines = append(lines, fmt.Sprintf("Recording that failed: %v.", unrecorded))
	}
	return "The violation set off a rollback. " + strings.Join(lines, " ")
}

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
			ctx, _, stop := untilSignal(cmd.Context())
			defer stop()
			cfg, store, err := a.openStore()
			if err != nil {
				return err
			}
			defer store.Close()
			run, err := findRun(store, args[0])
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
	h, err := readHistory(store, run)
	if err != nil {
		return err
	}
	if !f.list && !f.dryRun {
		unlock, err := keepExecOut(store, run)
		if err != nil {
			return err
		}
		defer unlock()
	}
	if f.forget {
		n, err := workspace.Forget(ctx, store.Home(), run)
		if err == nil {
			fmt.Fprintf(a.stderr, "Deleted %s.\n", count(n, "saved state"))
		}
		return err
	}
	repo, err := a.openRepo(store.Home(), h.workspace, run)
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
	result, err := f.target(run, h, saved)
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
		result, err = restore(ctx, store, run, repo, snapshot, result.Trigger)
		a.sendLater(cfg, store, run)
	}
	if err != nil {
		return err
	}
	return a.printRestored(result, h.workspace, f)
}

// target picks the state to restore. Only the run's own can be picked: an imported journal could name any.
func (f rollbackFlags) target(run string, h history, saved []workspace.Saved) (*restored, error) {
	id, trigger := h.snapshot, "request"
	if f.undo && h.undo == "" {
		return nil, fmt.Errorf("run %q has no rollback to undo; --list shows its saved states, and --to restores one", run)
	} else if f.undo {
		id, trigger = h.undo, "undo"
	} else if f.to != "" {
		id = strings.ToLower(f.to)
	}
	saved = slices.DeleteFunc(saved, func(s workspace.Saved) bool { return !strings.HasPrefix(s.ID, id) })
	switch {
	case len(saved) == 0:
		return nil, fmt.Errorf("this state folder holds no state %.12q of run %q; it was deleted, or saved on another machine; --list shows those that it holds", id, run)
	case slices.ContainsFunc(saved, func(s workspace.Saved) bool { return s.ID != saved[0].ID }):
		return nil, fmt.Errorf("several ids start with %q; give more of it", id)
	}
	return newRestored(run, saved[0].ID, trigger), nil
}

// quiet halts a run that is still open, and waits for its calls.
func (a *app) quiet(ctx context.Context, cfg *config.File, store *recorder.Store, run string, h history) error {
	state, err := store.State(run)
	if err != nil || h.sealed {
		return err
	}
	if state.Halt == nil {
		if err := localOperator(store).Halt(run, "its workspace was rolled back"); err != nil {
			return err
		}
		a.log.Info().Str("run", run).Msg("the run was still open, and is now halted; `gatekeeper resume` lets it go on")
	}
	a.awaitFlights(ctx, store, run, cfg.Rollback, "")
	return context.Cause(ctx)
}

func (a *app) listSaved(saved []workspace.Saved, asJSON bool) error {
	if asJSON {
		return writeJSON(a.stdout, saved)
	}
	t := newTable(a.stdout, "ID", "SAVED", "STATE")
	for _, s := range saved {
		t.row(s.ID[:12], s.Time.Local().Format(time.DateTime), s.Label)
	}
	return t.flush()
}

func (a *app) printRestored(r *restored, workspace string, f rollbackFlags) (err error) {
	if f.asJSON {
		err = writeJSON(a.stdout, r)
	} else {
		for _, c := range r.Changes {
			a.printf("%-8s%s\n", c.Action, c.Path)
		}
		if f.dryRun {
			a.printf("This would change %s in %s.\n", count(len(r.Changes), "path"), workspace)
		} else {
			fmt.Fprintln(a.stdout, strings.Join(r.lines(), "\n"))
		}
	}
	if err == nil && !f.dryRun && !r.Verified {
		return found(nil)
	}
	return err
}
