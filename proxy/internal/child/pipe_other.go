//go:build !linux

package child

import "os"

func blockingPipe() (r, w *os.File, err error) {
	if r, w, err = os.Pipe(); err == nil {
		_, _ = r.Fd(), w.Fd() // which makes them block
	}
	return r, w, err
}
