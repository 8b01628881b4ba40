package child

import (
	"os"
	"syscall"
)

// blockingPipe returns a pipe that Go's poller has never seen. One from os.Pipe
// stays registered even when made blocking, and wakes a thread for each message.
func blockingPipe() (r, w *os.File, err error) {
	var fds [2]int
	if err := syscall.Pipe2(fds[:], syscall.O_CLOEXEC); err != nil {
		return nil, nil, os.NewSyscallError("pipe2", err)
	}
	return os.NewFile(uintptr(fds[0]), "|0"), os.NewFile(uintptr(fds[1]), "|1"), nil
}
