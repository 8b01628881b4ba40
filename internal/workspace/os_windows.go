package workspace

import (
	"io/fs"
	"os"
	"syscall"
)

const readFlags = os.O_RDONLY

func owner(fs.FileInfo) (uid, gid int) { return 0, 0 }

// sheltered keeps a console's Ctrl-C from ending git in the middle of a restore.
func sheltered() *syscall.SysProcAttr {
	return &syscall.SysProcAttr{CreationFlags: syscall.CREATE_NEW_PROCESS_GROUP}
}
