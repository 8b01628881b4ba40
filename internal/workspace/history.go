package workspace

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxFailedListed bounds the paths in a rollback's record.
const maxFailedListed = 100

// RollBack puts a workspace back. It records its intent before it changes anything, and
// then the result. A run that was sealed is sealed again.
func RollBack(ctx context.Context, store *recorder.Store, run string, repo *Repo, to *Snapshot, trigger string) (*Restored, error) {
	h, err := ReadHistory(store, run)
	if err != nil {
		return nil, err
	}
	var earlier *Snapshot
	if h.partial == to.ID && h.Undo != "" && trigger != "undo" {
		earlier, _ = repo.Load(ctx, h.Undo) // if it was deleted, there is less to bring back
	}
	result, failure := repo.Restore(ctx, to, earlier, func(plan *Result) error {
		return appendRecord(store, run, &recorder.Record{Notice: &recorder.Notice{
			Kind:     "rollback",
			Message:  fmt.Sprintf("Restoring %s to the state %.12s begins. The present state is saved as %.12s.", plain.Count(len(plan.Changes), "path"), to.ID, plan.Undo),
			Rollback: &recorder.Rollback{Snapshot: to.ID, Undo: plan.Undo, Trigger: trigger, Changed: len(plan.Changes)},
		}})
	})
	record := &recorder.Rollback{Snapshot: to.ID, Trigger: trigger, Failed: []string{"."}}
	var r *Restored
	if failure != nil {
		failure = fmt.Errorf("restoring the workspace: %w", failure)
	} else {
		r = NewRestored(run, to.ID, trigger)
		r.Undo, r.Changes, r.Failed, r.Lost, r.Verified = result.Undo, result.Changes, result.Failed, result.Lost, len(result.Failed) == 0
		r.resumed = h.interrupted && h.Undo != ""
		record.Undo, record.Changed, record.Verified, record.Failed = r.Undo, len(r.Changes), r.Verified, nil
		for _, f := range r.Failed[:min(len(r.Failed), maxFailedListed)] {
			record.Failed = append(record.Failed, plain.Valid(f.Path))
		}
	}
	err = appendRecord(store, run, &recorder.Record{Rollback: record})
	if err == nil && h.Sealed {
		err = store.Seal(run)
	}
	return r, errors.Join(failure, err)
}

// appendRecord adds a record to a run that exists. It is on the disk when this returns.
func appendRecord(store *recorder.Store, run string, r *recorder.Record) error {
	journal, err := store.Journal(run, "")
	if err != nil {
		return err
	}
	err = journal.Update(func(tx *recorder.Tx) error {
		tx.Append(r)
		return nil
	})
	return errors.Join(err, journal.Close())
}

// A History is what a run's journal says of its latest snapshot.
type History struct {
	Workspace, Snapshot string
	Undo                string // the state before the last rollback, unless that is undone
	interrupted         bool   // a rollback or an undo began, and none has ended since
	partial             string // the state that the last rollback restored only in part, if it did
	Sealed              bool   // the run is, or was until an interrupted rollback opened it
}

// ErrNoSnapshot is wrapped by [ReadHistory].
var ErrNoSnapshot = errors.New("has no snapshot")

// ReadHistory fails if the run has no snapshot.
func ReadHistory(store *recorder.Store, run string) (h History, err error) {
	for r, err := range store.Records(run, 0) {
		if err != nil {
			return h, err
		}
		h.add(r)
	}
	if h.Snapshot == "" {
		return h, fmt.Errorf("run %q %w; one is taken under `gatekeeper exec --workspace DIR`, or if the config sets rollback", run, ErrNoSnapshot)
	}
	return h, nil
}

func (h *History) add(r *recorder.Record) {
	switch {
	case r.Snapshot != nil:
		*h = History{Workspace: r.Snapshot.Workspace, Snapshot: r.Snapshot.ID}
	case r.Notice != nil && r.Notice.Rollback != nil:
		h.noteUndo(r.Notice.Rollback)
		h.interrupted = true
	case r.Rollback != nil:
		h.noteUndo(r.Rollback)
		if r.Rollback.Trigger == "undo" && r.Rollback.Verified {
			h.Undo = ""
		}
		if r.Rollback.Undo != "" { // else it failed before it began
			h.interrupted, h.partial = false, ""
		}
		if r.Rollback.Undo != "" && r.Rollback.Trigger != "undo" && !r.Rollback.Verified && r.Rollback.Changed > 0 {
			h.partial = r.Rollback.Snapshot
		}
		h.Sealed = false
	case r.Open == nil && r.Checkpoint == nil:
		h.Sealed = r.Seal != nil
	}
}

// noteUndo keeps the state before a rollback, unless an interrupted one had left that half restored.
func (h *History) noteUndo(r *recorder.Rollback) {
	if r.Trigger != "undo" && r.Changed > 0 && !h.interrupted {
		h.Undo = r.Undo
	}
}

// SnapshotRecord tells the journal of a snapshot.
func SnapshotRecord(workspace string, s *Snapshot) *recorder.Record {
	return &recorder.Record{Snapshot: &recorder.Snapshot{Workspace: workspace, ID: s.ID, Files: s.Files()}}
}

// Pick picks the state to restore: the one before the last rollback if undo is set, else the
// one whose id starts with to, else the latest snapshot.
// Only the run's own can be picked: an imported journal could name any.
func (h *History) Pick(run string, saved []Saved, undo bool, to string) (*Restored, error) {
	id, trigger := h.Snapshot, "request"
	if undo && h.Undo == "" {
		return nil, fmt.Errorf("run %q has no rollback to undo; --list shows its saved states, and --to restores one", run)
	} else if undo {
		id, trigger = h.Undo, "undo"
	} else if to != "" {
		id = strings.ToLower(to)
	}
	saved = slices.DeleteFunc(saved, func(s Saved) bool { return !strings.HasPrefix(s.ID, id) })
	switch {
	case len(saved) == 0:
		return nil, fmt.Errorf("this state folder holds no state %.12q of run %q; it was deleted, or saved on another machine; --list shows those that it holds", id, run)
	case slices.ContainsFunc(saved, func(s Saved) bool { return s.ID != saved[0].ID }):
		return nil, fmt.Errorf("several ids start with %q; give more of it", id)
	}
	return NewRestored(run, saved[0].ID, trigger), nil
}
