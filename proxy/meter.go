package proxy

import (
	"io"
	"net/http"

	"github.com/gatekeeper/gatekeeper/internal/base/room"
)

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
	if size := response.ContentLength; size > room.Small && size <= int64(r.core.MaxMessage) && !isStream(response) {
		r.reserve(int(size)) // if the client leaves meanwhile, reading fails
	}
	return d
}

func (d *download) Read(p []byte) (int, error) {
	if d.read > room.Small && !d.to.reserve(min(d.read, d.to.core.MaxMessage)) {
		return 0, io.ErrClosedPipe
	}
	n, err := d.ReadCloser.Read(p)
	d.read += n
	return n, err
}

// next says that a stream's message has been dealt with.
func (d *download) next() {
	if d.read > room.Small {
		d.to.claim.Release()
	}
	d.read = 0
}
