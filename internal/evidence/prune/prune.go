// Package prune picks runs, and deletes them for good. Nothing else deletes a run.
package prune

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Options say how runs are deleted.
type Options struct {
	DryRun   bool
	Unsealed bool // also those that are unsealed or cannot be read
	// Forget deletes the snapshots of some runs.
	Forget func(runs []string) error
}

// A Report is what prune writes as JSON.
type Report struct {
	SchemaVersion int      `json:"schema_version"`
	DryRun        bool     `json:"dry_run"`
	Removed       []string `json:"removed"`
	Unsealed      []string `json:"kept_unsealed"`
}

// Remove deletes runs. After an error, the report says how far it got.
func Remove(store *recorder.Store, runs []string, o Options) (*Report, error) {
	r := &Report{SchemaVersion: 1, DryRun: o.DryRun, Removed: []string{}, Unsealed: []string{}}
	if err := r.remove(store, runs, o); err != nil || o.DryRun {
		return r, err
	}
	_, err := search.History{Store: store}.Projects() // any query drops them from the index, with their prompts
	return r, err
}

// Named returns the runs with some ids, each of which must be whole.
func Named(store *recorder.Store, args []string) (runs []string, err error) {
	for _, arg := range args {
		run, err := evidence.FindRun(store, arg)
		if err != nil {
			return nil, err
		}
		if _, err := store.State(run); errors.Is(err, recorder.ErrNoRun) {
			return nil, err
		} else if run != arg {
			return nil, fmt.Errorf("there is no run %q, and deleting takes a whole id; did you mean %q?", arg, run)
		}
		if !slices.Contains(runs, run) {
			runs = append(runs, run)
		}
	}
	return runs, nil
}

// Old returns the runs that were last written to at least age ago, but for the latest keep.
// It never picks a run that cannot be read: its damage may be the evidence.
func Old(store *recorder.Store, age time.Duration, keep uint) (runs []string, unread error) {
	all, unread := new(search.Query).Runs(store)
	slices.SortStableFunc(all, func(a, b search.Summary) int { return b.Updated.Compare(a.Updated) })
	for _, r := range all[min(keep, uint(len(all))):] {
		if store.Now().Sub(r.Updated) >= age && r.Problem == "" {
			runs = append(runs, r.ID)
		}
	}
	return runs, unread
}

func (r *Report) remove(store *recorder.Store, runs []string, o Options) error {
	var doomed []string
	for _, run := range runs {
		if state, err := store.State(run); !o.Unsealed && (err != nil || !state.Sealed) {
			r.Unsealed = append(r.Unsealed, run)
		} else {
			doomed = append(doomed, run)
		}
	}
	if o.DryRun {
		r.Removed = append(r.Removed, doomed...)
		return nil
	}
	// The snapshots go first, so that a prune that is cut short can be run again.
	if err := o.Forget(doomed); err != nil {
		return fmt.Errorf("deleting the runs' snapshots: %w", err)
	}
	for _, run := range doomed {
		if err := store.Remove(run); err != nil {
			return fmt.Errorf("deleting run %q: %w", run, err)
		}
		r.Removed = append(r.Removed, run)
	}
	return nil
}
