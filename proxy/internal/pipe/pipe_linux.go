package pipe

import (
	"os"
	"syscall"

	"golang.org/x/sys/unix"
)

const pollPeerClosed = unix.POLLRDHUP

// blocking returns a pipe that Go's poller has never seen. One from os.Pipe
// stays registered even when made blocking, and wakes a thread for each message.
func blocking() (r, w *os.File, err error) {
	var fds [2]int
	if err := syscall.Pipe2(fds[:], syscall.O_CLOEXEC); err != nil {
		return nil, nil, os.NewSyscallError("pipe2", err)
	}
	return os.NewFile(uintptr(fds[0]), "|0"), os.NewFile(uintptr(fds[1]), "|1"), nil
}

// widen makes a pipe hold 1 MiB if the system allows, so that a large message
// crosses it in one step. It leaves other files alone.
func widen(f *os.File) {
	if raw, err := f.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _, _ = unix.FcntlInt(fd, unix.F_SETPIPE_SZ, 1<<20) })
	}
}
