package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) diffCommand() *cobra.Command {
	return &cobra.Command{
		Use: "diff RUN", Short: "Show what a run changed in its project", Args: needArgs("RUN"),
		Long: "Show what a run's calls changed in the project, as a unified diff with secrets masked. In place of\n" +
			"RUN it takes an ID from `gatekeeper undo --list`. Ignored files and .git are only named.\n" +
			"A run without checkpoints is compared with its snapshot, if it has one.",
		RunE: func(cmd *cobra.Command, args []string) error {
			var patch strings.Builder
			unshown, err := a.diff(cmd.Context(), args[0], &patch)
			if err != nil {
				return err
			}
			text := secrets.Mask(patch.String())
			if f, ok := a.stdout.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
				text = plain.Block(text)
			}
			if _, err := io.WriteString(a.stdout, text); err != nil {
				return err
			}
			if len(unshown) > 0 {
				fmt.Fprintf(a.stderr, "Also changed, and not shown: %s.\n", plain.Some(unshown))
			}
			return nil
		},
	}
}

func (a *app) diff(ctx context.Context, name string, w io.Writer) (unshown []string, err error) {
	_, store, err := a.openStore()
	if err != nil {
		return nil, err
	}
	defer store.Close()
	run, noRun := evidence.FindRun(store, name)
	if noRun == nil {
		if unshown, err = workspace.DiffRun(ctx, store.Home(), run, w); errors.Is(err, workspace.ErrNoChanges) {
			return nil, a.diffSnapshot(ctx, store, run, w)
		}
		return unshown, err
	}
	project, err := a.project(ctx)
	if err != nil || name == "" {
		return nil, noRun
	}
	if unshown, err = project.Diff(ctx, name, w); errors.Is(err, workspace.ErrNoChanges) {
		return nil, noRun
	}
	return unshown, err
}

func (a *app) diffSnapshot(ctx context.Context, store *recorder.Store, run string, w io.Writer) error {
	h, err := workspace.ReadHistory(store, run)
	if errors.Is(err, workspace.ErrNoSnapshot) {
		fmt.Fprintf(a.stderr, "No checkpoint holds a change of run %q: it made none, ran without `undo: on`, or is too old.\n", run)
		return nil
	} else if err != nil {
		return err
	}
	repo, err := a.process().OpenRepo(store.Home(), h.Workspace, run)
	if err != nil {
		return err
	}
	return repo.DiffOfRun(ctx, h.Snapshot, w)
}
