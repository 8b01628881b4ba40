package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A sink takes messages to a client. It does not keep their bytes.
type sink interface {
	// send writes a message that is not an answer, and reports whether it could.
	send(message []byte, f frame) bool
	// answer ends one request. message is nil if the request gets no response.
	answer(message []byte, f frame)
	// linger says that the answer will take long, so the client must be kept waiting.
	linger()
}

// A frame is what HTTP wraps a message in. Other transports ignore it.
type frame struct {
	status    int    // 0 for the usual one
	head      []byte // the SSE fields that came with it
	resumable bool   // the server may send it again
}

// nowhere is the sink of a client that has gone.
type nowhere struct{}

func (nowhere) send([]byte, frame) bool { return false }
func (nowhere) answer([]byte, frame)    {}
func (nowhere) linger()                 {}

// A link takes messages to the server, and hands what comes back to [relay.receive].
type link interface {
	// send does not keep the message's bytes. If it fails, it ends the exchange.
	send(outgoing)
	// close gives the server about grace to end by itself.
	close(grace time.Duration)
}

// An outgoing is a message on its way to the server.
type outgoing struct {
	data        []byte        // with any edits made
	message     *wire.Message // as it arrived
	from        *peer
	exchange    *exchange // nil unless it is a request
	tool        *tool     // what it calls, if that is known
	traceparent string
}

// A peer is where a client's message came from.
type peer struct {
	ctx    context.Context // ends when the client has left
	client Client
	sink   sink
	header http.Header // nil on stdio
	// streamable is set on streamable HTTP, whose headers repeat parts of the body.
	streamable bool
	reply      *reply // set where an HTTP server's response is mirrored
}

// A scope says who shares a relay's ids.
type scope int

const (
	oneStream  scope = iota // one client on one connection, which must keep its own ids apart
	oneSession              // one client's concurrent POSTs
	manyClients
)

// A relay pairs requests with their responses on one link.
type relay struct {
	*conversation
	link  link
	scope scope
	home  sink // for what belongs to no request

	open   map[string]*exchange
	tokens map[string]*exchange // by the key of the progress token that the server sees
	// spent has the ids of requests that were given up, but may yet be answered.
	// A request that reuses one is renamed, or it would get that answer unjudged.
	spent   map[string]struct{}
	renamed int
	serial  int
	listed  bool // among its conversation's relays

	owed  int           // responses that the server awaits from the client
	asked chan struct{} // if not nil, closed when owed rises
}

// An exchange is a request that is not yet answered.
//
// Until it is sent, it belongs to the goroutine that will send it. From then
// on, whoever removes it from its relay must end it.
type exchange struct {
	relay    *relay
	from     *peer
	sink     sink
	serial   int
	method   string
	revision string

	id, token         []byte   // as the client wrote them
	newID, newToken   []byte   // what the server sees instead, if anything
	shortID           [16]byte // holds most ids
	key               string   // of id
	openKey, tokenKey string   // of the id and the token that the server sees

	call    *call
	task    string
	private func(*wire.Message) // gets the response to a request of our own, or nil
	// What the request asked for.
	firstPage, wantsLogs, wantsChanges, wantsTask bool

	open            bool // it is in its relay's table
	sent, cancelled bool
	stop            func(error) // interrupts whatever it waits for
	unlisten        func()
	parked          *time.Timer // set while the client may come back for the response
	lastEvent       string
	progress        float64 // the last that we made up; 0 if none
}

// lose ends the conversation, as its server has gone.
func (r *relay) lose(reason string) {
	if _, returned := r.home.(*stdio); !returned { // ServeStdio returns it
		r.Log.Warn().Msg(reason)
	}
	r.close(unavailable(reason), recorder.StatusCrashed)
}

// begin opens an exchange for a request.
func (r *relay) begin(from *peer, m *wire.Message, private func(*wire.Message)) (*exchange, *fault) {
	x := &exchange{
		relay: r, from: from, sink: from.sink, method: m.Method, private: private,
		key: wire.Key(m.ID), tokenKey: wire.Key(m.MetaToken),
		firstPage: wire.IsNull(m.Cursor), wantsLogs: m.LogLevel != nil, wantsTask: !wire.IsNull(m.Task),
	}
	x.id, x.openKey = append(x.shortID[:0], m.ID...), x.key
	stated := wire.String(m.MetaVersion)
	if stated == "" && from.streamable {
		stated = from.header.Get(headerVersion)
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	x.revision = cmp.Or(stated, r.revision)
	if r.closed != nil {
		return nil, r.closed
	}
	if r.exchanges >= maxInFlight {
		return nil, &fault{code: codeBusy, text: fmt.Sprintf("%d requests await the server's answer, which is the limit", maxInFlight)}
	}
	other := r.find(x.key)
	if other != nil && r.scope == oneStream {
		if !other.cancelled {
			return nil, badRequest(wire.CodeInvalidRequest, "duplicate id: a request with this id is still in flight")
		}
		other.sink = nowhere{} // a late answer would be taken for this request's
	}
	if _, spent := r.spent[x.key]; spent || r.open[x.key] != nil {
		x.newID = r.newID()
		x.openKey = wire.Key(x.newID)
		r.renamed++
	}
	if x.tokenKey != "" {
		x.token = bytes.Clone(m.MetaToken)
		if r.tokens[x.tokenKey] != nil && r.scope != oneStream {
			x.newToken = r.newID()
			x.tokenKey = wire.Key(x.newToken)
		}
		if r.tokens == nil {
			r.tokens = map[string]*exchange{}
		}
		r.tokens[x.tokenKey] = x
	}
	if !r.listed {
		r.listed, r.relays[r] = true, struct{}{}
	}
	r.serial++
	r.exchanges++
	x.serial = r.serial
	if r.open == nil {
		r.open = map[string]*exchange{}
	}
	r.open[x.openKey], x.open = x, true
	return x, nil
}

// find returns an open exchange by the client's id, a live one if there is one.
func (r *relay) find(key string) *exchange {
	found := r.open[key]
	if r.renamed > 0 && (found == nil || found.cancelled) {
		for _, x := range r.open {
			if x.key == key && (found == nil || !x.cancelled) {
				found = x
			}
		}
	}
	return found
}

// remove reports whether x was still open. The caller holds r.mu.
func (r *relay) remove(x *exchange, unanswered bool) bool {
	if !x.open {
		return false
	}
	delete(r.open, x.openKey)
	x.open = false
	if x.tokenKey != "" && r.tokens[x.tokenKey] == x {
		delete(r.tokens, x.tokenKey)
	}
	r.exchanges--
	if len(r.open) == 0 && r.scope != oneStream {
		r.listed = false
		delete(r.relays, r)
	}
	if x.unlisten != nil {
		x.unlisten()
	}
	if x.parked != nil {
		x.parked.Stop()
	}
	if x.newID != nil {
		r.renamed--
	} else if unanswered && x.sent {
		r.spend(x.key)
	}
	return true
}

func (r *relay) spend(key string) {
	if r.spent == nil {
		r.spent = map[string]struct{}{}
	}
	for old := range r.spent {
		if len(r.spent) < 4*maxInFlight {
			break
		}
		delete(r.spent, old)
	}
	r.spent[key] = struct{}{}
}

// take removes an exchange that the server has not answered, and reports whether it was open.
func (x *exchange) take() bool {
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	return x.relay.remove(x, true)
}

func (x *exchange) isOpen() bool {
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	return x.open
}

// to returns the exchange's sink, which may change while it is open.
func (x *exchange) to() sink {
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	return x.sink
}

// context returns a context that also ends if the exchange is cancelled or interrupted.
func (x *exchange) context(parent context.Context) (context.Context, context.CancelCauseFunc) {
	ctx, stop := context.WithCancelCause(parent)
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	switch r := x.relay; {
	case r.closed != nil:
		stop(r.closed)
	case !x.open, x.cancelled && !x.sent:
		stop(nil)
	default:
		x.stop = stop
	}
	return ctx, stop
}

// forward sends a request, unless its client has left.
func (x *exchange) forward(out outgoing, edits ...wire.Edit) {
	r := x.relay
	r.mu.Lock()
	closed, left := r.closed, x.cancelled || x.from.ctx.Err() != nil
	x.sent, x.stop = closed == nil && !left, nil
	r.mu.Unlock()
	if left {
		x.abort(nil, recorder.StatusCancelled)
		return
	}
	if closed != nil {
		x.abort(closed, recorder.StatusCrashed)
		return
	}
	m := out.message
	if x.newID != nil {
		edits = append(edits, wire.Edit{Old: m.ID, New: x.newID})
	}
	if x.newToken != nil {
		edits = append(edits, wire.Edit{Old: m.MetaToken, New: x.newToken})
	}
	out.data, out.from, out.exchange = wire.Splice(m.Raw, edits...), x.from, x
	r.link.send(out)
}

// respond ends an exchange that was never sent, with a response of our own.
func (x *exchange) respond(response []byte, f frame) {
	if x.take() {
		x.sink.answer(response, f)
	}
}

// abort ends an exchange, if it is still open, without the server's response.
// If why is nil, the client gets none either.
func (x *exchange) abort(why *fault, status recorder.Status) {
	if x.take() {
		x.record(status)
		x.fail(why)
	}
}

func (x *exchange) record(status recorder.Status) {
	if x.cancelled {
		status = recorder.StatusCancelled
	}
	if x.call != nil {
		x.call.finish(enforce.Result{Status: status})
	}
}

func (x *exchange) fail(why *fault) {
	switch {
	case x.private != nil:
		x.private(nil)
	case why == nil || x.cancelled:
		x.sink.answer(nil, frame{})
	default:
		x.sink.answer(wire.Failure(x.id, why.object()), frame{status: cmp.Or(why.status, statusOf(x.revision, why.code))})
	}
	if x.sent && x.stop != nil {
		x.stop(nil)
	}
}
