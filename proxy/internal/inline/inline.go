// Package inline is an HTTP/1.1 client for one server without TLS, which does
// all its work on the caller's goroutine. [http.Transport] hands each request to
// two others, and to a server nearby those wake-ups make the benchmark's small
// call take about 15% longer.
package inline

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"net/http/httptrace"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/net/http/httpguts"
)

const maxHeaders = 1 << 20 // bytes of one response

// A Transport sends requests for http://Host, and never retries one.
type Transport struct {
	Host    string // as in the URL
	Address string // to dial
	// Other takes all other requests, and gives the settings for dialling and idle connections.
	Other *http.Transport

	mu      sync.Mutex
	idle    []*conn // the oldest first
	sweeper *time.Timer
}

type conn struct {
	net.Conn
	limit io.LimitedReader
	r     *bufio.Reader
	w     *bufio.Writer
	since time.Time // idle
}

// RoundTrip implements [http.RoundTripper].
func (t *Transport) RoundTrip(request *http.Request) (*http.Response, error) {
	u, ctx := request.URL, request.Context()
	if !canProbe || u.Scheme != "http" || u.Host != t.Host || request.Body != nil && request.ContentLength <= 0 || !isPlain(request) {
		return t.Other.RoundTrip(request)
	}
	if request.Body != nil {
		defer request.Body.Close()
	}
	c, err := t.take(ctx)
	if err != nil {
		return nil, err
	}
	unwatch := context.AfterFunc(ctx, func() { c.Close() })
	// A server that refuses a request may answer, and hang up, before it has read it all.
	writeErr := c.write(request)
	if trace := httptrace.ContextClientTrace(ctx); trace != nil && trace.WroteRequest != nil {
		trace.WroteRequest(httptrace.WroteRequestInfo{Err: writeErr})
	}
	response, err := c.read(request, writeErr != nil)
	if err != nil {
		unwatch()
		c.Close()
		return nil, cmp.Or(context.Cause(ctx), writeErr, err)
	}
	b := &body{source: response.Body, transport: t, conn: c, unwatch: unwatch, reusable: writeErr == nil && !response.Close}
	if response.Body == http.NoBody {
		b.release(true)
	} else {
		response.Body = b
	}
	return response, nil
}

// isPlain reports whether a request can be written as it is. Other knows how to mend or refuse the rest.
func isPlain(request *http.Request) bool {
	for name, values := range request.Header {
		if !httpguts.ValidHeaderFieldName(name) || slices.ContainsFunc(values, func(v string) bool { return !httpguts.ValidHeaderFieldValue(v) }) {
			return false
		}
		switch name {
		case "Host", "Content-Length", "Transfer-Encoding", "Connection", "Expect":
			return false
		}
	}
	return request.Host == "" && request.Method != "" && httpguts.ValidHostHeader(request.URL.Host) &&
		!strings.ContainsFunc(request.URL.RawQuery, func(r rune) bool { return r <= ' ' || r >= 0x7f })
}

func (c *conn) write(request *http.Request) error {
	fmt.Fprintf(c.w, "%s %s HTTP/1.1\r\nHost: %s\r\n", request.Method, request.URL.RequestURI(), request.URL.Host)
	if request.Body != nil {
		fmt.Fprintf(c.w, "Content-Length: %d\r\n", request.ContentLength)
	}
	_ = request.Header.Write(c.w) // Flush reports any error
	_, _ = c.w.WriteString("\r\n")
	if request.Body != nil {
		if n, err := io.Copy(c.w, request.Body); err != nil || n != request.ContentLength {
			return cmp.Or(err, errors.New("the request's body is not of the stated length"))
		}
	}
	return c.w.Flush()
}

func (c *conn) read(request *http.Request, hurry bool) (*http.Response, error) {
	if hurry {
		_ = c.SetReadDeadline(time.Now().Add(time.Second)) // it fails only if reading does too
	}
	c.limit.N = maxHeaders
	for {
		response, err := http.ReadResponse(c.r, request)
		if err != nil || response.StatusCode >= http.StatusOK {
			c.limit.N = math.MaxInt64
			return response, err
		}
	}
}

func (t *Transport) take(ctx context.Context) (*conn, error) {
	for ctx.Err() == nil {
		t.mu.Lock()
		if len(t.idle) == 0 {
			t.mu.Unlock()
			break
		}
		c := t.idle[len(t.idle)-1]
		t.idle = slices.Delete(t.idle, len(t.idle)-1, len(t.idle))
		t.mu.Unlock()
		if c.r.Buffered() == 0 && isQuiet(c.Conn) {
			return c, nil
		}
		c.Close()
	}
	raw, err := t.Other.DialContext(ctx, "tcp", t.Address)
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: raw, limit: io.LimitedReader{R: raw}, w: bufio.NewWriterSize(raw, 8<<10)}
	c.r = bufio.NewReaderSize(&c.limit, 8<<10)
	return c, nil
}

func (t *Transport) put(c *conn) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if len(t.idle) >= t.Other.MaxIdleConnsPerHost {
		c.Close()
		return
	}
	c.since = time.Now()
	if t.idle = append(t.idle, c); t.sweeper == nil {
		t.sweeper = time.AfterFunc(t.Other.IdleConnTimeout, func() { t.sweep(t.Other.IdleConnTimeout) })
	}
}

// sweep closes the connections that have been idle for age.
func (t *Transport) sweep(age time.Duration) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for len(t.idle) > 0 && time.Since(t.idle[0].since) >= age {
		t.idle[0].Close()
		t.idle = slices.Delete(t.idle, 0, 1)
	}
	if t.sweeper == nil {
		return
	}
	if len(t.idle) > 0 {
		t.sweeper.Reset(t.Other.IdleConnTimeout - time.Since(t.idle[0].since))
	} else {
		t.sweeper.Stop()
		t.sweeper = nil
	}
}

// CloseIdleConnections closes those of Other too.
func (t *Transport) CloseIdleConnections() {
	t.sweep(0)
	t.Other.CloseIdleConnections()
}

// A body gives its connection back once it has been read to its end.
type body struct {
	source    io.Reader
	transport *Transport
	conn      *conn
	unwatch   func() bool
	reusable  bool
	released  atomic.Bool
	err       error // what ended it
}

func (b *body) Read(p []byte) (n int, err error) {
	if b.err != nil {
		return 0, b.err
	}
	if n, b.err = b.source.Read(p); b.err != nil {
		b.release(errors.Is(b.err, io.EOF))
	}
	return n, b.err
}

func (b *body) Close() error {
	b.release(false)
	return nil
}

func (b *body) release(complete bool) {
	if b.released.Swap(true) {
		return
	}
	if b.unwatch() && complete && b.reusable {
		b.transport.put(b.conn)
	} else {
		b.conn.Close()
	}
}
