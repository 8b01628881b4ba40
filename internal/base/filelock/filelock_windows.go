package filelock

import (
	"errors"
	"os"

	"golang.org/x/sys/windows"
)

// Locks on Windows also stop readers, so ours cover a byte far past any data.
func farByte() *windows.Overlapped { return &windows.Overlapped{OffsetHigh: 1 << 30} }

func (f *File) try(mode Mode) error {
	flags := uint32(windows.LOCKFILE_FAIL_IMMEDIATELY)
	if mode != Shared {
		flags |= windows.LOCKFILE_EXCLUSIVE_LOCK
	}
	switch err := windows.LockFileEx(windows.Handle(f.fd), flags, 0, 1, 0, farByte()); {
	case err == nil:
		return nil
	case errors.Is(err, windows.ERROR_LOCK_VIOLATION):
		return ErrBusy
	default:
		return &os.PathError{Op: "lock", Path: f.Name(), Err: err}
	}
}

// Unlock unlocks f.
func (f *File) Unlock() error {
	return windows.UnlockFileEx(windows.Handle(f.fd), 0, 1, 0, farByte())
}

// Size returns the file's size. Windows does not let it be removed or replaced.
func (f *File) Size() (size int64, unlinked bool, err error) {
	info, err := f.Stat()
	if err != nil {
		return 0, false, err
	}
	return info.Size(), false, nil
}
