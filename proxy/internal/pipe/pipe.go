// Package pipe has what a fast relay needs of the system's pipes.
package pipe

import "os"

// New returns a wide pipe. If block is set it blocks in the kernel, as standard
// input does. Mixing that with Go's poller stalls each large message by about 10 ms.
func New(block bool) (r, w *os.File, err error) {
	if block {
		r, w, err = blocking()
	} else {
		r, w, err = os.Pipe()
	}
	if err == nil {
		Widen(r)
	}
	return r, w, err
}
