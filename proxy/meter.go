package proxy

import (
	"errors"
	"io"
	"net/http"
	"time"
)

var errCrowded = errors.New("too many bytes of requests are in flight")

// An upload is a request's body. It takes room as it arrives, since many can be half read at once.
type upload struct {
	claim
	source  io.Reader
	control *http.ResponseController
	stall   time.Duration
	read    int
}

func (u *upload) Read(p []byte) (int, error) {
	u.limit(time.Now().Add(u.stall))
	if u.read > smallMessage && !u.grow(u.read) { // the new deadline may have undone an interrupt
		return 0, errCrowded
	}
	n, err := u.source.Read(p)
	wasSmall := u.read <= smallMessage
	if u.read += n; u.read <= smallMessage {
		return n, err
	}
	if wasSmall {
		u.waitsOn(func() { u.limit(time.Unix(1, 0)) })
	}
	if !u.grow(u.read) {
		return n, errCrowded
	}
	return n, err
}

func (u *upload) limit(deadline time.Time) {
	_ = u.control.SetReadDeadline(deadline) // a wrapper may not support one
}

// arrived ends the wait for the client, and reports whether the body has kept its room.
func (u *upload) arrived() bool {
	kept := u.read <= smallMessage || u.waitsOn(nil)
	u.limit(time.Time{})
	return kept
}

func (u *upload) free() {
	if u.read > smallMessage {
		u.release()
	}
}

// A download is the body of a server's response that is passed through. While
// there is no room for its message it is not read, so the server keeps the rest.
type download struct {
	io.ReadCloser
	to   *reply
	read int // of the present message
}

// meter makes a response take room from now until the reply has sent it.
func (r *reply) meter(response *http.Response) *download {
	d := &download{ReadCloser: response.Body, to: r}
	response.Body = d
	if size := response.ContentLength; size > smallMessage && size <= int64(r.core.MaxMessage) && !isStream(response) {
		r.reserve(int(size)) // if the client leaves meanwhile, reading fails
	}
	return d
}

func (d *download) Read(p []byte) (int, error) {
	if d.read > smallMessage && !d.to.reserve(min(d.read, d.to.core.MaxMessage)) {
		return 0, io.ErrClosedPipe
	}
	n, err := d.ReadCloser.Read(p)
	d.read += n
	return n, err
}

// next says that a stream's message has been dealt with.
func (d *download) next() {
	if d.read > smallMessage {
		d.to.claim.release()
	}
	d.read = 0
}
