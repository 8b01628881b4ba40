package host

import (
	"context"
	"os"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
)

// root returns the files as the agent sees them if it is in a sandbox, and else nil.
func (h *Host) root() *os.Root {
	if box := h.box.Load(); box != nil {
		return box.Root
	}
	return nil
}

// confinedGit takes checkpoints outside the agent's sandbox, but asks git within the same
// bounds: a repository that was made inside can name programs for git to run.
type confinedGit struct {
	enforce.Checkpoints
	host *Host
}

func (c confinedGit) within(ctx context.Context) context.Context {
	if box := c.host.box.Load(); box != nil {
		return workspace.ConfineGit(ctx, box.Output)
	}
	return ctx
}

func (c confinedGit) Losses(ctx context.Context, change enforce.Change, on bool) []string {
	return c.Checkpoints.Losses(c.within(ctx), change, on)
}

func (c confinedGit) Before(ctx context.Context, change enforce.Change) []string {
	return c.Checkpoints.Before(c.within(ctx), change)
}

func (c confinedGit) After(ctx context.Context, change enforce.Change, reported bool) {
	c.Checkpoints.After(c.within(ctx), change, reported)
}
