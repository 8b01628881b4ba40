//go:build unix

package pgtest

import (
	"os"
	"syscall"
)

// handOver gives a folder to nobody if the tests run as root, as PostgreSQL
// refuses to, and returns how to run a program as the folder's owner.
func handOver(dir string) (*syscall.SysProcAttr, error) {
	if os.Geteuid() != 0 {
		return nil, nil
	}
	const nobody = 65534
	return &syscall.SysProcAttr{Credential: &syscall.Credential{Uid: nobody, Gid: nobody}}, os.Chown(dir, nobody, nobody)
}
