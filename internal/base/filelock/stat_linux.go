package filelock

import (
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Size returns the file's size, and whether it has been removed or replaced.
// It asks for no times: once those are read, Linux logs a new one for the next write.
func (f *File) Size() (size int64, unlinked bool, err error) {
	const wanted = unix.STATX_SIZE | unix.STATX_NLINK
	var stat unix.Statx_t
	var noPath byte // unix.Statx would allocate one
	_, _, errno := syscall.Syscall6(unix.SYS_STATX, f.fd, uintptr(unsafe.Pointer(&noPath)), unix.AT_EMPTY_PATH, wanted, uintptr(unsafe.Pointer(&stat)), 0)
	if errno != 0 || stat.Mask&wanted != wanted {
		return f.fstat() // old kernels and some sandboxes have no statx
	}
	return int64(stat.Size), stat.Nlink == 0, nil
}
