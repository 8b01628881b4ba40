package proxy

import (
	"bytes"
	"crypto/sha256"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// An HTTP server that numbers its events lets a client fetch the rest of a
// broken stream with a GET. The response that comes there must still be tied to
// its request, though that arrived on another relay.

// resumeTimeout is how long a request waits for its client to come back.
const resumeTimeout = 30 * time.Minute

// sawEvent notes the last event of a request's stream.
func (x *exchange) sawEvent(id string) {
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	x.lastEvent = id
}

// park keeps an exchange open after its HTTP response has ended, and reports
// whether the answer can still come. accepted says that the server promised one.
func (x *exchange) park(accepted bool) bool {
	r := x.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	if x.lastEvent == "" && !accepted || x.from.reply == nil || !x.open {
		return false
	}
	if x.sink = (nowhere{}); x.parked == nil {
		x.parked = time.AfterFunc(resumeTimeout, func() { x.abort(nil, recorder.StatusUnknown) })
	}
	return true
}

// A resumption is the home of the relay of a GET that is passed through.
type resumption struct {
	*reply
	after string // the client's Last-Event-ID
}

// answer leaves the stream open: when it ends is up to the server.
func (s resumption) answer(message []byte, f frame) { s.send(message, f) }

// resumed finds the request that a response on a GET stream answers, and turns
// it to that stream. The caller holds r.mu.
func (r *relay) resumed(key string, response []byte) *exchange {
	stream, ok := r.home.(resumption)
	if !ok {
		return nil
	}
	if _, again := r.replays.get(sha256.Sum256(response)); again {
		return nil
	}
	var found []*exchange
	for other := range r.relays {
		if x := other.awaiting(key); x != nil && x.private == nil && (x.lastEvent != "" || x.parked != nil) {
			if x.lastEvent == stream.after {
				found = []*exchange{x}
				break
			}
			found = append(found, x)
		}
	}
	if len(found) != 1 {
		return nil
	}
	found[0].sink = stream
	return found[0]
}

// remember notes what the client got for a response, in case it never arrived
// and the server sends the response again.
func (c *conversation) remember(response, delivered []byte) {
	sum := sha256.Sum256(response)
	if bytes.Equal(response, delivered) {
		delivered = nil
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.replays.put(sum, delivered, len(delivered))
}

// replay delivers a response that was judged before, and reports whether it was.
func (r *relay) replay(response []byte, f frame) bool {
	if _, ok := r.home.(resumption); !ok {
		return false
	}
	sum := sha256.Sum256(response)
	r.mu.Lock()
	delivered, ok := r.replays.get(sum)
	r.mu.Unlock()
	if delivered == nil {
		delivered = response
	}
	return ok && r.home.send(delivered, f)
}
