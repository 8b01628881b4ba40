//go:build linux || darwin

package filestore

import (
	"os"

	"golang.org/x/sys/unix"
)

// stat returns the size of a file below dir, or 0, and when its inode last changed: unlike the
// time of modification, that cannot be set back. Starting at dir saves most of the lookup.
func stat(dir *os.File, name string) (size, changed int64) {
	var info unix.Stat_t
	err := error(unix.EINTR)
	for err == unix.EINTR { //nolint:errorlint // it is a bare errno
		err = unix.Fstatat(int(dir.Fd()), name, &info, 0)
	}
	if err != nil {
		return 0, 0
	}
	return info.Size, info.Ctim.Nano()
}
