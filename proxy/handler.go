package proxy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/internal/base/room"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// HTTPOptions configure a [Handler]. All are optional.
type HTTPOptions struct {
	// Caller names who made a request, once whatever wraps the Handler has
	// authenticated it. Callers share no session, task or server process.
	Caller func(*http.Request) string
	// Ended is called after a session's last call has been released. For a client
	// without a session, that is when its caller and run have gone idle.
	Ended func(Client)

	// Hosts are the names that clients may address us by, besides loopback ones.
	// With none, a request that did not arrive on loopback may use any.
	Hosts []string
	// Origins are the web pages that may call, besides those on loopback, such as "https://app.example.com".
	Origins []string

	MaxProcesses int           // of the server; the default is 64
	Idle         time.Duration // after which a session ends; the default is 30 minutes
}

// A Handler serves one MCP server over streamable HTTP and the 2024-11-05 SSE
// transport, at whatever path it is mounted on.
type Handler struct {
	core    *core
	options HTTPOptions

	// legacy is set once the server's URL has turned out to use the 2024-11-05 transport.
	legacy   atomic.Bool
	draining context.Context // ends when Shutdown starts
	drain    context.CancelFunc
	posts    atomic.Int64 // being handled

	requests, responses *room.Room

	mu        sync.Mutex
	sessions  map[sessionKey]*session
	processes int
	live      sync.WaitGroup // sessions that have not fully ended
}

// NewHandler returns a Handler. It starts no server before a client needs one.
// Call [Handler.Shutdown] when done with it.
func NewHandler(o Options, ho HTTPOptions) (*Handler, error) {
	p, err := newCore(o)
	if err != nil {
		return nil, err
	}
	if ho.MaxProcesses < 0 || ho.Idle < 0 {
		return nil, errors.New("the process limit and the idle time must be positive")
	}
	ho.MaxProcesses, ho.Idle = cmp.Or(ho.MaxProcesses, 64), cmp.Or(ho.Idle, 30*time.Minute)
	h := &Handler{core: p, options: ho, sessions: map[sessionKey]*session{}}
	h.requests, h.responses = room.New(2*p.tuning.held, 0), room.New(p.tuning.held/2, p.tuning.slowReader)
	h.draining, h.drain = context.WithCancel(context.Background())
	return h, nil
}

// passesThrough reports whether each HTTP request can go to the server as one.
func (h *Handler) passesThrough() bool { return h.core.remote != nil && !h.legacy.Load() }

// A visit is one HTTP request.
type visit struct {
	*Handler
	request *http.Request
	reply   *reply
	from    *peer
	upload  room.Upload
	// onStream is set for the 2024-11-05 transport, which names the session in the URL.
	onStream bool
}

// ServeHTTP implements [http.Handler]. It checks Host and Origin, but authenticates nobody.
func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if !h.guard(w, r) {
		return
	}
	v := &visit{Handler: h, request: r, reply: h.newReply(w, r)}
	defer v.reply.close()
	v.from = &peer{ctx: r.Context(), sink: v.reply, header: r.Header}
	client := &v.from.client
	client.Run, client.Session = r.Header.Get(headerRun), r.Header.Get(headerSession)
	if r.URL.RawQuery != "" {
		if id := r.URL.Query().Get(querySession); id != "" {
			client.Session, v.onStream = id, true
		}
	}
	if v.from.streamable = !v.onStream; h.options.Caller != nil {
		client.Caller = h.options.Caller(r)
		v.reply.claim.Caller = client.Caller
	}
	if isStateless(r.Header.Get(headerVersion)) && !v.onStream && !h.knows(*client) {
		client.Session = "" // that revision has none, so it must not choose the run
	}

	switch {
	case len(client.Session) > recorder.MaxRunID:
		v.reply.text(http.StatusBadRequest, fmt.Sprintf("The session id is longer than %d bytes.", recorder.MaxRunID))
	case client.Run != "" && recorder.CheckRunID(client.Run) != nil:
		v.reply.text(http.StatusBadRequest, fmt.Sprintf("The %s header is not a run id: %v", headerRun, recorder.CheckRunID(client.Run)))
	case r.Method == http.MethodPost:
		v.post()
	case repeatedHeader(r.Header) != nil:
		v.reply.text(http.StatusBadRequest, "A header that may appear once is repeated.")
	case r.Method == http.MethodGet:
		v.get()
	case r.Method == http.MethodDelete:
		v.delete()
	default:
		v.notAllowed("GET, POST, DELETE")
	}
}

func (v *visit) notAllowed(allow string) {
	v.reply.header("Allow", allow)
	v.reply.text(http.StatusMethodNotAllowed, "Send MCP messages here with POST.")
}

func (v *visit) post() {
	v.posts.Add(1)
	defer v.posts.Add(-1)
	p := v.core
	body, why, err := v.readBody()
	defer v.upload.Free()
	if errors.Is(err, os.ErrDeadlineExceeded) {
		v.warn().Msgf("dropped an upload that has stalled: it sent nothing for %v", p.tuning.clientStall)
		v.upload.SetDeadline(time.Now()) // or net/http would wait for the rest
		v.reply.header("Connection", "close")
		v.reply.text(http.StatusRequestTimeout, "The request's body stopped arriving.")
		return
	}
	if errors.Is(err, room.ErrCrowded) {
		v.warn().Msgf("refused an upload after %d KiB, for lack of room: the bodies of requests may take %d MiB, and one caller's half of that", v.upload.Size()>>10, v.requests.Limit()>>20)
		v.reply.thenDiscard(v.request.Body, func() { v.unavailable("Too many large requests are in flight.") })
		return
	}
	if excess, ok := errors.AsType[*wire.TooLarge](err); ok {
		v.reply.thenDiscard(v.request.Body, func() { v.reject(excess.Head, &excess.Sketch, tooLarge(excess)) })
		return
	}
	if err != nil {
		why = badRequest(wire.CodeParse, "the request's body could not be read, or decompressed")
	}
	if body == nil {
		v.reject(nil, wire.SketchOf(nil), why)
		return
	}
	defer body.Free()

	scanner := p.scanner(true)
	defer p.scratch.Put(scanner)
	var parcel parcel
	if why = cmp.Or(repeatedHeader(v.request.Header), checkEncoding(v.request.Header)); why == nil {
		parcel, why = scanner.unpack(body.Bytes, v.from.mirrored())
	}
	switch {
	case why != nil:
		v.reject(body.Bytes, wire.SketchOf(body.Bytes), why)
	case parcel.requests() > 0 && v.draining.Err() != nil: // responses still pass: a call may be waiting for one
		v.unavailable(shuttingDown)
	case v.onStream:
		v.postToStream(parcel)
	case v.passesThrough() && v.passPost(parcel):
	default:
		v.bridgePost(parcel)
	}
}

const shuttingDown = "Gatekeeper is shutting down."

func (v *visit) readBody() (*wire.Buffer, *fault, error) {
	var source io.Reader = v.request.Body
	size := v.request.ContentLength
	decoded, err := decompress(source, v.request.Header)
	if err != nil {
		return nil, &fault{wire.CodeInvalidRequest, err.Error(), http.StatusUnsupportedMediaType}, nil
	}
	if decoded != nil {
		source, size = decoded, -1
	}
	v.upload = room.Upload{
		Claim:  room.Claim{Room: v.requests, Caller: v.from.client.Caller},
		Source: source, Control: http.NewResponseController(v.reply.w), Stall: v.core.tuning.clientStall,
	}
	body, err := v.core.buffers.ReadAll(&v.upload, size, v.core.MaxMessage)
	if !v.upload.Arrived() {
		body.Free()
		body, err = nil, room.ErrCrowded
	}
	if err != nil {
		v.upload.Free() // none of it is kept
	}
	return body, nil, err
}

// warn starts a log line that names the client.
func (v *visit) warn() *zerolog.Event {
	return v.core.Log.Warn().Str("from", v.request.RemoteAddr).Str("caller", v.from.client.Caller)
}

// Overloaded reports whether requests that wait for the server leave no room for another of the largest size.
func (h *Handler) Overloaded() bool { return h.requests.Full(h.core.MaxMessage) }

func (v *visit) reject(data []byte, sketch *wire.Sketch, why *fault) {
	// The record goes to a session's run, which is sealed when that ends.
	s := v.find()
	if s == nil {
		v.from.client.Session = ""
		if s = v.open(v.from.client, false); s == nil {
			return
		}
	}
	defer v.release(s)
	if r := s.connected(); r != nil && v.from.client.Session != "" {
		r.refuse(v.from, data, sketch, why)
	} else {
		v.core.reject(v.from, data, sketch, why)
	}
}

func (v *visit) unavailable(text string) {
	v.reply.header("Retry-After", "5")
	v.reply.text(http.StatusServiceUnavailable, text)
}

// noSession has no JSON-RPC body, which some clients would take for the failure of one request only.
func (v *visit) noSession() {
	v.reply.text(http.StatusNotFound, "Session not found: it has ended or expired. Start again with initialize.")
}

// await returns when the parcel's requests are answered, or the client has left.
func (v *visit) await(p parcel) {
	if p.requests() == 0 {
		v.reply.text(http.StatusAccepted, "")
		return
	}
	select {
	case <-v.reply.done:
	case <-v.from.ctx.Done():
	}
}

func (v *visit) get() {
	header := v.request.Header
	switch {
	case v.draining.Err() != nil:
		v.unavailable(shuttingDown)
	case v.onStream:
		v.notAllowed("POST")
	case v.from.client.Session == "" && header[headerVersion] == nil && header[headerLastEvent] == nil && asksForStream(header):
		v.openStream()
	case v.passesThrough():
		v.passOther()
	case v.from.client.Session == "":
		v.notAllowed("POST")
	default:
		v.bridgeGet()
	}
}

func (v *visit) delete() {
	if v.passesThrough() && !v.onStream {
		v.passOther()
	} else if v.from.client.Session == "" {
		v.notAllowed("POST")
	} else if s := v.find(); s == nil {
		v.noSession()
	} else {
		v.release(s)
		v.end(s, "the client ended the session")
		v.reply.text(http.StatusNoContent, "")
	}
}

// Shutdown drains the Handler. It refuses new requests, gives up held calls, and
// waits for forwarded ones until ctx ends. It returns when all sessions and
// server processes have ended. Call it while the HTTP server still runs, as a
// call in flight may need a response from its client.
func (h *Handler) Shutdown(ctx context.Context) {
	h.mu.Lock()
	h.drain()
	h.mu.Unlock()
	why := unavailable("the proxy is shutting down, and has not run this request")
	waitFor(ctx, 24*time.Hour, func() bool {
		busy := false
		for _, s := range h.all() {
			s.interrupt(why, "", func(x *exchange) bool { return !x.sent || x.method == methodListen })
			busy = busy || s.busy()
		}
		return !busy && h.posts.Load() == 0
	})
	for _, s := range h.all() {
		go h.end(s, "the proxy has shut down")
	}
	h.live.Wait()
	if h.core.remote != nil {
		h.core.remote.close()
	}
}
