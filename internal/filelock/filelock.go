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

// Open creates a lock file if need be, and locks it. Closing the file unlocks
// it. The holder of an exclusive lock may remove the file.
func Open(path string, mode Mode) (*os.File, error) {
	for {
		f, err := os.OpenFile(path, os.O_RDWR|os.O_CREATE, 0o600)
		if err != nil {
			return nil, err
		}
		if err := Lock(f, mode); err != nil {
			return nil, errors.Join(err, f.Close())
		}
		_, unlinked, err := Stat(f)
		if err == nil && !unlinked {
			return f, nil
		}
		if err := errors.Join(err, f.Close()); err != nil {
			return nil, err
		}
	}
}
