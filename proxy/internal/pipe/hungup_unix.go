//go:build unix

package pipe

import (
	"os"

	"golang.org/x/sys/unix"
)

// HungUp reports whether the other end of a pipe or socket is closed, without reading from it.
func HungUp(f *os.File) (closed bool) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) {
			polled := []unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | pollPeerClosed}}
			_, err := unix.Poll(polled, 0)
			closed = err == nil && polled[0].Revents&(unix.POLLHUP|pollPeerClosed) != 0
		})
	}
	return closed
}
