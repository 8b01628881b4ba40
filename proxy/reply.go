package proxy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/room"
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
	core     *core
	ctx      context.Context // ends when the client has left
	claim    room.Claim      // for the message on its way to the client
	reserved atomic.Bool     // the claim has been used
	// shared is set, before any answer, if other clients wait for whoever gives it.
	shared bool
	done   chan struct{} // closed once it has been answered, or has failed

	mu        sync.Mutex
	w         http.ResponseWriter // nil once the handler has returned
	canStream bool
	streaming bool
	ended     bool
	large     bool // the message being written has room
	// mirrors is set if it passes on a stream of the server's.
	mirrors bool
	status  int
	timer   *time.Timer
}

func (h *Handler) newReply(w http.ResponseWriter, r *http.Request) *reply {
	return &reply{
		core: h.core, ctx: r.Context(), claim: room.Claim{Room: h.responses},
		w: w, done: make(chan struct{}), canStream: accepts(r.Header, typeStream),
	}
}

// reserve waits until there is room for a message, and reports false if the client has gone.
func (r *reply) reserve(size int) bool {
	r.reserved.Store(true)
	return r.claim.Await(r.ctx, size)
}

// close must be called before the handler returns.
func (r *reply) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.w = nil; r.timer != nil {
		r.timer.Stop()
	}
	if r.reserved.Load() {
		r.claim.Release()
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
		if r.large && !r.claim.WaitsOn(r.interrupt) {
			return written, os.ErrDeadlineExceeded
		}
		var n int
		n, err = r.w.Write(data[written:min(len(data), written+piece)])
		written += n
	}
	return written, err
}

// inRoom calls write while a message of this size has room, and may lose it by being slow. The caller holds r.mu.
func (r *reply) inRoom(size int, write func() error) error {
	if size <= room.Small {
		return write()
	}
	if !r.reserve(size) {
		return io.ErrClosedPipe
	}
	defer r.claim.Release()
	r.large = r.claim.WaitsOn(r.interrupt)
	err := write()
	r.large = false
	if !r.claim.WaitsOn(nil) {
		return os.ErrDeadlineExceeded
	}
	return err
}

func (r *reply) interrupt() { r.limit(time.Unix(1, 0)) }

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
	err := r.inRoom(len(data), func() error {
		r.limit(time.Now().Add(r.core.tuning.clientStall))
		return sse.Write(r, head, data)
	})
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
	if !r.claim.WaitsOn(nil) {
		r.core.Log.Warn().Msgf("dropped a client that reads slowly, to make room: responses that wait for clients may take %d MiB", r.claim.Room.Limit()>>20)
	} else if errors.Is(err, os.ErrDeadlineExceeded) {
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
	if !r.shared || len(message) <= room.Small {
		r.answerNow(message, f)
		return
	}
	// A socket may not take this much at once, and the others must not wait for it.
	if !r.reserve(len(message)) {
		r.answerNow(nil, f)
		return
	}
	kept := bytes.Clone(message)
	go func() {
		defer r.claim.Release()
		r.answerNow(kept, f)
	}()
}

func (r *reply) answerNow(message []byte, f frame) {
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
	err := r.inRoom(len(body), func() error {
		_, err := r.Write(body)
		return err
	})
	if err != nil {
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
