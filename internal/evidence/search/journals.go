package search

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Journals yield the records of a run, from a store or from afar.
type Journals interface {
	// Records is like [recorder.Store.Records], or with follow like [recorder.Store.Follow].
	Records(ctx context.Context, run string, from recorder.Cursor, follow bool) iter.Seq2[*recorder.Record, error]
}

// Records implements [Journals]. It does not ask Sees: find the run with [History.FindRun].
func (h History) Records(ctx context.Context, run string, from recorder.Cursor, follow bool) iter.Seq2[*recorder.Record, error] {
	if follow {
		return h.Store.Follow(ctx, run, from)
	}
	return h.Store.Records(run, from)
}

// FindRun is like [evidence.FindRun], but a run that is missing or hidden is a [recorder.ErrNoRun].
func (h History) FindRun(_ context.Context, id string) (string, error) {
	run, err := evidence.FindRun(h.Store, id)
	if err != nil {
		return "", err
	}
	s, err := h.Store.State(run)
	if err != nil {
		s = &recorder.State{} // a damaged run can still be looked into
	}
	if errors.Is(err, recorder.ErrNoRun) || h.Sees != nil && !h.Sees(s.Caller) {
		return "", fmt.Errorf("%w: %q", recorder.ErrNoRun, id)
	}
	return run, nil
}
