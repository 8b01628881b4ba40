package enforce

import (
	"context"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

type countedCheckpoints struct {
	Checkpoints
	taken int
}

func (c *countedCheckpoints) Before(context.Context, Change) []string {
	c.taken++
	return nil
}

func TestOnlyACallThatMayChangeSomethingTakesACheckpoint(t *testing.T) {
	w, dir, saver := newWorld(t), t.TempDir(), new(countedCheckpoints)
	gate, err := New(t.Context(), w.store, Policy{Workspace: dir, Undo: true}, Events{Checkpoints: saver})
	must(t, err)
	defer gate.Close()
	run, err := gate.Join("run", recorder.OwnerProxy)
	must(t, err)
	defer run.Close()
	for command, want := range map[string]int{"git log | head": 0, "find . -name a": 0, "find . -delete": 1, "ls > a": 1, "make": 1, "$X": 1} {
		saver.taken = 0
		w.admit(run, shell(dir, command), recorder.Allowed, "")
		if saver.taken != want {
			t.Errorf("%s took %d checkpoints", command, saver.taken)
		}
	}
}
