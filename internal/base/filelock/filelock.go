// Package filelock locks open files between processes. The system drops a lock
// when its process dies. Unlike a lock by path, taking one is a single system
// call, which matters for a journal that is locked twice for each tool call.
package filelock

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"time"
)

// Wait limits each wait for a lock. A holder that is stopped, as by Ctrl-Z, keeps its locks.
const Wait = 8 * time.Second

// ErrBusy is returned by a Try that would have to wait, and wrapped when a wait runs out.
var ErrBusy = errors.New("locked by another process")

// A Mode is a way to lock.
type Mode int

// The modes.
const (
	Exclusive Mode = iota
	Shared
	Try // exclusive, without waiting
)

// A File is an open file that can be locked. Its own methods use the descriptor
// directly, so they must not be called during or after Close.
type File struct {
	*os.File
	fd uintptr
}

// New returns f as a File.
func New(f *os.File) *File { return &File{f, f.Fd()} }

// Lock locks f. After [Wait] it gives up, with an error that names the holder.
func (f *File) Lock(mode Mode) error {
	err := f.try(mode)
	if mode == Try || !errors.Is(err, ErrBusy) {
		return err
	}
	return f.await(mode, time.Now().Add(Wait))
}

// await polls, as a call that waits in the system cannot be called off.
func (f *File) await(mode Mode, deadline time.Time) error {
	for pause := 20 * time.Microsecond; time.Now().Before(deadline); pause = min(2*pause, 2*time.Millisecond) {
		sleep(pause)
		if err := f.try(mode); !errors.Is(err, ErrBusy) {
			return err
		}
	}
	holder := cmp.Or(f.holder(), "a process that has "+f.Name()+" open; let it go on, or end it")
	return fmt.Errorf("%w: gave up after %v on %s", ErrBusy, Wait, holder)
}

// Open creates a lock file if need be, and locks it. Closing the file unlocks
// it. The holder of an exclusive lock may remove the file.
func Open(path string, mode Mode) (*os.File, error) {
	for deadline := time.Now().Add(Wait); ; {
		f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		file := New(f)
		err = file.try(mode)
		if mode != Try && errors.Is(err, ErrBusy) {
			err = file.await(mode, deadline)
		}
		if err != nil {
			return nil, errors.Join(err, f.Close())
		}
		_, unlinked, err := file.Size()
		if err == nil && !unlinked {
			return f, nil
		}
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
}
