package proxy

import (
	"context"
	"net/http"
	"net/url"
)

// A posting is one message for an HTTP server.
type posting struct {
	to       *url.URL
	header   http.Header
	body     *loan
	exchange *exchange // nil unless it is a request
	mirrored bool      // the client's response repeats the server's
}

// A poster is a link to an HTTP server. It deals with what depends on who keeps
// the session: the client, for a [passage], or we, for a [dialer].
type poster interface {
	// failed deals with a message that did not reach the server, or got no headers back.
	failed(x *exchange, why *fault)
	// began sees the status and the headers. It returns how to read the body, or
	// nil if it has dealt with the whole response.
	began(ctx context.Context, p posting, response *http.Response) *stream
	// ended follows the body. It ends the exchange, if that is open and its answer
	// cannot come another way. text is what may be shown of a body that was not JSON-RPC.
	ended(ctx context.Context, p posting, response *http.Response, s *stream, text string)
}

// post sends one message, and relays what comes back.
func (r *relay) post(ctx context.Context, by poster, p posting) {
	response, err := r.remote.do(ctx, http.MethodPost, p.to, p.header, p.body)
	if err != nil {
		by.failed(p.exchange, unreachable(err))
		return
	}
	defer response.Body.Close()
	s := by.began(ctx, p, response)
	if s == nil {
		return
	}
	text := ""
	if isStream(response) {
		r.readStream(response, s)
	} else if p.exchange != nil || response.StatusCode >= 400 {
		text = r.readBody(response, p.exchange)
	}
	by.ended(ctx, p, response, s, text)
}
