package proxy

import (
	"cmp"
	"context"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An exchange is a request that is not yet answered.
//
// Until it is sent, it belongs to the goroutine that will send it. From then
// on, whoever removes it from its relay must end it. Each of its parts has its
// own rule for who may write it.
type exchange struct {
	terms
	ids
	topic
	standing
}

// terms say who asked for what. [relay.begin] sets them, and they never change.
type terms struct {
	relay    *relay
	from     *peer
	serial   int // orders a relay's requests
	method   string
	revision string
	private  func(*wire.Message) // gets the response to a request of our own, or nil

	firstPage, wantsLogs, wantsTask bool
}

// ids are a request's id and progress token on each side. [relay.begin] sets them, and they never change.
type ids struct {
	id, token         []byte   // as the client wrote them
	newID, newToken   []byte   // what the server sees instead, if anything
	shortID           [16]byte // holds most ids
	key               string   // of id
	openKey, tokenKey string   // of the id and the token that the server sees
}

// A topic is what a request is about. The goroutine that sends the request
// sets it, and others may read it once they have seen that it was sent.
type topic struct {
	call         *call  // set once the Gate has allowed it
	task         string // the id of the task that it asks about
	wantsChanges bool   // it subscribes to changes of the tool list
}

// A standing is how far an exchange has got. The conversation's lock guards it
// while it is open. After that, it belongs to whoever removed the exchange.
type standing struct {
	open            bool // its relay has it
	sent, cancelled bool
	sink            sink        // where its answer goes
	stop            func(error) // interrupts whatever it waits for
	unlisten        func()      // ends its announcements of policy changes
	parked          *time.Timer // set while the client may come back for the response
	lastEvent       string      // of its stream from the server
	progress        float64     // the last that we made up; 0 if none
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
