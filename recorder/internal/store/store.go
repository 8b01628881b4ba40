// Package store is the contract between the recorder and what keeps its bytes.
//
// A new store implements [Backend], is opened in recorder.OpenStore, and passes
// the recorder's testContract. filestore is the shorter of the two to learn from.
package store

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
)

// MaxLine is the length of the longest line, in bytes.
const MaxLine = 112 << 20

// ErrBusy is the error of a lock that another holds.
var ErrBusy = filelock.ErrBusy

// A Cursor is a position in a journal: the byte offset that it would have in a
// file, so it means the same in every store.
type Cursor int64

// A Stamp changes whenever its journal is written to, or replaced by another.
type Stamp struct {
	Run  string
	Size int64 // of the journal, in bytes
	Mark int64 // means nothing by itself
}

// A Backend keeps journals and small named files. Missing things are reported
// as fs.ErrNotExist. It knows nothing of what the bytes mean, and is safe for
// concurrent use, also by several processes. A wait for any lock ends after
// [filelock.Wait], with an ErrBusy that names the holder.
type Backend interface {
	// Journal returns a handle on a run's journal, which need not exist yet.
	Journal(run string) Log
	// Runs lists the runs that have a journal.
	Runs() ([]string, error)
	// Stamps is like Runs, with the stamp of each journal. It reads none of them.
	// A run that has its place but no line yet may be among them, with a size of 0.
	Stamps() ([]Stamp, error)
	// Remove deletes a run's journal and all files under RunFile(run, "").
	Remove(run string) error

	Get(name string) ([]byte, error)
	// Put writes a file whole and durably, or not at all. Unless replace is
	// set, a file that exists is an fs.ErrExist.
	Put(name string, data []byte, replace bool) error
	// Create is like Put without replace, for a file that is large.
	Create(name string, write func(io.Writer) error) error
	// Delete removes a file, if it exists.
	Delete(name string) error
	// List returns the sorted names of the files directly in a folder, without the folder.
	List(folder string) ([]string, error)
	// Lock takes a named lock that is dropped if the process dies. Unless wait
	// is set, it returns ErrBusy at once if the lock is taken.
	Lock(name string, wait bool) (unlock func(), err error)
	// Enter notes that this process takes part in a run, until it calls leave or
	// dies. If no other does by then, leave calls last while newcomers wait.
	Enter(run string) (leave func(last func() error) error, err error)

	// Ping reports whether the backend can be written.
	Ping(ctx context.Context) error
	Close() error
}

// A Watcher is a Backend whose Stamps cost so much that readers look only at the runs that may change.
type Watcher interface {
	// Epoch changes when a run gets or loses its place, and with NewEpoch. It is 0 while it cannot be relied on.
	Epoch() int64
	// NewEpoch is called after a write to a run that readers may take for finished.
	NewEpoch()
	// StampsOf returns the stamp of each run, in order. One that is missing has a size of 0.
	StampsOf(runs []string) []Stamp
}

// A Log is a handle on one journal. Lines carry no line feed, except in Append's data.
type Log interface {
	// Lock locks the journal against all writers until Unlock, and returns a
	// reader of every line so far, and their end. Unless create is set, a missing
	// journal is an fs.ErrNotExist. A handle holds one lock at a time.
	Lock(create bool) (Lines, Cursor, error)
	// Append adds whole lines, at most once under a lock, and returns the new
	// end. On an error nothing is appended.
	Append(data []byte) (Cursor, error)
	Unlock()
	// View calls read with a reader of the complete lines, without locking.
	View(read func(Lines) error) error
	// Sync makes what was appended durable.
	Sync() error
	// Wait returns when the journal may have grown, or ctx has ended.
	Wait(ctx context.Context)
	Close() error
}

// A Lines reads a journal.
type Lines interface {
	// From visits each line after a cursor, with the cursor after that line. A
	// cursor past the end is an error. A line is valid only during its visit.
	From(start Cursor, visit func(line []byte, next Cursor) error) error
	// Last returns the cursor before the last line that matches, or 0 if there
	// is none. match may get only the line's first 1024 bytes.
	Last(match func(start []byte) bool) (Cursor, error)
}

// A DamageError says where a journal or a bundle fails its checks.
type DamageError struct {
	Where string // such as "record 7" or "witness.rvww"
	Err   error
}

func (e *DamageError) Error() string { return e.Where + ": " + e.Err.Error() }

func (e *DamageError) Unwrap() error { return e.Err }

// CutShort returns the error of a journal that ends at size, before lines that it once had.
func CutShort(size int64) error {
	return &DamageError{Where: fmt.Sprintf("offset %d", size), Err: errors.New("the journal has been cut short")}
}
