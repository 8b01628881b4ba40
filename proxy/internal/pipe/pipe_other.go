//go:build !linux

package pipe

import "os"

const pollPeerClosed = 0

func blocking() (r, w *os.File, err error) {
	if r, w, err = os.Pipe(); err == nil {
		_, _ = r.Fd(), w.Fd() // which makes them block
	}
	return r, w, err
}

// widen does nothing: only Linux can enlarge a pipe.
func widen(*os.File) {}
