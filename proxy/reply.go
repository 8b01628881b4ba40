package proxy

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy/internal/sse"
)

const (
	// A stream that is ours to keep alive gets a comment so often.
	heartbeat = 15 * time.Second
	// A request that has had no answer for so long gets its headers.
	firstByte = 2 * time.Second
	// The headers of a server's stream wait so long for its first event, to go in one write.
	headerDelay = 100 * time.Millisecond
)

// A reply is the sink of one HTTP request. It is plain JSON if the answer is
// all that comes, and else becomes an event stream.
type reply struct {
	core *core
	done chan struct{} // closed once it has been answered, or has failed

	mu        sync.Mutex
	w         http.ResponseWriter // nil once the handler has returned
	canStream bool
	streaming bool
	ended     bool
	// mirrors is set if it passes on a stream of the server's.
	mirrors bool
	status  int
	timer   *time.Timer
}

func (p *core) newReply(w http.ResponseWriter, r *http.Request) *reply {
	return &reply{core: p, w: w, done: make(chan struct{}), canStream: accepts(r.Header, typeStream)}
}

// close must be called before the handler returns.
func (r *reply) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.w = nil; r.timer != nil {
		r.timer.Stop()
	}
}

// header sets a header, unless it is too late.
func (r *reply) header(name, value string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.w != nil && !r.streaming {
		r.w.Header().Set(name, value)
	}
}

// mirror makes the reply follow a server's response, as far as it has not begun.
func (r *reply) mirror(status int, stream bool, copyHeaders func(http.Header)) {
	r.mu.Lock()
	fresh := r.w != nil && !r.streaming && !r.ended
	if r.mirrors = stream; fresh {
		r.status = status
		copyHeaders(r.w.Header())
	}
	r.mu.Unlock()
	if fresh && stream {
		r.beatAfter(headerDelay)
	}
}

func (r *reply) end() {
	if !r.ended {
		r.ended = true
		close(r.done)
	}
}

// Write writes to the client, with a time limit on each piece. The caller holds r.mu.
func (r *reply) Write(data []byte) (written int, err error) {
	const piece = 1 << 20
	if len(data) < 512 { // it fits the buffer, or is part of an event that has its limit
		return r.w.Write(data)
	}
	for written < len(data) && err == nil {
		r.limit(time.Now().Add(r.core.tuning.clientStall))
		var n int
		n, err = r.w.Write(data[written:min(len(data), written+piece)])
		written += n
	}
	return written, err
}

func (r *reply) limit(deadline time.Time) {
	_ = http.NewResponseController(r.w).SetWriteDeadline(deadline) // a wrapper may not support one
}

// start sends the headers of a stream. The caller holds r.mu.
func (r *reply) start() {
	if !r.streaming {
		r.streaming = true
		h := r.w.Header()
		h.Set("Content-Type", typeStream)
		h.Set("Cache-Control", "no-cache, no-transform")
		h.Set("X-Accel-Buffering", "no")
		r.w.WriteHeader(cmp.Or(r.status, http.StatusOK))
	}
}

// write sends one event. The caller holds r.mu.
func (r *reply) write(head, data []byte) bool {
	if r.w == nil || !r.canStream {
		return false
	}
	r.start()
	r.limit(time.Now().Add(r.core.tuning.clientStall))
	err := sse.Write(r, head, data)
	if err == nil {
		err = http.NewResponseController(r.w).Flush()
	}
	if err != nil {
		r.lose(err)
		return false
	}
	r.limit(time.Time{})
	return true
}

// lose gives up a client that cannot be written to. The caller holds r.mu.
func (r *reply) lose(err error) {
	if errors.Is(err, os.ErrDeadlineExceeded) {
		r.core.Log.Warn().Msgf("dropped a client that has stopped reading: it took nothing for %v", r.core.tuning.clientStall)
	}
	r.w = nil
	r.end()
}

// event passes on a block of the server's stream that has no message.
func (r *reply) event(head, data []byte) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.write(head, data)
}

func (r *reply) headOf(f frame) []byte {
	if f.head == nil && !r.mirrors {
		return []byte("event: message\n")
	}
	return f.head
}

func (r *reply) send(message []byte, f frame) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return (!r.ended || r.streaming && r.mirrors) && r.write(r.headOf(f), message)
}

func (r *reply) answer(message []byte, f frame) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended || r.w == nil {
		return
	}
	defer r.end()
	switch {
	case message != nil && (r.streaming || r.mirrors && r.canStream):
		r.write(r.headOf(f), message)
	case message != nil:
		r.whole(cmp.Or(f.status, r.status, http.StatusOK), typeJSON, message)
	case r.canStream:
		r.start() // a stream that ends with no response
	default:
		r.w.WriteHeader(http.StatusNoContent)
	}
}

// whole sends a complete response. The caller holds r.mu.
func (r *reply) whole(status int, kind string, body []byte) {
	if len(body) > 0 {
		r.w.Header().Set("Content-Type", kind)
		r.w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	}
	r.w.WriteHeader(status)
	if _, err := r.Write(body); err != nil {
		r.lose(err)
	}
	r.canStream = false
}

// text answers with a status and no JSON-RPC, and reports whether it was not too late for that.
func (r *reply) text(status int, text string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended || r.streaming || r.w == nil {
		return false
	}
	if text != "" {
		text += "\n"
		r.w.Header().Set("X-Content-Type-Options", "nosniff")
	}
	r.whole(status, "text/plain; charset=utf-8", []byte(text))
	r.end()
	return true
}

// thenDiscard answers, and reads for a while what is left of the request. Many
// clients do not look at a response until they have sent it all.
func (r *reply) thenDiscard(body io.Reader, answer func()) {
	r.header("Connection", "close")
	control := http.NewResponseController(r.w)
	duplex := control.EnableFullDuplex() == nil
	if answer(); duplex && control.Flush() == nil && control.SetReadDeadline(time.Now().Add(10*time.Second)) == nil {
		_, _ = io.Copy(io.Discard, body) // it ends at the deadline, if not before
	}
}

func (r *reply) linger() { r.beatAfter(0) }

// beatAfter starts a stream after delay, unless the answer comes first, and keeps it alive.
func (r *reply) beatAfter(delay time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if delay == 0 {
		if delay = heartbeat; r.ended || !r.write([]byte(":\n"), nil) {
			return
		}
	}
	if r.timer != nil {
		r.timer.Reset(delay)
	} else if r.w != nil {
		r.timer = time.AfterFunc(delay, r.linger)
	}
}

// A mailbox is the sink of a session for what belongs to no request. It keeps
// a little for a client that has not opened its stream yet.
type mailbox struct {
	mu      sync.Mutex
	stream  *reply
	backlog [][]byte
	size    int
}

// attach makes stream the session's one, and ends the one before. For the
// 2024-11-05 transport, it starts with the endpoint to post to.
func (b *mailbox) attach(stream *reply, endpoint []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stream != nil {
		b.stream.answer(nil, frame{})
	}
	if endpoint != nil {
		stream.event([]byte("event: endpoint\n"), endpoint)
		stream.beatAfter(heartbeat)
	} else {
		stream.linger()
	}
	for _, message := range b.backlog {
		stream.send(message, frame{})
	}
	b.stream, b.backlog, b.size = stream, nil, 0
}

func (b *mailbox) send(message []byte, f frame) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.stream != nil && b.stream.send(message, f)
}

func (b *mailbox) keep(message []byte) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.stream != nil && b.stream.send(message, frame{}) {
		return
	}
	b.backlog, b.size = append(b.backlog, bytes.Clone(message)), b.size+len(message)
	for len(b.backlog) > 256 || b.size > 1<<20 {
		b.size -= len(b.backlog[0])
		b.backlog[0], b.backlog = nil, b.backlog[1:]
	}
}

// answer is for the 2024-11-05 transport, where responses too go on the one stream.
func (b *mailbox) answer(message []byte, _ frame) {
	if message != nil {
		b.send(message, frame{})
	}
}

func (b *mailbox) linger() {}
