//go:build unix

package workspace

import (
	"io/fs"
	"os"
	"syscall"
)

// readFlags keep a file that has just become a pipe from blocking us.
const readFlags = os.O_RDONLY | syscall.O_NONBLOCK

func owner(info fs.FileInfo) (uid, gid int) {
	if stat, ok := info.Sys().(*syscall.Stat_t); ok {
		return int(stat.Uid), int(stat.Gid)
	}
	return 0, 0
}

// sheltered keeps a terminal's Ctrl-C from ending git in the middle of a restore.
func sheltered() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setpgid: true} }
