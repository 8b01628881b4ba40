package host

import (
	"context"
	"errors"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/operator/console"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Saved shows a console the checkpoints in a state folder.
type Saved struct{ Home string }

// Before implements [console.Checkpoints].
func (s Saved) Before(run string, call *recorder.Record) (*console.Checkpoint, error) {
	found, err := workspace.FindCall(s.Home, state.ChangeKey(run, call.Call), call.Time)
	if found == nil {
		return nil, err
	}
	return &console.Checkpoint{ID: found.ID, Changed: found.Files}, nil
}

// Diff implements [console.Checkpoints].
func (s Saved) Diff(ctx context.Context, run string) (string, error) {
	var text strings.Builder
	unshown, err := workspace.DiffRun(ctx, s.Home, run, &text)
	if errors.Is(err, workspace.ErrNoChanges) {
		return "", nil
	}
	if len(unshown) > 0 {
		return "Also changed, and not shown as it may hold secrets: " + plain.Some(unshown) + "\n" + text.String(), err
	}
	return text.String(), err
}
