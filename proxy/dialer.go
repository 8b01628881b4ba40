package proxy

import (
	"bytes"
	"cmp"
	"context"
	"io"
	"net/http"
	"net/http/httptrace"
	"net/url"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// The next message waits so long for the server to take a handshake, or any other message.
	handshakeWait = 30 * time.Second
	orderWait     = 2 * time.Second
	noticeTimeout = 30 * time.Second
	// A stream is given up after so many reconnections in a row that bring nothing.
	maxReconnects = 8
)

// A dialer is the link to an HTTP server for a client that cannot act as its
// HTTP client: it keeps the session, opens the server's stream, and resumes.
type dialer struct {
	relay   *relay
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup

	renewing  sync.Mutex
	listeners atomic.Int32 // of the GET stream

	mu        sync.Mutex
	session   string
	expired   bool
	handshake []byte   // the params of the client's initialize
	endpoint  *url.URL // set once the server is known to use the 2024-11-05 transport
	stated    string   // the revision of the last stateless request
	hangUp    func()   // ends the GET stream
}

func (r *relay) dial() {
	d := &dialer{relay: r, hangUp: func() {}}
	d.ctx, d.cancel = context.WithCancel(context.Background())
	r.link = d
}

// spawn runs f in a goroutine that close waits for, and reports whether the link was still open.
func (d *dialer) spawn(f func()) bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.ctx.Err() != nil {
		return false
	}
	d.running.Go(f)
	return true
}

func (d *dialer) send(out outgoing) {
	if out.message.Method == methodInitialize {
		d.mu.Lock()
		d.handshake, d.session, d.expired = bytes.Clone(out.message.Params), "", false
		d.mu.Unlock()
	} else {
		d.renew(out.from)
	}
	d.dispatch(out)
}

// dispatch posts a message, and returns once the next may follow without overtaking it.
func (d *dialer) dispatch(out outgoing) {
	x, method, wait := out.exchange, out.message.Method, orderWait
	header, body := d.header(&out), &loan{data: bytes.Clone(out.data)}
	taken := make(chan struct{})
	release := sync.OnceFunc(func() { close(taken) })
	if method == methodInitialize {
		wait = handshakeWait
	}
	started := d.spawn(func() {
		defer release()
		if x == nil {
			ctx, cancel := context.WithTimeout(d.ctx, noticeTimeout)
			defer cancel()
			if d.post(ctx, nil, header, body); method == noteInitialized {
				d.listen()
			}
			return
		}
		ctx, stop := x.context(d.ctx)
		defer stop(nil)
		if method != methodInitialize {
			ctx = httptrace.WithClientTrace(ctx, &httptrace.ClientTrace{WroteRequest: func(httptrace.WroteRequestInfo) { release() }})
		}
		d.post(ctx, x, header, body)
	})
	if !started {
		return // closing the conversation ends the exchange
	}
	select {
	case <-taken:
	case <-time.After(wait):
	}
}

// header returns the headers for a message, or for the session if out is nil.
func (d *dialer) header(out *outgoing) http.Header {
	d.relay.mu.Lock()
	revision := d.relay.revision
	d.relay.mu.Unlock()
	d.mu.Lock()
	defer d.mu.Unlock()
	header := http.Header{"Accept": {typeJSON + ", " + typeStream}}
	if out != nil {
		m := out.message
		if stated := wire.String(m.MetaVersion); stated != "" {
			d.stated, revision = stated, stated
		} else if m.Method == methodInitialize {
			d.stated, revision = "", ""
		}
		if revision = cmp.Or(revision, d.stated); isStateless(revision) {
			mirrorBody(header, m, out.tool)
		}
		if out.traceparent != "" {
			header.Set(headerTraceparent, out.traceparent)
		}
	}
	if revision != "" {
		header.Set(headerVersion, revision)
	}
	if d.session != "" && !isStateless(revision) {
		header.Set(headerSession, d.session)
	}
	return header
}

// post sends one message to where the server takes them. x is nil unless it is a request.
func (d *dialer) post(ctx context.Context, x *exchange, header http.Header, body *loan) {
	d.mu.Lock()
	to := cmp.Or(d.endpoint, d.relay.remote.url)
	d.mu.Unlock()
	d.relay.post(ctx, d, posting{to: to, header: header, body: body, exchange: x})
}

// isLegacy reports whether a message went by the 2024-11-05 transport.
func (d *dialer) isLegacy(p posting) bool { return p.to != d.relay.remote.url }

func (d *dialer) began(ctx context.Context, p posting, response *http.Response) *stream {
	x, status := p.exchange, response.StatusCode
	opening := x != nil && x.method == methodInitialize
	switch {
	case status == http.StatusNotFound && (p.header[headerSession] != nil || d.isLegacy(p)):
		d.expire(p.header.Get(headerSession))
		d.fail(x, unavailable("the server's session has expired, and it did not take this request; repeat it to go on in a new session"), recorder.StatusError)
		return nil
	case opening && !d.isLegacy(p) && mayBeLegacy(status) && d.fallBack():
		d.post(ctx, x, p.header, p.body)
		return nil
	case x != nil && x.method == methodDiscover && mayBeLegacy(status):
		d.refuseProbe(x, response)
		return nil
	case opening:
		d.mu.Lock()
		d.session = response.Header.Get(headerSession)
		d.mu.Unlock()
	}
	return &stream{via: x}
}

func (d *dialer) ended(ctx context.Context, p posting, response *http.Response, s *stream, text string) {
	x, status := p.exchange, response.StatusCode
	if x != nil && s.lastEvent != "" {
		d.follow(ctx, s)
	}
	// With 202, the response can still come on the server's own stream.
	later := d.isLegacy(p) || status == http.StatusAccepted && d.listeners.Load() > 0
	if status >= 400 || x != nil && !later {
		d.fail(x, unanswered(response, text), statusOfUnanswered(response))
	}
}

func (d *dialer) failed(x *exchange, why *fault) { d.fail(x, why, recorder.StatusCrashed) }

func (d *dialer) fail(x *exchange, why *fault, status recorder.Status) {
	switch {
	case d.ctx.Err() != nil: // closing the conversation ends the exchange
	case x != nil:
		x.abort(why, status)
	default:
		d.relay.Log.Warn().Msg("a notification or response was not delivered: " + why.text)
	}
}

// refuseProbe passes on the refusal of a server/discover. Over HTTP, any error
// that a stateless server would not give tells a client to use the handshake.
// On stdio only -32601 is sure to.
func (d *dialer) refuseProbe(x *exchange, response *http.Response) {
	body, _ := io.ReadAll(io.LimitReader(response.Body, 64<<10)) // what is missing only makes it unrecognised
	switch integer(wire.Member(wire.Member(bytes.TrimSpace(body), "error"), "code")) {
	case wire.CodeHeaderMismatch, wire.CodeMissingCapability, wire.CodeUnsupportedVersion, wire.CodeInvalidParams, wire.CodeMethodNotFound:
		d.relay.receive(body, x, frame{})
	}
	x.abort(&fault{code: wire.CodeMethodNotFound, text: unanswered(response, d.relay.errorText(response, body, x)).text}, "")
}

// follow reads a stream by GET, and again each time that it breaks, until its request is answered.
func (d *dialer) follow(ctx context.Context, s *stream) {
	r := d.relay
	for failures, first := 0, s.via == nil; failures < maxReconnects && (s.via == nil || s.via.isOpen()); first = false {
		if gap := max(cmp.Or(s.retry, time.Second/4), 10*time.Millisecond) << failures; !first && !pause.For(ctx, min(gap, time.Minute)) {
			return
		}
		header := d.header(nil)
		if header.Set("Accept", typeStream); s.lastEvent != "" {
			header.Set(headerLastEvent, s.lastEvent)
		}
		failures++
		response, err := r.remote.do(ctx, http.MethodGet, r.remote.url, header, nil)
		if err != nil {
			continue
		}
		status, before, opened := response.StatusCode, s.events, time.Now()
		if isStream(response) {
			r.readStream(response, s)
		}
		response.Body.Close()
		if s.events > before || time.Since(opened) > 5*time.Second {
			failures = 0
		}
		if status/100 == 4 && status != http.StatusConflict && status != http.StatusTooManyRequests {
			return // it has no such stream
		}
	}
}

// listen opens the stream on which the server sends what belongs to no request.
func (d *dialer) listen() {
	ctx, cancel := context.WithCancel(d.ctx)
	d.mu.Lock()
	d.hangUp()
	d.hangUp = cancel
	legacy := d.endpoint != nil
	d.mu.Unlock()
	if !legacy {
		d.listeners.Add(1)
		d.spawn(func() {
			defer d.listeners.Add(-1)
			d.follow(ctx, &stream{})
		})
	}
}

// fallBack reports whether the server uses the 2024-11-05 transport, and if so goes on with that.
func (d *dialer) fallBack() bool {
	r := d.relay
	s := r.openLegacy(d.ctx)
	if s == nil {
		return false
	}
	d.mu.Lock()
	d.endpoint = s.endpoint
	d.mu.Unlock()
	started := d.spawn(func() {
		defer s.close()
		if r.readEvents(s.events, &stream{}); d.ctx.Err() == nil {
			r.lose("the server closed its event stream, which ends the session")
		}
	})
	if !started {
		s.close()
	}
	return started
}

func (d *dialer) expire(session string) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if session != "" && session == d.session {
		d.expired = true
	}
}

// renew repeats the client's handshake if the session has expired. A client
// that is not on HTTP cannot be sent the 404 that would make it do so itself.
func (d *dialer) renew(client *peer) {
	r := d.relay
	d.renewing.Lock()
	d.mu.Lock()
	expired, params, old := d.expired, d.handshake, d.session
	if d.expired = false; expired {
		d.session = ""
	}
	d.mu.Unlock()
	defer d.renewing.Unlock()
	if !expired {
		return
	}
	r.Log.Warn().Msg("the server's session has expired; starting a new one, without the old one's subscriptions")
	from, accepted := &peer{ctx: d.ctx, client: client.client, sink: r.home}, make(chan bool, 1)
	m := r.keep(wire.Request(r.newID(), methodInitialize, params))
	x, why := r.begin(from, m, func(response *wire.Message) { accepted <- response != nil && response.Result != nil })
	if why == nil {
		r.mu.Lock()
		x.sent = true
		r.catalog.forget()
		r.mu.Unlock()
		d.dispatch(outgoing{data: m.Raw, message: m, exchange: x})
		x.abort(nil, "")
	}
	if why != nil || !<-accepted {
		d.mu.Lock()
		d.session = old // so that the next 404 leads here again
		d.mu.Unlock()
		return
	}
	m = r.keep(wire.Request(nil, noteInitialized, nil))
	d.dispatch(outgoing{data: m.Raw, message: m})
}

func (d *dialer) close(grace time.Duration) {
	header := d.header(nil)
	d.mu.Lock()
	open := d.ctx.Err() == nil
	d.cancel()
	d.mu.Unlock()
	ctx, cancel := context.WithTimeout(context.Background(), grace+time.Second)
	defer cancel()
	if open && header[headerSession] != nil {
		if response, err := d.relay.remote.do(ctx, http.MethodDelete, d.relay.remote.url, header, nil); err == nil {
			response.Body.Close()
		}
	}
	go func() {
		d.running.Wait()
		cancel()
	}()
	<-ctx.Done()
}
