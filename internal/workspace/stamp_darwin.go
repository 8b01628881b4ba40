package workspace

import (
	"io/fs"
	"syscall"
)

func stampOf(info fs.FileInfo) stamp {
	stat := info.Sys().(*syscall.Stat_t)
	return stamp{stat.Mtimespec.Nano(), stat.Ctimespec.Nano(), int64(stat.Ino)}
}
