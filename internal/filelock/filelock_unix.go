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

func fstat(f *os.File) (size int64, unlinked bool, err error) {
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(f.Fd()), &stat); err != nil {
		return 0, false, &os.PathError{Op: "stat", Path: f.Name(), Err: err}
	}
	return stat.Size, stat.Nlink == 0, nil
}
