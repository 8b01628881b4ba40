package proxy

import (
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"

	"github.com/mark3labs/mcp-go/mcp"

	"github.com/gatekeeper/gatekeeper/proxy/internal/wire"
)

// Where requests cannot pass through, we are the HTTP server: sessions are ours,
// and each has a link of its own to the server.

// querySession names the session in the URL that a 2024-11-05 client posts to.
const querySession = "sessionId"

func (v *visit) bridgePost(p parcel) {
	m, revision := p.message, v.request.Header.Get(headerVersion)
	switch {
	case m != nil && m.Method == methodInitialize && m.MetaVersion == nil:
		v.initialize(p)
	case v.from.client.Session != "":
		v.postInSession(p, revision)
	case m != nil && (isStateless(revision) || m.MetaVersion != nil):
		v.postStateless(p)
	default:
		v.decline(p, badRequest(wire.CodeInvalidRequest, "the "+headerSession+" header is missing; start with initialize"))
	}
}

// decline answers a well-formed message that does not fit the transport.
func (v *visit) decline(p parcel, why *fault) {
	var id []byte
	if p.message != nil && p.message.IsRequest() {
		id = p.message.ID
	}
	v.reply.answer(wire.Failure(id, why.object()), frame{status: why.status})
}

func (v *visit) initialize(p parcel) {
	v.from.client.Session = rand.Text()
	s := v.open(v.from.client, false)
	if s == nil {
		return
	}
	defer v.release(s)
	if r := v.connect(s, oneSession); r != nil {
		v.reply.header(headerSession, s.client.Session)
		v.relayPost(r, p)
	}
	s.mu.Lock()
	agreed := s.revision != ""
	s.mu.Unlock()
	if !agreed {
		go v.end(s, "the handshake failed")
	}
}

func (v *visit) postInSession(p parcel, revision string) {
	s := v.find()
	if s == nil {
		v.noSession()
		return
	}
	defer v.release(s)
	s.mu.Lock()
	agreed := s.revision
	s.mu.Unlock()
	if revision != "" && revision != agreed && !slices.Contains(mcp.ValidProtocolVersions, revision) {
		v.decline(p, badRequest(wire.CodeInvalidRequest, "the "+headerVersion+" header names no known revision"))
	} else if r := v.connect(s, oneSession); r != nil {
		v.relayPost(r, p)
	}
}

// postStateless uses one link for all the requests of a caller and run.
func (v *visit) postStateless(p parcel) {
	// On stdio these two would look like the start of a session, which all clients would share.
	if m := p.message; m.Method == methodInitialize {
		v.decline(p, &fault{wire.CodeMethodNotFound, "this revision has no initialize", http.StatusNotFound})
		return
	} else if m.IsRequest() && wire.String(m.MetaVersion) == "" {
		v.decline(p, badRequest(wire.CodeInvalidParams, "params._meta lacks "+wire.KeyVersion))
		return
	}
	s := v.open(v.from.client, false)
	if s == nil {
		return
	}
	defer v.release(s)
	if r := v.connect(s, manyClients); r != nil {
		v.relayPost(r, p)
	}
}

func (v *visit) relayPost(r *relay, p parcel) {
	// An early stream has status 200, and a stateless server's first answer may need another.
	if p.requests() > 0 {
		delay := firstByte
		if r.scope == manyClients && !isCall(p.message.Method) {
			delay = heartbeat
		}
		v.reply.beatAfter(delay)
	}
	v.reply.shared = r.scope == manyClients
	r.accept(v.from, p)
	if v.await(p); v.from.ctx.Err() != nil {
		r.hangUp(v.from)
	}
}

func (v *visit) bridgeGet() {
	s := v.find()
	if s == nil {
		v.noSession()
		return
	}
	defer v.release(s)
	if !v.reply.canStream {
		v.reply.text(http.StatusNotAcceptable, "A GET must accept "+typeStream+".")
		return
	}
	s.box.attach(v.reply, nil)
	v.stay(s)
}

// stay keeps a GET stream open for as long as both ends are there.
func (v *visit) stay(s *session) {
	select {
	case <-v.reply.done:
	case <-v.from.ctx.Done():
	case <-s.ctx.Done():
	}
}

// openStream starts a session of the 2024-11-05 transport, which lasts as long as this GET.
func (v *visit) openStream() {
	v.from.client.Session = rand.Text()
	s := v.open(v.from.client, true)
	if s == nil {
		return
	}
	endpoint := url.URL{Path: v.request.URL.Path, RawQuery: querySession + "=" + s.client.Session}
	if original, err := url.ParseRequestURI(v.request.RequestURI); err == nil {
		endpoint.Path = original.Path // a router may have stripped a prefix
	}
	s.box.attach(v.reply, []byte(endpoint.String()))
	v.stay(s)
	v.release(s)
	v.end(s, "the client closed its event stream")
}

func (v *visit) postToStream(p parcel) {
	s := v.find()
	if s == nil {
		v.noSession()
		return
	}
	defer v.release(s)
	if r := v.connect(s, oneStream); r != nil {
		from := *v.from
		if from.ctx, from.sink = s.ctx, &s.box; from.client.Run == "" {
			from.client.Run = s.client.Run
		}
		r.accept(&from, p)
		v.reply.text(http.StatusAccepted, "")
	}
}
