//go:build unix

package filelock

import (
	"errors"
	"os"
	"syscall"
)

// Lock locks f.
func Lock(f *os.File, mode Mode) error {
	return flock(f, [...]int{syscall.LOCK_EX, syscall.LOCK_SH, syscall.LOCK_EX | syscall.LOCK_NB}[mode])
}

// Unlock unlocks f.
func Unlock(f *os.File) error { return flock(f, syscall.LOCK_UN) }

func flock(f *os.File, how int) error {
	for {
		switch err := syscall.Flock(int(f.Fd()), how); {
		case err == nil:
			return nil
		case errors.Is(err, syscall.EWOULDBLOCK):
			return ErrBusy
		case !errors.Is(err, syscall.EINTR):
			return &os.PathError{Op: "lock", Path: f.Name(), Err: err}
		}
	}
}

// Unlinked reports whether an open file has been removed or replaced.
func Unlinked(info os.FileInfo) bool {
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && stat.Nlink == 0
}
