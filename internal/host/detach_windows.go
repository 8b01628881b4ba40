package host

import (
	"syscall"

	"golang.org/x/sys/windows"
)

// detached lets a process outlive this one, and its console.
func detached() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: windows.CREATE_NEW_PROCESS_GROUP | windows.DETACHED_PROCESS}
}
