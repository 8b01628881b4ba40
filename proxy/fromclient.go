package proxy

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A parcel is what a client sent in one piece, checked: a message, or a batch.
type parcel struct {
	raw     []byte
	message *wire.Message
	batch   []*wire.Message
}

// requests counts the responses that the parcel asks for.
func (p parcel) requests() (n int) {
	if p.message != nil && p.message.IsRequest() {
		return 1
	}
	for _, m := range p.batch {
		if m.IsRequest() {
			n++
		}
	}
	return n
}

// unpack checks what a client sent. The parcel is valid as long as s and data are.
func (s *scratch) unpack(data []byte, header http.Header) (parcel, *fault) {
	p := parcel{raw: data}
	if data = wire.Trim(data); !wire.IsBatch(data) {
		p.message = &s.message
		return p, s.vet(data, p.message, header)
	}
	members, err := s.Batch(data, maxBatch)
	if err != nil {
		return p, badRequest(err.Code, err.Reason)
	}
	for i, member := range members {
		m := new(wire.Message)
		why := s.vet(member, m, header)
		if why == nil && (m.Method == methodInitialize || m.MetaVersion != nil) {
			why = badRequest(wire.CodeInvalidRequest, "this request cannot be part of a batch")
		}
		if why != nil {
			return p, badRequest(why.code, fmt.Sprintf("the batch was refused whole: message %d: %s", i+1, why.text))
		}
		p.batch = append(p.batch, m)
	}
	return p, nil
}

// vet scans one message, and refuses it if the server might read it otherwise than we do.
func (s *scratch) vet(data []byte, m *wire.Message, header http.Header) *fault {
	if err := s.Scan(data, m); err != nil {
		return badRequest(err.Code, err.Reason)
	}
	if !isRead(m.Method) {
		bare, _, _ := strings.Cut(m.Method, "\x00")
		if bare = jsonwalk.Fold(strings.TrimFunc(bare, isBlank)); isRead(bare) {
			return badRequest(wire.CodeInvalidRequest, fmt.Sprintf("ambiguous message: the method differs from %q only in case or spacing", bare))
		}
		return checkHeaders(header, m)
	}
	switch {
	case m.Unclear != nil:
		return badRequest(m.Unclear.Code, m.Unclear.Reason)
	case m.ID == nil && m.Method != noteCancelled:
		return badRequest(wire.CodeInvalidRequest, "a "+m.Method+" request needs an id")
	case !wire.IsNull(m.Params) && !wire.IsObject(m.Params):
		return badRequest(wire.CodeInvalidParams, "params must be an object")
	}
	if isCall(m.Method) {
		if problem := checkCall(m); problem != "" {
			return badRequest(wire.CodeInvalidParams, problem)
		}
	}
	return checkHeaders(header, m)
}

func isBlank(r rune) bool { return unicode.IsSpace(r) || !unicode.IsGraphic(r) }

// checkCall returns what is wrong with a call's parameters, or "".
func checkCall(m *wire.Message) string {
	if m.Method == methodResource {
		if wire.String(m.URI) == "" {
			return "params.uri must be a string"
		}
	} else if name := m.Called; name == "" || len(name) > maxName {
		return "params.name must be a string of 1 to 1024 bytes"
	} else if strings.ContainsFunc(name, unicode.IsControl) || strings.TrimSpace(name) != name {
		return "ambiguous message: params.name has a control character, or space around it"
	}
	switch {
	case !wire.IsNull(m.Arguments) && !wire.IsObject(m.Arguments):
		return "params.arguments must be an object"
	case !wire.IsNull(m.Meta) && !wire.IsObject(m.Meta):
		return "params._meta must be an object"
	case !wire.IsNull(m.RequestState) && m.RequestState[0] != '"':
		return "params.requestState must be a string"
	}
	return ""
}

// reject records a message that is refused unread, and answers it.
func (p *core) reject(from *peer, data []byte, sketch *wire.Sketch, why *fault) {
	p.recordReject(from.client, why.text, data)
	if sketch == nil {
		sketch = wire.SketchOf(data)
	}
	id := sketch.ID()
	if sketch.HasOutcome && !sketch.HasMethod {
		id = nil // one of the server's ids, which could be taken for one of the client's
	}
	from.sink.answer(wire.Failure(id, why.object()), frame{status: why.status})
}

func (p *core) recordReject(client Client, reason string, data []byte) {
	p.Log.Warn().Msg("refused a message from the client: " + reason)
	run, release, err := p.Run(client)
	if err != nil {
		p.Log.Error().Err(err).Msg("the refusal could not be recorded")
		return
	}
	defer release()
	run.Reject(p.Server.Name, client.Caller, reason, data)
}

func tooLarge(excess *wire.TooLarge) *fault {
	return &fault{wire.CodeInvalidRequest, excess.Error(), http.StatusRequestEntityTooLarge}
}

// refuse is reject on a connection. If the message was a response that the
// server awaits, the server gets an error in its place.
func (r *relay) refuse(from *peer, data []byte, sketch *wire.Sketch, why *fault) {
	r.reject(from, data, sketch, why)
	r.mu.Lock()
	owed := r.owed > 0
	r.mu.Unlock()
	if id := sketch.ID(); owed && id != nil && sketch.HasOutcome && !sketch.HasMethod {
		r.pass(from, &wire.Message{Raw: wire.Failure(id, why.object())})
	}
}

// accept handles a parcel. Each of its requests is answered on from.sink, maybe later.
func (r *relay) accept(from *peer, p parcel) {
	if p.message != nil {
		r.acceptOne(from, p.message)
		return
	}
	r.mu.Lock()
	revision := max(r.revision, from.header.Get(headerVersion))
	r.mu.Unlock()
	if revision > revisionBatches {
		r.reject(from, p.raw, nil, badRequest(wire.CodeInvalidRequest, "the batch was refused whole: revisions after "+revisionBatches+" have no batches"))
		return
	}
	members := *from
	members.sink, members.reply = &gather{sink: from.sink, missing: p.requests(), limit: r.MaxMessage}, nil
	for _, m := range p.batch {
		r.acceptOne(&members, m)
	}
}

func (r *relay) acceptOne(from *peer, m *wire.Message) {
	switch {
	case m.IsRequest():
		r.request(from, m)
	case m.Method == noteCancelled:
		r.cancel(from, m)
	case m.IsResponse() && r.answersUs(m):
	default:
		r.pass(from, m)
	}
}

// pass forwards a notification or a response.
func (r *relay) pass(from *peer, m *wire.Message) {
	r.mu.Lock()
	if m.IsResponse() && r.owed > 0 {
		r.owed--
	}
	closed := r.closed != nil
	r.mu.Unlock()
	if !closed {
		r.link.send(outgoing{data: m.Raw, message: m, from: from})
	}
}

func (r *relay) request(from *peer, m *wire.Message) {
	x, why := r.begin(from, m, nil)
	if why != nil {
		if why.code == wire.CodeInvalidRequest {
			r.recordReject(from.client, why.text, m.Raw)
		}
		from.sink.answer(wire.Failure(m.ID, why.object()), frame{status: why.status})
		return
	}
	switch {
	case isCall(m.Method):
		x.startCall(m)
		return
	case isAboutTask(m.Method):
		if x.task = wire.String(m.TaskID); r.caller != "" && r.task(x.task) == nil {
			x.refuse(m, &fault{code: wire.CodeInvalidParams, text: "this caller has no such task"})
			return
		}
	case m.Method == methodListen:
		x.wantsChanges = string(wire.Member(m.Subscribed, "toolsListChanged")) == "true"
	case m.Method == methodInitialize:
		r.mu.Lock()
		r.elicits, r.agent = showsForms(m.Capabilities), nameIn(m.Client)
		r.mu.Unlock()
	}
	x.forward(outgoing{message: m})
}

// refuse ends an exchange whose request turned out to be unacceptable, on the record.
func (x *exchange) refuse(m *wire.Message, why *fault) {
	x.relay.recordReject(x.from.client, why.text, m.Raw)
	x.abort(why, "")
}

// cancel handles a client's notifications/cancelled.
func (r *relay) cancel(from *peer, m *wire.Message) {
	var sent []*exchange
	key, matches := wire.Key(m.RequestID), 0
	r.mu.Lock()
	r.each(func(x *exchange) {
		if x.key != key || x.cancelled || x.private != nil {
			return
		}
		if matches++; x.sent {
			sent = append(sent, x)
		} else if x.cancelled = true; x.stop != nil {
			x.stop(nil)
		}
	})
	r.mu.Unlock()
	if matches > 0 && len(sent) == 0 {
		return // the server never saw the request
	}
	if r.scope == manyClients {
		// The id could be another client's. Giving up a held call for that is safe, but no more.
		if r.remote != nil {
			r.pass(from, m)
		}
		return
	}
	if len(sent) == 1 {
		x := sent[0]
		if x.cancelSent(); isStateless(x.revision) && r.remote != nil && r.scope == oneStream {
			x.abort(nil, recorder.StatusCancelled) // hanging up is the only way to say so
			return
		}
		if x.newID != nil {
			m.Raw = wire.Splice(m.Raw, wire.Edit{Old: m.RequestID, New: x.newID})
		}
	}
	r.pass(from, m)
}

// cancelSent marks a forwarded request as cancelled, and reports whether it was
// open. It stays so for a moment, to record a result that is already on its way.
func (x *exchange) cancelSent() bool {
	r := x.relay
	r.mu.Lock()
	defer r.mu.Unlock()
	if !x.sent || x.cancelled || !x.open {
		return false
	}
	if x.cancelled = true; x.parked != nil {
		x.parked.Stop()
	}
	x.parked = time.AfterFunc(time.Second, func() { x.abort(nil, recorder.StatusCancelled) })
	return true
}

// hangUp cancels the stateless requests of a client that closed its POST.
func (r *relay) hangUp(from *peer) {
	var left []*exchange
	r.mu.Lock()
	for _, x := range r.open {
		if x.from == from && isStateless(x.revision) {
			left = append(left, x)
		}
	}
	r.mu.Unlock()
	for _, x := range left {
		if x.cancelSent() {
			id := x.id
			if x.newID != nil {
				id = x.newID
			}
			note := wire.Request(nil, noteCancelled, fmt.Appendf(nil, `{"requestId":%s,"reason":"the client closed the request"}`, id))
			r.pass(from, &wire.Message{Raw: note, Method: noteCancelled})
		}
	}
}

// faultOf returns the fault that a context's cause or an error holds, or nil.
func faultOf(err error) *fault {
	why, _ := errors.AsType[*fault](err)
	return why
}
