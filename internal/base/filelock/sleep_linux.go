package filelock

import (
	"syscall"
	"time"
)

// sleep pauses for about d. On Linux, time.Sleep takes an idle process a whole
// millisecond at least, which is ten times as long as a journal is held.
func sleep(d time.Duration) {
	if d >= time.Millisecond {
		time.Sleep(d)
		return
	}
	span := syscall.NsecToTimespec(d.Nanoseconds())
	_ = syscall.Nanosleep(&span, nil) // a signal only makes it shorter
}
