package proxy

import (
	"bytes"
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/proxy/internal/sse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func unreachable(err error) *fault {
	return unavailable("the request to the server failed: " + plain.Clip(err.Error(), 300))
}

// A stream is what is known of an SSE stream from the server, over its reconnections.
type stream struct {
	via       *exchange // the request that it answers, if any
	mirror    *reply    // if set, gets the ids, comments and empty events too
	body      *download // if set, is told where each message ends
	lastEvent string
	retry     time.Duration
	events    int
}

// readStream is [relay.readEvents] for a response that nothing has read from.
func (r *relay) readStream(response *http.Response, s *stream) {
	r.readEvents(sse.NewReader(response.Body, r.MaxMessage, &r.buffers), s)
}

// readEvents hands a stream's messages to the relay, until it ends.
func (r *relay) readEvents(events *sse.Reader, s *stream) {
	defer events.Free()
	events.Overflow = r.overflow
	var hangUp *time.Timer
	for {
		if hangUp == nil && s.via != nil && s.mirror == nil {
			if hangUp = s.via.hangUpIfAnswered(); hangUp != nil {
				defer hangUp.Stop()
			}
		}
		e, err := events.Next()
		if err != nil {
			return
		}
		s.events++
		s.retry = cmp.Or(e.Retry, s.retry)
		if e.ID != "" {
			if s.lastEvent = e.ID; s.via != nil {
				s.via.sawEvent(e.ID)
			}
		}
		var f frame
		if s.mirror != nil {
			f = frame{head: e.Head, resumable: s.lastEvent != ""}
		}
		// An event of any type is checked, as some clients read them all.
		switch {
		case e.Excess != nil:
			r.unusable(&e.Excess.Sketch, e.Excess.Error())
		case len(bytes.TrimSpace(e.Data)) > 0:
			if (e.IsMessage() || s.mirror != nil) && !r.receive(e.Data, s.via, f) {
				r.Log.Debug().Msg("dropped an event that is not JSON-RPC")
			}
		case s.mirror != nil:
			s.mirror.event(e.Head, e.Data)
		}
		if s.body != nil {
			s.body.next()
		}
	}
}

// hangUpIfAnswered gives the server a second to end an answered request's stream,
// which saves the connection. Some leave it open. It returns nil if there is no answer yet.
func (x *exchange) hangUpIfAnswered() *time.Timer {
	x.relay.mu.Lock()
	defer x.relay.mu.Unlock()
	stop := x.stop
	if x.open || stop == nil {
		return nil
	}
	return time.AfterFunc(time.Second, func() { stop(nil) })
}

// readBody hands a response that is not a stream to the relay, whatever its
// status or media type. It returns the start of a body that is not JSON-RPC.
func (r *relay) readBody(response *http.Response, via *exchange) (text string) {
	body, err := r.buffers.ReadAll(response.Body, response.ContentLength, r.MaxMessage)
	if err != nil {
		if via != nil && via.from.ctx.Err() == nil {
			via.abort(unavailable("the server's response could not be read: "+err.Error()), recorder.StatusUnknown)
		}
		return ""
	}
	defer body.Free()
	if len(body.Bytes) == 0 || r.receive(body.Bytes, via, frame{status: response.StatusCode}) {
		return ""
	}
	return r.errorText(response, body.Bytes, via)
}

// errorText returns as much of an HTTP error's body as is useful to show.
func (r *relay) errorText(response *http.Response, body []byte, via *exchange) string {
	if response.StatusCode < 400 {
		return "" // it could be a result in a form that we cannot judge
	}
	// The rules come before the cut: half a secret would not be recognised.
	text := screenText(r.authors(via), strings.TrimSpace(string(body[:min(len(body), 64<<10)])))
	return plain.Clip(text[:min(len(text), 1024)], 300)
}

// unanswered describes an HTTP response that had no JSON-RPC response in it.
func unanswered(response *http.Response, text string) *fault {
	status := response.StatusCode
	if status < 400 {
		return unavailable(fmt.Sprintf("the server ended its response (HTTP %d) without a JSON-RPC answer to the request", status))
	}
	if text != "" {
		text = ": " + text
	}
	if status == http.StatusUnauthorized {
		text += "; give it credentials in its headers in the config, or sign in with gatekeeper login"
	}
	return unavailable(fmt.Sprintf("the server answered HTTP %d %s%s", status, http.StatusText(status), text))
}

// statusOfUnanswered returns how a call that got such a response ended.
func statusOfUnanswered(response *http.Response) recorder.Status {
	if response.StatusCode >= 400 {
		return recorder.StatusError
	}
	return recorder.StatusUnknown
}

// mayBeLegacy reports whether this answer to an initialize is what a 2024-11-05 server would give.
func mayBeLegacy(status int) bool {
	return status == http.StatusBadRequest || status == http.StatusNotFound || status == http.StatusMethodNotAllowed
}

// A legacyStream is the GET stream of a server on the 2024-11-05 transport.
type legacyStream struct {
	endpoint *url.URL
	events   *sse.Reader
	close    func()
}

// openLegacy returns the server's stream, or nil if it is not of that kind. It ends with ctx.
func (c *conversation) openLegacy(ctx context.Context) *legacyStream {
	ctx, cancel := context.WithCancel(ctx)
	defer time.AfterFunc(10*time.Second, cancel).Stop()
	response, err := c.remote.do(ctx, http.MethodGet, c.remote.url, http.Header{"Accept": {typeStream}}, nil) //nolint:bodyclose // close does
	if err != nil {
		cancel()
		return nil
	}
	s := &legacyStream{events: sse.NewReader(response.Body, c.MaxMessage, &c.buffers), close: func() {
		cancel()
		response.Body.Close()
	}}
	for response.StatusCode == http.StatusOK && mediaType(response.Header) == typeStream {
		e, err := s.events.Next()
		if err == nil && e.Data == nil {
			continue
		}
		if err == nil && e.Type == "endpoint" {
			if s.endpoint, err = c.remote.resolve(response.Request.URL, string(bytes.TrimSpace(e.Data))); err == nil {
				return s
			}
			c.Log.Error().Msg("the server's SSE endpoint was refused: " + err.Error())
		}
		break
	}
	s.close()
	return nil
}
