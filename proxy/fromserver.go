package proxy

import (
	"bytes"
	"cmp"
	"context"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// receive handles what the server sent in one piece, and reports whether that
// was JSON-RPC at all. via is the exchange on whose HTTP response it came, if any.
func (r *relay) receive(data []byte, via *exchange, f frame) bool {
	s := r.scanner(false)
	defer r.scratch.Put(s)
	return r.receiveWith(s, data, via, f)
}

func (r *relay) receiveWith(s *scratch, data []byte, via *exchange, f frame) bool {
	if data = wire.Trim(data); !wire.IsBatch(data) {
		return r.receiveOne(s, data, via, f)
	}
	members, _ := s.Batch(data, maxInFlight) // none if it is malformed
	some := false
	for _, member := range members {
		some = r.receiveOne(s, member, via, f) || some
	}
	return some
}

func (r *relay) receiveOne(s *scratch, data []byte, via *exchange, f frame) bool {
	m := &s.message
	if err := s.Scan(data, m); err != nil {
		return r.unusable(wire.SketchOf(data), err.Reason)
	}
	if m.IsResponse() {
		r.response(m, via, f)
	} else {
		r.notice(m, via, f)
	}
	return true
}

// unusable drops a message of the server's, and fails the request that it
// answers. It reports whether the message was meant as JSON-RPC.
func (r *relay) unusable(sketch *wire.Sketch, reason string) bool {
	var x *exchange
	if id := sketch.ID(); id != nil && sketch.HasOutcome {
		r.mu.Lock()
		x = r.awaiting(wire.Key(id))
		r.mu.Unlock()
	}
	if x == nil && !sketch.HasVersion {
		return false
	}
	r.Log.Warn().Msg("dropped a message from the server: " + reason)
	if x != nil {
		x.abort(unusableResponse(reason), recorder.StatusUnknown)
	}
	return true
}

// overflow does not wait for the end of a message that is too large. It fails
// the request that this answers, if the start of it tells which.
func (r *relay) overflow(excess *wire.TooLarge) {
	r.Log.Warn().Msg("discarding what the server is sending: " + excess.Error())
	r.mu.Lock()
	x := r.awaiting(wire.Key(excess.Sketch.Answers()))
	r.mu.Unlock()
	if x != nil {
		x.abort(unusableResponse(excess.Error()), recorder.StatusUnknown)
	}
}

func unusableResponse(reason string) *fault {
	return unavailable("the server's response was refused: " + reason)
}

// keyOf is [wire.Key], without a copy for the plain integer of an open request. The caller holds r.mu.
func (r *relay) keyOf(id []byte) string {
	if x := r.open[string(id)]; x != nil && id[0] != '"' {
		return x.openKey
	}
	return wire.Key(id)
}

// awaiting returns the exchange that a response with this key answers. The caller holds r.mu.
func (r *relay) awaiting(key string) *exchange {
	if x := r.open[key]; x != nil && x.sent {
		return x
	}
	// A server that reads numbers as floats gives back a large id rounded.
	if rounded, err := strconv.ParseFloat(key, 64); err == nil && math.Abs(rounded) >= 1<<53 {
		for _, x := range r.open {
			if f, err := strconv.ParseFloat(x.openKey, 64); err == nil && f == rounded && x.sent {
				return x
			}
		}
	}
	return nil
}

// response delivers a response. One that answers no open request is dropped: a
// client might match it more loosely than we do, and so get a result unjudged.
func (r *relay) response(m *wire.Message, via *exchange, f frame) {
	r.mu.Lock()
	key := r.keyOf(m.ID)
	x := r.awaiting(key)
	if x == nil && via != nil && m.Error != nil {
		x = via // it can be about nothing else
	}
	if x == nil && via == nil {
		x = r.resumed(key, m.Raw)
	}
	open := x != nil && x.relay.remove(x, false)
	if !open {
		delete(r.spent, key)
	}
	r.mu.Unlock()

	switch {
	case open && x.private != nil:
		x.private(m)
	case open:
		delivered := x.deliverable(m)
		if f.resumable {
			r.remember(m.Raw, delivered)
		}
		if m.Error != nil && f.status == 0 {
			f.status = statusOf(x.revision, integer(m.Code))
		}
		x.sink.answer(delivered, f)
	case key == "" && r.scope == oneStream && via == nil:
		r.home.send(screenError(r.authors(nil), m), f)
	case !r.replay(m.Raw, f):
		r.Log.Debug().Msg("dropped a response that no request awaits")
	}
}

// deliverable returns what the client is to get of the response that ended x.
func (x *exchange) deliverable(m *wire.Message) []byte {
	var edits []wire.Edit
	var failure []byte
	switch {
	case x.call != nil:
		edits, failure = x.endCall(m)
	case x.method == methodTaskResult:
		edits, failure = x.relay.taskResult(x.task, m)
	case m.Error != nil && isAboutTask(x.method):
		edits, failure = x.relay.taskError(x.task, m)
	case m.Result == nil:
	case m.Unclear != nil && isRead(x.method):
		failure = unusableResponse(m.Unclear.Reason).object()
	case x.method == methodList:
		edits = x.filterTools(m)
	case x.method == methodTaskList:
		edits = x.relay.filterTasks(m)
	case isAboutTask(x.method):
		edits, failure = x.relay.taskState(x.task, m.Result, m)
	case x.method == methodInitialize:
		x.relay.mu.Lock()
		x.relay.revision = wire.String(m.Version)
		x.relay.mu.Unlock()
	case x.method == methodListen && x.newID != nil && m.Subscription != nil:
		edits = []wire.Edit{{Old: m.Subscription, New: x.id}}
	}
	if failure != nil {
		return wire.Failure(x.id, failure)
	}
	// An HTTP client knows an error with a null id by the POST that it answers.
	if mirrored := x.from.reply != nil && wire.IsNull(m.ID); !mirrored && string(m.ID) != string(x.id) && wire.Key(m.ID) != x.key {
		edits = append(edits, wire.Set(bytes.TrimSpace(m.Raw), m.ID, "id", x.id))
	}
	return wire.Splice(m.Raw, edits...)
}

// notice delivers a notification or a request of the server's.
func (r *relay) notice(m *wire.Message, via *exchange, f frame) {
	if m = r.screenNotice(m, via); m == nil {
		return
	}
	var edits []wire.Edit
	r.mu.Lock()
	var x *exchange
	switch {
	case m.IsRequest():
		if r.owed++; r.asked != nil {
			close(r.asked)
			r.asked = nil
		}
	case m.Method == noteProgress:
		if x = r.tokens[wire.Key(m.Token)]; x != nil {
			edits = x.progressEdits(m)
		}
	case m.Method == noteCancelled:
		// A stateless server sends no requests, so it can only mean a subscription.
		if x = r.open[wire.Key(m.RequestID)]; x == nil || x.method != methodListen {
			x = nil
		} else if x.newID != nil {
			edits = append(edits, wire.Edit{Old: m.RequestID, New: x.id})
		}
	case m.Method == noteToolsChanged:
		r.catalog.forget()
	}
	if listen := r.open[wire.Key(m.Subscription)]; listen != nil {
		if x = listen; x.newID != nil {
			edits = append(edits, wire.Edit{Old: m.Subscription, New: x.id})
		}
	}
	var sinks []sink
	if x = cmp.Or(x, via); x != nil {
		sinks = []sink{x.sink}
	} else {
		sinks = r.audience(m)
	}
	r.mu.Unlock()

	if x != nil && m.Method == noteAcknowledged {
		defer x.listen()()
	}
	message := wire.Splice(m.Raw, edits...)
	if !slices.ContainsFunc(sinks, func(s sink) bool { return s.send(message, f) }) {
		if box, ok := r.home.(*mailbox); ok {
			box.keep(message)
		}
	}
	if x != nil && x.method == methodListen && m.Method == noteCancelled {
		x.abort(nil, "")
	}
}

// audience returns where to try to send a message that names no request, best
// first. A stdio server does not say which request caused it. The caller holds r.mu.
func (r *relay) audience(m *wire.Message) []sink {
	if r.scope == oneStream {
		return []sink{r.home}
	}
	general := strings.HasSuffix(m.Method, "/list_changed") || m.Method == noteResourceUpdated
	var best *exchange
	candidates := 0
	for _, x := range r.open {
		if !x.sent || x.private != nil || x.method == methodListen || r.scope == manyClients && m.Method == noteLog && !x.wantsLogs {
			continue
		}
		if candidates++; x.from.ctx.Err() == nil && (best == nil || x.outranks(best)) {
			best = x
		}
	}
	switch {
	case r.scope == manyClients:
		named := m.Method == noteProgress || m.Subscription != nil || m.Method == noteTask
		if best == nil || candidates > 1 || general || named {
			return nil // better lost than shown to another client
		}
		return []sink{best.sink}
	case best == nil:
		return []sink{r.home}
	case general:
		return []sink{r.home, best.sink}
	}
	return []sink{best.sink, r.home}
}

// outranks reports whether x is the likelier cause of a message: a call, and then the older.
func (x *exchange) outranks(other *exchange) bool {
	if isCall(x.method) != isCall(other.method) {
		return isCall(x.method)
	}
	return x.serial < other.serial
}

// listen prepares to announce changes of policy on a subscription, and returns
// what starts that. No change is missed between the two.
func (x *exchange) listen() (start func()) {
	r := x.relay
	changed := r.Gate(r.caller).Changed()
	return func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if !x.wantsChanges || x.unlisten != nil || !x.open {
			return
		}
		var ctx context.Context
		ctx, x.unlisten = context.WithCancel(r.ctx)
		go r.announce(ctx, changed, x.sink, x.id)
	}
}
