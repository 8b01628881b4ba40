package recorder

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Journal writes to one run. It is safe for concurrent use.
type Journal struct {
	store *Store
	run   string
	owner Owner
	log   store.Log

	waiting atomic.Int32 // updates that will take mu

	mu         sync.Mutex
	fold       fold
	tx         Tx
	batch      batch
	syncTimer  *time.Timer
	syncFailed error
	closed     bool
	background sync.WaitGroup
}

// Journal returns a writer for a run, which starts with its first record. The
// owner says what kind of process writes. An operator gives none, and can write
// only to a run that exists.
func (s *Store) Journal(run string, owner Owner) (*Journal, error) {
	if err := CheckRunID(run); err != nil {
		return nil, err
	}
	return &Journal{store: s, run: run, owner: owner, log: s.backend.Journal(run), fold: fold{keys: s.keys}}, nil
}

// Wait returns when another process may have written, or ctx has ended.
func (j *Journal) Wait(ctx context.Context) { j.log.Wait(ctx) }

// Enter notes that this process takes part in the run until it calls leave, or
// dies. The last to leave seals a run that proxies own.
func (j *Journal) Enter() (leave func() error, err error) {
	var exit func(last func() error) error
	err = j.store.stalls.wait(lockName{"run", j.run}, func() (err error) {
		exit, err = j.store.backend.Enter(j.run)
		return err
	})
	if err != nil {
		return nil, err
	}
	return func() error {
		return exit(func() error {
			if err := j.store.seal(j.run, OwnerProxy); !errors.Is(err, ErrNoRun) {
				return err
			}
			return nil
		})
	}, nil
}

// Close syncs and releases the journal. It does not seal the run.
func (j *Journal) Close() (err error) {
	defer j.background.Wait() // after the last commit, which may start a bundle
	j.mu.Lock()
	defer j.mu.Unlock()
	_ = j.commit() // of a batch that was handed on, whose updates get the error
	if j.syncTimer != nil {
		j.syncTimer.Stop()
		j.syncTimer, err = nil, j.log.Sync()
	}
	j.closed = true
	return errors.Join(err, j.log.Close())
}

// A Tx is a locked journal. It is valid only during [Journal.Update]. The first
// error of its methods is returned by Update.
type Tx struct {
	journal *Journal
	now     time.Time
	buf     bytes.Buffer // the lines of the whole batch
	encoder encoder
	err     error
	rolled  bool // a full part was sealed
}

func (tx *Tx) run(change func(*Tx) error) error {
	j, state, before := tx.journal, tx.State(), tx.buf.Len()
	if state.Part > 0 && state.Run != j.run {
		return fmt.Errorf("the journal of run %q belongs to run %q; choose another id", j.run, state.Run)
	}
	// A clock that steps back must not revive what has expired.
	if tx.now = j.store.now().UTC(); tx.now.Before(state.Updated) {
		tx.now = state.Updated
	}
	state.expire(tx.now)
	for _, message := range j.fold.forged { // each notice takes its own off the front
		tx.Append(&Record{Notice: &Notice{Kind: "integrity", Message: message}})
	}
	if err := change(tx); err != nil {
		return err
	}
	if tx.buf.Len() > before && j.fold.checkpointDue(tx.now) {
		tx.write(&Record{Checkpoint: &Checkpoint{State: *state}})
	}
	return tx.err
}

// State returns the run's state, with what has been appended. Do not change it or keep it.
func (tx *Tx) State() *State { return &tx.journal.fold.state }

// Now returns the time that the appended records get.
func (tx *Tx) Now() time.Time { return tx.now }

// Use opens the run under a policy, or records the policy if this part has not
// seen it. Call it before appending a decision that names the policy.
func (tx *Tx) Use(p *Policy) {
	if state := tx.State(); state.Part == 0 || state.Sealed {
		tx.open(p)
	} else if state.PartCalls >= witness.MaxCalls {
		tx.roll(p)
	} else if !slices.Contains(state.Policies, p.Digest) {
		tx.write(&Record{Policy: p})
	}
}

// Append adds a record, of which the caller fills in one body and Caller. A
// sealed run goes on in a new part.
func (tx *Tx) Append(r *Record) {
	state, owner := tx.State(), tx.journal.owner
	t, bodies := r.bodyType()
	switch {
	case bodies != 1 || t == TypeOpen || t == TypeCheckpoint || t == TypeSeal:
		tx.err = cmp.Or(tx.err, errors.New("a record needs exactly one body, and not that of an open, a checkpoint or a seal"))
	case state.Part == 0:
		tx.err = cmp.Or(tx.err, fmt.Errorf("%w: %q", ErrNoRun, tx.journal.run))
	case state.Sealed:
		tx.open(new(state.Policy))
	case r.Call != nil && state.PartCalls >= witness.MaxCalls:
		tx.roll(new(state.Policy))
	case owner.outranks(state.Owner):
		tx.write(&Record{Meta: &Meta{Owner: owner}})
	}
	tx.writeAs(t, r)
}

func (tx *Tx) open(p *Policy) {
	state, j := tx.State(), tx.journal
	open := &Open{Run: j.run, Part: state.Part + 1, Task: state.Task, Owner: cmp.Or(j.owner, OwnerProxy), Policy: *p}
	if state.Part == 0 {
		open.Task = uuid.NewString()
	} else if tx.rolled && state.Owner.outranks(open.Owner) {
		open.Owner = state.Owner
	}
	tx.write(&Record{Open: open})
}

// roll goes on in a new part, as a bundle can count no more calls.
func (tx *Tx) roll(p *Policy) {
	tx.seal()
	tx.rolled = true
	tx.open(p)
}

func (tx *Tx) seal() {
	key, err := tx.journal.store.keys.Bundle(true)
	tx.err = cmp.Or(tx.err, err)
	tx.write(&Record{Seal: &Checkpoint{State: *tx.State(), BundleKey: bundleKeyID(key)}})
}

func (tx *Tx) write(r *Record) {
	t, _ := r.bodyType()
	tx.writeAs(t, r)
}

func (tx *Tx) writeAs(t Type, r *Record) {
	if tx.err != nil {
		return
	}
	f := &tx.journal.fold
	r.V, r.Seq, r.Prev, r.Time, r.Type = Version, f.head.seq+1, f.head.hash, tx.now, t
	if r.ID == "" {
		r.ID = newID()
	}
	before := tx.buf.Len()
	if tx.err = tx.encoder.encode(&tx.buf, r, f.keys); tx.err == nil {
		f.head = head{r.Seq, r.Hash}
		f.add(r, tx.buf.Len()-before)
	}
}

// newID returns a version 4 UUID. It must be unique but is no secret, so it comes from the
// runtime's ChaCha8, which the system seeds. To ask the system would hold the lock longer.
func newID() string {
	var id uuid.UUID
	binary.BigEndian.PutUint64(id[:8], rand.Uint64())
	binary.BigEndian.PutUint64(id[8:], rand.Uint64())
	id[6], id[8] = id[6]&0x0f|0x40, id[8]&0x3f|0x80 // the version and the variant
	return id.String()
}
