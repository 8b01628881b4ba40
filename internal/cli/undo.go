package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
)

func (a *app) undoCommand() *cobra.Command {
	var list, dryRun, asJSON bool
	cmd := &cobra.Command{
		Use: "undo [ID]", Short: "Take back the last call that changed this project, or that one", Args: optionalArg("ID"),
		Long: "Take back the last call that changed this project. ID picks a call, a prompt's calls, or an earlier undo.\n" +
			"Later edits stay: a file that has changed since is named and left alone, and the exit code is then 1.\n" +
			"It needs `undo: on` in the config. Effects outside the project are not covered.",
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, _, stop := task.UntilSignal(cmd.Context())
			defer stop()
			project, err := a.project(ctx)
			switch {
			case err != nil:
				return err
			case list && len(args) > 0:
				return errors.New("--list takes no ID; `gatekeeper diff ID` shows what one call changed")
			case list:
				return a.listCalls(ctx, project, asJSON)
			case slices.Contains(args, ""):
				return errors.New("the ID is empty; leave it out to take back the last call")
			}
			return a.undo(ctx, project, strings.Join(args, ""), dryRun, asJSON)
		},
	}
	cmd.Flags().BoolVar(&list, "list", false, "list the calls that changed this project, by prompt")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "list what would change, and change nothing")
	return jsonFlag(cmd, &asJSON)
}

// project returns that of the working directory, or else the config's. A broken config must not stand in the way of an undo.
func (a *app) project(ctx context.Context) (*workspace.Project, error) {
	if sandbox.Inside() {
		return nil, host.ErrInside
	}
	home, err := config.Home()
	if err != nil {
		return nil, err
	}
	here, err := os.Getwd()
	if err != nil {
		return nil, fmt.Errorf("the working directory is gone; make it again, or go to the project's folder: %w", err)
	}
	project := workspace.FindProject(ctx, home, here)
	if cfg, err := config.Load(a.process().ConfigPath); err == nil && cfg.Workspace != "" && !project.HasCheckpoints() {
		return workspace.FindProject(ctx, home, cfg.Resolve(cfg.Workspace)), nil
	}
	return project, nil
}

func (a *app) undo(ctx context.Context, project *workspace.Project, id string, dryRun, asJSON bool) error {
	u, err := project.Undo(ctx, id, dryRun)
	if err != nil {
		return err
	}
	if !dryRun && len(u.Changes) > 0 {
		if err := a.recordUndo(u); err != nil {
			a.log.Warn().Msgf("the undo is done, but the run's journal does not say so: %v", err)
		}
	}
	if asJSON {
		err = writeJSON(a.stdout, u)
	} else {
		a.printUndone(u, dryRun)
	}
	if err == nil && len(u.Conflicts) > 0 {
		return found(nil)
	}
	return err
}

func (a *app) recordUndo(u *workspace.Undone) error {
	cfg, store, err := a.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	runs, err := u.Record(store)
	for _, run := range runs {
		a.process().SendLater(cfg, store, run)
	}
	return err
}

func (a *app) printUndone(u *workspace.Undone, dryRun bool) {
	for _, c := range u.Calls {
		a.printf("%s  %s  %s\n", c.ID, c.Time.Local().Format(time.DateTime), callTitle(c))
	}
	shown := u.Shown()
	for _, c := range shown {
		a.printf("  %-9s%s\n", c.Action, c.Path)
	}
	for _, k := range u.Kept {
		a.printf("  %-9s%s: %s\n", "keep", k.Path, k.Reason)
	}
	for _, c := range u.Conflicts {
		a.printf("  %-9s%s: %s\n", "conflict", c.Path, c.Reason)
		if c.Copy != "" {
			a.printf("  %-9swhat it held before is in %s\n", "", c.Copy)
		}
	}
	if len(u.Lost) > 0 {
		a.printf("Also changed, but ignored or too large, and so never saved: %s.\n", plain.Some(u.Lost))
	}
	switch {
	case len(shown) == 0:
		a.printf("Nothing is taken back in %s.\n", u.Project)
	case dryRun:
		a.printf("This would change %s in %s.\n", plain.Count(len(shown), "path"), u.Project)
	default:
		a.printf("Changed %s in %s. `gatekeeper undo %s` takes that back.\n", plain.Count(len(shown), "path"), u.Project, u.ID)
	}
	if len(u.Conflicts) > 0 {
		a.printf("Left alone: %s in conflict. Move it away or undo the later call, and undo again.\n", plain.Count(len(u.Conflicts), "path"))
	}
}

func callTitle(c workspace.Listed) string {
	title := cmp.Or(plain.Clip(c.Command, 100), "(between calls: you, or a process in the background)")
	for _, mark := range []struct {
		holds bool
		text  string
	}{{c.Undone, "undone"}, {c.Unreported, "end not reported"}, {c.Overlapped, "ran beside another call"}} {
		if mark.holds {
			title += " [" + mark.text + "]"
		}
	}
	return title
}

func (a *app) listCalls(ctx context.Context, project *workspace.Project, asJSON bool) error {
	calls, err := project.List(ctx)
	switch {
	case err != nil:
		return err
	case asJSON:
		return writeJSON(a.stdout, calls)
	case len(calls) == 0:
		fmt.Fprintf(a.stderr, "No checkpoint holds a change to %s. They are made if the config has `undo: on`.\n", plain.Line(project.Root))
	}
	prompt, indent := "", ""
	for _, c := range calls {
		if c.PromptID != prompt {
			prompt, indent = c.PromptID, ""
			if prompt != "" {
				indent = "  "
				a.printf("%s  %s\n", prompt, plain.Clip(cmp.Or(c.Prompt, "run "+c.Run), 100))
			}
		}
		a.printf("%s%s  %s  %s\n", indent, c.ID, c.Time.Local().Format(time.DateTime), callTitle(c))
		a.printf("%s          %s\n", indent, plain.Some(c.Files))
	}
	return nil
}
