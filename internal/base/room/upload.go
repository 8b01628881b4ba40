package room

import (
	"errors"
	"io"
	"net/http"
	"time"
)

// ErrCrowded ends an upload for which there is no room.
var ErrCrowded = errors.New("too many bytes of requests are in flight")

// An Upload is a request's body. It takes room as it arrives, since many can be half read at once.
type Upload struct {
	Claim
	Source  io.Reader
	Control *http.ResponseController
	Stall   time.Duration // for which the client may send nothing
	read    int
}

func (u *Upload) Read(p []byte) (int, error) {
	u.SetDeadline(time.Now().Add(u.Stall))
	if u.read > Small && !u.grow(u.read) { // the new deadline may have undone an interrupt
		return 0, ErrCrowded
	}
	n, err := u.Source.Read(p)
	wasSmall := u.read <= Small
	if u.read += n; u.read <= Small {
		return n, err
	}
	if wasSmall {
		u.WaitsOn(func() { u.SetDeadline(time.Unix(1, 0)) })
	}
	if !u.grow(u.read) {
		return n, ErrCrowded
	}
	return n, err
}

// Size returns how many bytes have been read.
func (u *Upload) Size() int { return u.read }

// SetDeadline ends reading at a time.
func (u *Upload) SetDeadline(deadline time.Time) {
	_ = u.Control.SetReadDeadline(deadline) // a wrapper may not support one
}

// Arrived ends the wait for the client, and reports whether the body has kept its room.
func (u *Upload) Arrived() bool {
	kept := u.read <= Small || u.WaitsOn(nil)
	u.SetDeadline(time.Time{})
	return kept
}

// Free gives back what the body has taken.
func (u *Upload) Free() {
	if u.read > Small {
		u.Release()
	}
}
