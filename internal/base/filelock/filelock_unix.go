//go:build unix

package filelock

import (
	"errors"
	"os"
	"syscall"
)

func (f *File) try(mode Mode) error {
	if mode == Shared {
		return f.flock(syscall.LOCK_SH | syscall.LOCK_NB)
	}
	return f.flock(syscall.LOCK_EX | syscall.LOCK_NB)
}

// Unlock unlocks f.
func (f *File) Unlock() error { return f.flock(syscall.LOCK_UN) }

func (f *File) flock(how int) error {
	for {
		switch err := syscall.Flock(int(f.fd), how); {
		case err == nil:
			return nil
		case errors.Is(err, syscall.EWOULDBLOCK):
			return ErrBusy
		case !errors.Is(err, syscall.EINTR):
			return &os.PathError{Op: "lock", Path: f.Name(), Err: err}
		}
	}
}

// WriteAt is that of [os.File], by a shorter way when one write does it all.
func (f *File) WriteAt(data []byte, offset int64) (int, error) {
	if n, err := syscall.Pwrite(int(f.fd), data, offset); err == nil && n == len(data) {
		return n, nil
	}
	return f.File.WriteAt(data, offset)
}

func (f *File) fstat() (size int64, unlinked bool, err error) {
	var stat syscall.Stat_t
	if err := syscall.Fstat(int(f.fd), &stat); err != nil {
		return 0, false, &os.PathError{Op: "stat", Path: f.Name(), Err: err}
	}
	return stat.Size, stat.Nlink == 0, nil
}
