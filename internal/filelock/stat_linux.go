package filelock

import (
	"os"

	"golang.org/x/sys/unix"
)

// Stat returns an open file's size, and whether it has been removed or replaced.
// It asks for no times: once those are read, Linux logs a new one for the next write.
func Stat(f *os.File) (size int64, unlinked bool, err error) {
	const wanted = unix.STATX_SIZE | unix.STATX_NLINK
	var stat unix.Statx_t
	if unix.Statx(int(f.Fd()), "", unix.AT_EMPTY_PATH, wanted, &stat) != nil || stat.Mask&wanted != wanted {
		return fstat(f) // old kernels and some sandboxes have no statx
	}
	return int64(stat.Size), stat.Nlink == 0, nil
}
