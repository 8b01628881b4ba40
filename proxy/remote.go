package proxy

import (
	"bufio"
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

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
	"github.com/gatekeeper/gatekeeper/proxy/internal/inline"
)

// A remote makes requests to a server's URL, and never to another origin.
type remote struct {
	url       *url.URL
	address   string // host:port
	headers   http.Header
	transport http.RoundTripper
	close     func() // closes idle connections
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
	pool := &http.Transport{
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
	if pool.IdleConnTimeout = 4 * time.Second; u.Scheme == "https" {
		pool.IdleConnTimeout = 50 * time.Second
	}
	if s.CAFile != "" {
		roots, err := tlsroots.Load(s.CAFile)
		if err != nil {
			return nil, err
		}
		pool.TLSClientConfig = &tls.Config{RootCAs: roots}
	}
	r.transport, r.close = pool, pool.CloseIdleConnections
	if via, err := pool.Proxy(&http.Request{URL: u}); u.Scheme == "http" && via == nil && err == nil {
		direct := &inline.Transport{Host: u.Host, Address: r.address, Other: pool}
		r.transport, r.close = direct, direct.CloseIdleConnections
	}
	if s.Transport != nil {
		r.transport = s.Transport(r.transport)
	}
	return r, nil
}

// remoteFor returns the remote with a caller's own transport, or nil for a process.
func (p *core) remoteFor(caller string) *remote {
	if p.remote == nil || p.Server.TransportFor == nil {
		return p.remote
	}
	own := *p.remote
	own.transport = p.Server.TransportFor(caller, own.transport)
	return &own
}

func addressOf(u *url.URL) string {
	port := "80"
	if u.Scheme == "https" {
		port = "443"
	}
	return net.JoinHostPort(strings.ToLower(u.Hostname()), cmp.Or(u.Port(), port))
}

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
