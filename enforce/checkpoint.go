package enforce

import (
	"context"
	"slices"
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Checkpoints save a project around each call that may change it, if [Policy.Undo] is set.
// A loss is a sentence that says what a call would destroy for good, and why nothing could
// bring it back. The methods are called with no lock held, and possibly from several goroutines.
type Checkpoints interface {
	// Losses foresees a call's losses, with checkpoints or without. It changes nothing.
	Losses(ctx context.Context, c Change, checkpoints bool) []string
	// Before saves the project, and returns the losses that remain. Whatever keeps it from
	// saving counts among them only if the call would destroy something. It may be called again.
	Before(ctx context.Context, c Change) (losses []string)
	// After notes what the call has changed. Unless its end was reported, it may never have run.
	After(ctx context.Context, c Change, reported bool)
	// Cancel says that the call does not run.
	Cancel(ctx context.Context, c Change)
}

// A Change is a call that may change a project.
type Change struct {
	Workspace, Run string
	Key            string // the same in each process that deals with the call
	Call           *Call
	Facts          rego.Facts // only for Losses and Before
}

func (r *Run) change(d *Decision) Change {
	key := state.ChangeKey(r.id, &recorder.Call{Origin: d.call.Origin, Server: d.call.Server, Tool: d.call.Tool, Args: d.args})
	return Change{Workspace: d.policy.env.Workspace, Run: r.id, Key: key, Call: d.call}
}

// checkpoints returns nil unless a call is one around which the project is saved.
func (r *Run) checkpoints(d *Decision) Checkpoints {
	if c := d.call; !d.policy.Undo || c.free() || c.onlyReads() || c.Sighting != nil {
		return nil
	}
	return r.gate.events.Checkpoints
}

// foresee lets rules ask for the call's losses. The disk is read only if one does.
func (t *trial) foresee() {
	saver, in := t.gate.events.Checkpoints, &t.input
	if saver == nil || t.purpose == toAccept || t.call.Sighting != nil || len(in.Facts.Paths)+len(in.Facts.Commands) == 0 {
		return
	}
	in.Facts.Losses = sync.OnceValue(func() []string {
		change := Change{Workspace: t.policy.env.Workspace, Call: t.call, Facts: t.reach()}
		return saver.Losses(context.Background(), change, t.policy.Undo)
	})
}

// checkpoint is the first half of step 7. It is taken ahead, as it is too slow for the
// journal's lock, and as what it cannot save is a matter for step 6.
func (t *trial) checkpoint(ctx context.Context) {
	if seen := t.call.Sighting; seen != nil && seen.Facts.Losses != nil && t.policy.Undo {
		t.unsaved = seen.Facts.Losses() // nothing is saved on another machine
	}
	saver := t.run.checkpoints(t.Decision)
	if saver == nil || t.refused() || t.knownToRead() {
		return
	}
	change := t.run.change(t.Decision)
	change.Facts = t.reach()
	t.unsaved = saver.Before(ctx, change)
}

// byCheckpoint asks about the losses that no pack has named.
func (t *trial) byCheckpoint() {
	for _, loss := range t.unsaved {
		if !t.denied && !slices.ContainsFunc(t.findings, func(f finding) bool { return f.Effect == "confirm" && strings.HasPrefix(f.Message, loss) }) {
			t.add("confirm", ruleUnsaved, loss)
			t.approvers, t.packAsks = max(t.approvers, 1), true
		}
	}
}

// release cancels the checkpoint of a call that does not run. One that its client may run after asking keeps it.
func (r *Run) release(ctx context.Context, d *Decision) {
	saver := r.checkpoints(d)
	if _, asks := d.Elicit(); saver != nil && !d.Verdict.Runs() && !asks {
		saver.Cancel(context.WithoutCancel(ctx), r.change(d))
	}
}

// noteChanges ends the checkpoint of a call that was let through.
func (r *Run) noteChanges(ctx context.Context, d *Decision, result Result) {
	if saver := r.checkpoints(d); saver != nil {
		reported := len(result.Body) > 0 || result.Status != recorder.StatusUnknown && result.Status != recorder.StatusCancelled
		saver.After(context.WithoutCancel(ctx), r.change(d), reported)
	}
}
