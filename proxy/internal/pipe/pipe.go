// Package pipe has what a fast relay needs of the system's pipes.
package pipe

import (
	"os"
	"sync"
)

// New returns a pipe. If block is set it blocks in the kernel, as standard
// input does. Mixing that with Go's poller stalls each large message by about 10 ms.
func New(block bool) (r, w *os.File, err error) {
	if block {
		return blocking()
	}
	return os.Pipe()
}

// A Widener enlarges some pipes once a message has needed that. It waits for
// one because Linux allows a user 64 MiB of pipes in all, and past that gives
// tiny ones to all of that user's programs.
type Widener struct {
	Files []*os.File
	once  sync.Once
}

// Fit is told the size of each message.
func (w *Widener) Fit(size int) {
	if size >= 64<<10 {
		w.once.Do(func() {
			for _, f := range w.Files {
				widen(f)
			}
		})
	}
}
