//go:build unix

package atomicfile

import (
	"io/fs"
	"os"
	"syscall"
)

func chown(f *os.File, like fs.FileInfo) {
	if stat, ok := like.Sys().(*syscall.Stat_t); ok && f.Chown(int(stat.Uid), int(stat.Gid)) != nil {
		_ = f.Chown(-1, int(stat.Gid)) // only root can give a file away
	}
}
