package proxy

import (
	"bufio"
	"bytes"
	"cmp"
	"compress/flate"
	"compress/gzip"
	"compress/zlib"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"

	"github.com/gatekeeper/gatekeeper/internal/plain"
	"github.com/gatekeeper/gatekeeper/internal/tlsroots"
	"github.com/gatekeeper/gatekeeper/proxy/internal/sse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A remote makes requests to a server's URL, and never to another origin.
type remote struct {
	url       *url.URL
	address   string // host:port
	headers   http.Header
	pool      *http.Transport
	transport http.RoundTripper
}

func newRemote(s Server) (*remote, error) {
	u, err := url.Parse(s.URL)
	if err != nil || u.Hostname() == "" || u.Scheme != "http" && u.Scheme != "https" {
		return nil, errors.New("the server's URL must start with http:// or https://, and name a host")
	}
	r := &remote{url: u, address: addressOf(u), headers: http.Header{}}
	if u.User != nil {
		password, _ := u.User.Password()
		(&http.Request{Header: r.headers}).SetBasicAuth(u.User.Username(), password)
		u.User = nil
	}
	for name, values := range s.Headers {
		if !httpguts.ValidHeaderFieldName(name) || !httpguts.ValidHeaderFieldValue(strings.Join(values, "")) {
			return nil, fmt.Errorf("the server's header %q has a character that HTTP does not allow, such as a line break", name)
		}
		r.headers[http.CanonicalHeaderKey(name)] = values
	}
	r.pool = &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second, KeepAlive: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second,
		ForceAttemptHTTP2:   true,
		DisableCompression:  true,
		MaxIdleConnsPerHost: 256,
		HTTP2:               &http.HTTP2Config{SendPingTimeout: time.Minute},
		ReadBufferSize:      32 << 10,
		WriteBufferSize:     32 << 10,
	}
	// A call on a connection that the server is just closing fails, and is never
	// retried. So ours go first: Node and uvicorn close theirs after 5 s, and what
	// serves TLS, where a new connection is dear, mostly after a minute or more.
	if r.pool.IdleConnTimeout = 4 * time.Second; u.Scheme == "https" {
		r.pool.IdleConnTimeout = 50 * time.Second
	}
	if s.CAFile != "" {
		roots, err := tlsroots.Load(s.CAFile)
		if err != nil {
			return nil, err
		}
		r.pool.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	if r.transport = r.pool; s.Transport != nil {
		r.transport = s.Transport(r.pool)
	}
	return r, nil
}

func addressOf(u *url.URL) string {
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	}
	return net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), port))
}

func (r *remote) close() { r.pool.CloseIdleConnections() }

// resolve returns where a reference leads from base, if that is the server's own origin.
func (r *remote) resolve(base *url.URL, reference string) (*url.URL, error) {
	u, err := base.Parse(reference)
	if err != nil || u.Scheme != r.url.Scheme || addressOf(u) != r.address {
		return nil, errors.New("it points to another origin, which is not followed; if that is the server, give its URL")
	}
	return u, nil
}

// do makes one request. It takes header over. The response's body is decoded.
// A redirect is followed only if it keeps the method and the origin.
func (r *remote) do(ctx context.Context, method string, to *url.URL, header http.Header, body *loan) (*http.Response, error) {
	for name, values := range r.headers {
		header[name] = values
	}
	if header["User-Agent"] == nil {
		header.Set("User-Agent", "gatekeeper")
	}
	for range 5 {
		request := (&http.Request{Method: method, URL: to, Host: header.Get("Host"), Header: header}).WithContext(ctx)
		if body != nil {
			header.Set("Content-Type", typeJSON)
			request.ContentLength, request.GetBody = int64(len(body.data)), body.open
			request.Body, _ = body.open()
		}
		response, err := r.transport.RoundTrip(request)
		if err != nil {
			return nil, err
		}
		status := response.StatusCode
		if status/100 != 3 {
			return response, decodeBody(response)
		}
		response.Body.Close()
		if to, err = r.resolve(to, response.Header.Get("Location")); err != nil {
			return nil, fmt.Errorf("it answered with a redirect: %w", err)
		}
		if method != http.MethodGet && status != http.StatusTemporaryRedirect && status != http.StatusPermanentRedirect {
			return nil, fmt.Errorf("it answered with a redirect (%d) to %s; give that URL", status, plain.Clip(to.Path, 200))
		}
	}
	return nil, errors.New("it redirects too many times")
}

func decodeBody(response *http.Response) error {
	decoded, err := decompress(response.Body, response.Header)
	if err != nil {
		response.Body.Close()
		return err
	}
	if decoded != nil {
		response.ContentLength = -1
		response.Body = struct {
			io.Reader
			io.Closer
		}{decoded, response.Body}
	}
	return nil
}

// decompress undoes a Content-Encoding. It returns nil if there is none.
func decompress(body io.Reader, header http.Header) (io.Reader, error) {
	switch strings.ToLower(strings.TrimSpace(strings.Join(header["Content-Encoding"], ","))) {
	case "", "identity":
		return nil, nil
	case "gzip", "x-gzip":
		return &lazyReader{open: func() (io.Reader, error) { return gzip.NewReader(body) }}, nil
	case "deflate":
		return &lazyReader{open: func() (io.Reader, error) {
			buffered := bufio.NewReader(body)
			if head, _ := buffered.Peek(1); len(head) == 1 && head[0]&0x0f != 8 {
				return flate.NewReader(buffered), nil // some leave out the zlib header
			}
			return zlib.NewReader(buffered)
		}}, nil
	}
	return nil, errors.New("the Content-Encoding must be gzip, deflate or none")
}

// A lazyReader opens a decompressor on first use, since opening one reads.
type lazyReader struct {
	open func() (io.Reader, error)
	r    io.Reader
	err  error
}

func (l *lazyReader) Read(p []byte) (int, error) {
	if l.open != nil {
		l.r, l.err = l.open()
		l.open = nil
	}
	if l.err != nil {
		return 0, l.err
	}
	return l.r.Read(p)
}

func unreachable(err error) *fault {
	return unavailable("the request to the server failed: " + plain.Clip(err.Error(), 300))
}

// A stream is what is known of an SSE stream from the server, over its reconnections.
type stream struct {
	via       *exchange // the request that it answers, if any
	mirror    *reply    // if set, gets the ids, comments and empty events too
	lastEvent string
	retry     time.Duration
	events    int
}

// readEvents hands a stream's messages to the relay, until it ends.
func (r *relay) readEvents(events *sse.Reader, s *stream) {
	defer events.Free()
	for {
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
	}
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
	return errorText(response, body.Bytes)
}

// errorText returns as much of an HTTP error's body as is useful to show.
func errorText(response *http.Response, body []byte) string {
	if response.StatusCode < 400 {
		return "" // it could be a result in a form that we cannot judge
	}
	return plain.Clip(strings.TrimSpace(string(body[:min(len(body), 1024)])), 300)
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
func (p *core) openLegacy(ctx context.Context) *legacyStream {
	ctx, cancel := context.WithCancel(ctx)
	defer time.AfterFunc(10*time.Second, cancel).Stop()
	response, err := p.remote.do(ctx, http.MethodGet, p.remote.url, http.Header{"Accept": {typeStream}}, nil) //nolint:bodyclose // close does
	if err != nil {
		cancel()
		return nil
	}
	s := &legacyStream{events: sse.NewReader(response.Body, p.MaxMessage, &p.buffers), close: func() {
		cancel()
		response.Body.Close()
	}}
	for response.StatusCode == http.StatusOK && mediaType(response.Header) == typeStream {
		e, err := s.events.Next()
		if err == nil && e.Data == nil {
			continue
		}
		if err == nil && e.Type == "endpoint" {
			if s.endpoint, err = p.remote.resolve(response.Request.URL, string(bytes.TrimSpace(e.Data))); err == nil {
				return s
			}
			p.Log.Error().Msg("the server's SSE endpoint was refused: " + err.Error())
		}
		break
	}
	s.close()
	return nil
}
