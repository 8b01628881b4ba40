package facts

import (
	"io/fs"
	"os"
	"syscall"
)

// These are the only ways by which a disk asks the system, so that a sandbox's call sees the sandbox's files.

func (d *disk) askLstat(p string) (fs.FileInfo, error) {
	if d.root == nil {
		return os.Lstat(p)
	}
	return d.root.Lstat("." + p)
}

func (d *disk) askReadlink(p string) (string, error) {
	if d.root == nil {
		return os.Readlink(p)
	}
	return d.root.Readlink("." + p)
}

func (d *disk) open(p string) (*os.File, error) {
	if d.root == nil {
		return os.OpenFile(p, os.O_RDONLY|syscall.O_NONBLOCK, 0)
	}
	return d.root.OpenFile("."+p, os.O_RDONLY|syscall.O_NONBLOCK, 0) // it may have become a pipe
}
