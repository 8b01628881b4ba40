package host

import (
	"context"
	"os"

	"github.com/gatekeeper/gatekeeper/internal/workspace"
)

// root returns the files as the agent sees them if it is in a sandbox, and else nil.
func (h *Host) root() *os.Root {
	if box := h.box.Load(); box != nil {
		return box.Root
	}
	return nil
}

// confineGit has checkpoints, which are taken outside the agent's sandbox, ask git within
// the same bounds: a repository that was made inside can name programs for git to run.
func (h *Host) confineGit(ctx context.Context) context.Context {
	if box := h.box.Load(); box != nil {
		return workspace.ConfineGit(ctx, box.Output)
	}
	return ctx
}
