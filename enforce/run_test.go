package enforce

import (
	"context"
	"errors"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestPrepareRunsForEachPart(t *testing.T) {
	w := newWorld(t)
	prepared, failure := 0, errors.New("no room")
	gate, err := New(t.Context(), w.store, Policy{}, Events{Prepare: func(context.Context, *Run) error { prepared++; return failure }})
	must(t, err)
	defer gate.Close()
	run, err := gate.Join("r", recorder.OwnerProxy)
	must(t, err)
	defer run.Close()
	admit := func(verdict recorder.Verdict, want int) {
		t.Helper()
		if w.admit(run, call("t", `{}`), verdict, ""); prepared != want {
			t.Fatalf("Prepare has run %d times, want %d", prepared, want)
		}
	}
	admit(recorder.Denied, 1)
	failure = nil
	admit(recorder.Allowed, 2)
	admit(recorder.Allowed, 2)

	must(t, w.store.Seal("r"))
	admit(recorder.Allowed, 3)
	admit(recorder.Allowed, 3)

	must(t, w.store.Seal("r"))
	w.admit(w.join(Policy{}), call("t", `{}`), recorder.Allowed, "") // another process opens the part
	admit(recorder.Allowed, 4)
}
