//go:build unix

package charter

import (
	"os"
	"strconv"
	"syscall"
)

// Dir returns the folder of this user's sockets. It depends on no variable, as a client may drop any.
func Dir() string { return "/tmp/gatekeeper-" + strconv.Itoa(os.Geteuid()) }

// private reports whether a folder is ours alone. Anyone could have made it.
func private(dir string) bool {
	info, err := os.Lstat(dir)
	if err != nil {
		return false
	}
	stat, ok := info.Sys().(*syscall.Stat_t)
	return ok && info.IsDir() && int(stat.Uid) == os.Geteuid() && info.Mode()&0o077 == 0
}
