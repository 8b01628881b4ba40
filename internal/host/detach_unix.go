//go:build unix

package host

import "syscall"

// detached lets a process outlive this one, and the signals sent to its group.
func detached() *syscall.SysProcAttr { return &syscall.SysProcAttr{Setsid: true} }
