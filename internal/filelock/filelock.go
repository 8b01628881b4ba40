// Package filelock locks open files between processes. The system drops a lock
// when its process dies. Unlike a lock by path, taking one is a single system
// call, which matters for a journal that is locked twice for each tool call.
package filelock

import (
	"errors"
	"os"
)

// ErrBusy is returned by a Try that would have to wait.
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

// Open creates a lock file if need be, and locks it. Closing the file unlocks
// it. The holder of an exclusive lock may remove the file.
func Open(path string, mode Mode) (*os.File, error) {
	for {
		f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		file := New(f)
		if err := file.Lock(mode); err != nil {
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
