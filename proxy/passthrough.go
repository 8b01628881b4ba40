package proxy

import (
	"context"
	"io"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A passage is the link of one HTTP request to an HTTP server. Sessions, statuses
// and event ids are the server's own, and so are the ids of concurrent POSTs.
type passage struct {
	*visit
	relay   *relay
	session *session // nil for an initialize, until the server names one
	// fellBack is set if the server turned out to need the 2024-11-05 transport.
	fellBack bool
}

func (*passage) close(time.Duration) {}

// join returns the request's session, or answers the request and returns nil.
func (v *visit) join() *session {
	if s := v.find(); s != nil {
		return s
	}
	// A session that we do not know is from before a restart, or from another
	// replica. It can be taken up only where there is no owner to protect.
	client := v.from.client
	if client.Session != "" && (client.Caller != "" || slices.ContainsFunc(v.all(), func(s *session) bool {
		return s.client.Session == client.Session && (s.caller != "" || s.onStream)
	})) {
		v.noSession()
		return nil
	}
	return v.open(client, false)
}

// passPost reports false if the request has to be bridged after all.
func (v *visit) passPost(p parcel) bool {
	l := &passage{visit: v, relay: &relay{home: v.reply, scope: oneSession}}
	if p.message != nil && p.message.Method == methodInitialize && v.from.client.Session == "" {
		l.relay.conversation = v.core.newConversation(v.from.client.Caller)
	} else if l.session = v.join(); l.session != nil {
		l.relay.conversation = l.session.conversation
	} else {
		return true
	}
	if v.from.client.Session == "" {
		l.relay.scope = manyClients
	}
	l.relay.link, v.from.reply = l, v.reply
	if l.relay.accept(v.from, p); l.fellBack {
		v.from.reply = nil
	} else {
		v.await(p)
	}
	if l.session != nil {
		v.release(l.session)
	} else {
		l.relay.end()
	}
	return !l.fellBack
}

// forwarded returns the headers of a client's that the server gets. The client's
// credentials are for us, and anything unknown might be one.
func forwarded(from *peer) http.Header {
	header := make(http.Header, len(from.header))
	session := from.client.Session // the one that was checked, whatever else the request names
	if session != "" {
		header[headerSession] = []string{session}
	}
	for name, values := range from.header {
		switch name {
		case headerSession:
		case headerLastEvent:
			if session != "" || from.client.Caller == "" { // else the stream could be another caller's
				header[name] = values
			}
		case "Accept", "Accept-Language", "User-Agent", "Baggage", headerTraceparent, headerTracestate:
			header[name] = values
		default:
			if strings.HasPrefix(name, "Mcp-") {
				header[name] = values
			}
		}
	}
	return header
}

func (l *passage) send(out outgoing) {
	r, x, ctx := l.relay, out.exchange, out.from.ctx
	header := forwarded(out.from)
	if out.traceparent != "" {
		header.Set(headerTraceparent, out.traceparent)
	}
	if x != nil {
		var stop context.CancelCauseFunc
		ctx, stop = x.context(ctx)
		defer stop(nil)
		if x.private != nil {
			header.Set("Accept", typeJSON+", "+typeStream)
		}
	}
	body := lend(out.data)
	defer body.end()
	r.post(ctx, l, posting{to: r.remote.url, header: header, body: body, exchange: x, mirrored: out.from.reply != nil})
}

func (l *passage) began(_ context.Context, p posting, response *http.Response) *stream {
	x := p.exchange
	if x != nil && x.method == methodInitialize && l.opened(x, response) {
		return nil
	}
	s := &stream{via: x}
	if p.mirrored {
		l.mirror(response)
		s.mirror = l.reply
	}
	switch {
	case x == nil:
		if p.mirrored || response.StatusCode >= 400 {
			l.passStatus(response, nil)
		}
	case x.private != nil:
		return s
	case l.expired(response):
		l.passStatus(response, x)
		x.abort(unanswered(response, ""), recorder.StatusError)
	default:
		s.body = l.reply.meter(response)
		return s
	}
	l.watchSession(response)
	return nil
}

func (l *passage) ended(_ context.Context, p posting, response *http.Response, _ *stream, text string) {
	x := p.exchange
	switch {
	case !x.isOpen():
	case x.park(response.StatusCode == http.StatusAccepted):
		if isStream(response) || !l.reply.text(response.StatusCode, "") {
			l.reply.answer(nil, frame{})
		}
	case x.from.ctx.Err() != nil:
		x.left()
	case x.take():
		x.record(statusOfUnanswered(response))
		if !p.mirrored || response.StatusCode < 400 || !l.reply.text(response.StatusCode, text) {
			x.fail(unanswered(response, text))
		}
	}
}

func (l *passage) failed(x *exchange, why *fault) {
	why.status = http.StatusBadGateway
	switch {
	case x == nil:
		l.reply.text(why.status, "Gatekeeper: "+why.text)
	case x.from.ctx.Err() != nil:
		x.left()
	default:
		x.abort(why, recorder.StatusCrashed)
	}
}

// left ends a forwarded request whose client has hung up. Only without sessions does that cancel it.
func (x *exchange) left() {
	if isStateless(x.revision) {
		x.abort(nil, recorder.StatusCancelled)
	} else {
		x.abort(nil, recorder.StatusUnknown)
	}
}

// opened takes note of the answer to an initialize, and reports whether it is not to be passed on.
func (l *passage) opened(x *exchange, response *http.Response) bool {
	if l.session != nil {
		return false
	}
	if mayBeLegacy(response.StatusCode) {
		if s := l.relay.openLegacy(x.from.ctx); s != nil {
			s.close()
			l.legacy.Store(true)
			l.fellBack = x.take()
			return true
		}
	}
	client := l.from.client
	if client.Session = response.Header.Get(headerSession); client.Session == "" || response.StatusCode >= 300 {
		return false
	}
	var problem string
	if l.session, problem = l.register(client, false, l.relay.conversation); l.session == nil {
		x.abort(&fault{codeBusy, problem, http.StatusServiceUnavailable}, "")
	}
	return l.session == nil
}

func (l *passage) expired(response *http.Response) bool {
	return response.StatusCode == http.StatusNotFound && l.from.client.Session != "" && !isStateless(l.from.header.Get(headerVersion))
}

// watchSession ends our side of a session that the server has ended.
func (l *passage) watchSession(response *http.Response) {
	deleted := l.request.Method == http.MethodDelete && response.StatusCode < 300
	if l.from.client.Session != "" && (deleted || l.expired(response) && l.request.Method != http.MethodGet) {
		go l.end(l.session, "the session has ended")
	}
}

// mirror gives the client's response the status and the headers of the server's.
func (l *passage) mirror(response *http.Response) {
	status := response.StatusCode
	if status == http.StatusUnauthorized && l.relay.caller != "" {
		status = http.StatusBadGateway // it is our credentials that failed, not the caller's
		response.StatusCode, response.Header["Www-Authenticate"] = status, nil
	}
	l.reply.mirror(status, isStream(response), func(header http.Header) {
		for name, values := range response.Header {
			if strings.HasPrefix(name, "Mcp-") || name == "Retry-After" || name == "Allow" || name == "Www-Authenticate" {
				header[name] = values
			}
		}
	})
}

func isStream(response *http.Response) bool {
	return response.StatusCode < 300 && mediaType(response.Header) == typeStream
}

// passStatus passes on a response that is not to have a result in it.
func (l *passage) passStatus(response *http.Response, x *exchange) {
	var body []byte
	if !isStream(response) {
		body, _ = io.ReadAll(io.LimitReader(response.Body, 64<<10)) // the status says enough without it
	}
	s := l.core.scanner(false)
	defer l.core.scratch.Put(s)
	switch m := &s.message; {
	case response.StatusCode < 400:
		l.reply.text(response.StatusCode, "")
	case s.Scan(body, m) == nil && m.Error != nil:
		l.reply.answer(screenError(l.relay.authors(x), m), frame{status: response.StatusCode})
	default:
		l.reply.text(response.StatusCode, l.relay.errorText(response, body, x))
	}
}

// passOther passes on a GET or a DELETE.
func (v *visit) passOther() {
	s := v.join()
	if s == nil {
		return
	}
	defer v.release(s)
	home := resumption{v.reply, v.request.Header.Get(headerLastEvent)}
	l := &passage{visit: v, session: s, relay: &relay{conversation: s.conversation, home: home}}
	l.relay.link = l
	ctx, cancel := context.WithCancel(v.from.ctx)
	defer cancel()
	if v.request.Method == http.MethodGet {
		defer context.AfterFunc(s.ctx, cancel)()
	}
	changed := s.Gate(s.caller).Changed()
	response, err := s.remote.do(ctx, v.request.Method, s.remote.url, forwarded(v.from), nil)
	if err != nil {
		l.failed(nil, unreachable(err))
		return
	}
	defer response.Body.Close()
	defer l.watchSession(response)
	if l.mirror(response); !isStream(response) || v.request.Method != http.MethodGet {
		l.passStatus(response, nil)
		return
	}
	v.reply.linger()
	go s.announce(ctx, changed, v.reply, nil)
	body := v.reply.meter(response)
	l.relay.readStream(response, &stream{mirror: v.reply, body: body})
}
