package recorder

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

const (
	// syncDelay is how long a record may wait for the disk, unless each is synced.
	syncDelay = 200 * time.Millisecond
	// Past either limit a batch takes no more updates, so that other processes get their turn.
	batchTime = 50 * time.Millisecond
	batchSize = 1 << 20
)

// A batch is the updates that run under one lock of the log, and are appended in one piece.
//
// Where commits are shared, an update that finds another waiting hands the batch
// on to it, and the last in line commits. Nobody waits for others to arrive.
type batch struct {
	locked   bool
	reopens  bool      // the run was sealed when it began
	until    time.Time // when it takes no more updates; zero unless commits are shared
	fullPart int       // the last that it sealed for being full
	shared   *outcome  // nil until it is handed on
}

// An outcome tells the updates that handed a batch on how its commit went.
type outcome struct {
	known chan struct{} // closed once err is set
	err   error
}

// Update locks the run against every other writer, catches up, and calls change.
// What change appends is written in one piece before Update returns, or not at
// all if there is an error. Keep change short.
//
// On PostgreSQL, concurrent updates share a commit. Each sees what those before
// it have appended, so if the commit fails, all of them do.
func (j *Journal) Update(change func(*Tx) error) error {
	wrote, shared, err := j.update(change)
	if shared != nil {
		<-shared.known
		err = shared.err
	}
	if err == nil && wrote && j.store.syncEach {
		return j.log.Sync()
	}
	return err
}

// update adds a change to the batch. It commits that, or else returns the outcome to wait for.
func (j *Journal) update(change func(*Tx) error) (wrote bool, shared *outcome, err error) {
	j.waiting.Add(1)
	j.mu.Lock()
	defer j.mu.Unlock()
	j.waiting.Add(-1)

	tx := &j.tx
	before, accepted := tx.buf.Len(), false
	defer func() { // also after a panic, which an HTTP server survives
		if !accepted {
			j.abandon(before)
		}
	}()
	if !j.batch.locked {
		if err := j.begin(); err != nil {
			return false, nil, err
		}
	}
	tx.journal, tx.err, tx.rolled = j, nil, false
	if err := tx.run(change); err != nil {
		return false, nil, err
	}
	accepted, wrote = true, tx.buf.Len() > before
	if tx.rolled {
		j.batch.fullPart = j.fold.state.Part - 1
	}
	if !j.canHandOn() {
		return wrote, nil, j.commit()
	}
	if j.batch.shared == nil {
		j.batch.shared = &outcome{known: make(chan struct{})}
	}
	return wrote, j.batch.shared, nil
}

// begin starts a batch: it locks the log, and folds in what others have written.
func (j *Journal) begin() error {
	if j.closed {
		return errors.New("the journal is closed")
	}
	if err := j.syncFailed; err != nil {
		j.syncFailed = nil
		return fmt.Errorf("syncing the journal: %w", err)
	}
	var stored store.Lines
	var end Cursor
	err := j.store.stalls.wait(lockName{"run", j.run}, func() (err error) {
		stored, end, err = j.log.Lock(j.owner != "")
		return err
	})
	if err != nil && j.owner == "" {
		return noRun(j.run, err)
	} else if err != nil {
		return err
	}
	j.batch.locked = true
	if j.store.shareCommits {
		j.batch.until = time.Now().Add(batchTime)
	}
	if j.fold.head.seq == 0 || j.fold.cursor != end {
		err = explainDamage(j.run, j.fold.catchUp(stored))
	}
	j.batch.reopens = j.fold.state.Sealed
	return err
}

// canHandOn reports whether another update is sure to come, and the batch has room for it.
func (j *Journal) canHandOn() bool {
	return j.store.shareCommits && j.waiting.Load() > 0 && j.tx.buf.Len() < batchSize && time.Now().Before(j.batch.until)
}

// abandon drops what a failed update has appended after the first keep bytes, and commits the rest.
func (j *Journal) abandon(keep int) {
	appended := j.tx.buf.Len() > keep
	j.tx.buf.Truncate(keep)
	_ = j.commit() // the updates that it belongs to get the error
	if appended {
		j.forget()
	}
}

// forget drops a fold that is ahead of what was written. The next batch reads the state anew.
func (j *Journal) forget() { j.fold = fold{keys: j.store.keys} }

// commit ends the batch, if there is one, and tells the updates that wait for it.
func (j *Journal) commit() error {
	b := j.batch
	if !b.locked {
		return nil
	}
	err := j.flush()
	j.batch = batch{}
	j.log.Unlock()
	if b.shared != nil {
		b.shared.err = err
		close(b.shared.known)
	}
	if err == nil && b.fullPart > 0 {
		// A bundle that fails here is written by the next Seal, which reports it.
		part := b.fullPart
		j.background.Go(func() { _ = j.store.writeBundles(j.run, part) })
	}
	return err
}

// flush appends the batch's lines to the log.
func (j *Journal) flush() error {
	buf := &j.tx.buf
	if buf.Len() == 0 {
		return nil
	}
	end, err := j.log.Append(buf.Bytes())
	buf.Reset()
	if buf.Cap() > batchSize {
		*buf = bytes.Buffer{}
	}
	if err != nil {
		j.forget()
		return err
	}
	j.fold.cursor = end
	if j.batch.reopens {
		j.store.newEpoch()
	}
	if j.syncTimer == nil && !j.store.syncEach {
		j.syncTimer = time.AfterFunc(syncDelay, j.syncGroup)
	}
	return nil
}

func (j *Journal) syncGroup() {
	j.mu.Lock()
	j.syncTimer = nil
	j.mu.Unlock()
	if err := j.log.Sync(); err != nil {
		j.mu.Lock()
		j.syncFailed = err
		j.mu.Unlock()
	}
}
