//go:build unix

package inline

import (
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"
)

type fixture struct {
	*testing.T
	web       *httptest.Server
	transport *Transport
	dials     atomic.Int64
}

func start(t *testing.T, handler http.HandlerFunc) *fixture {
	f := &fixture{T: t, web: httptest.NewServer(handler)}
	address := f.web.Listener.Addr().String()
	f.transport = &Transport{Host: address, Address: address, Other: &http.Transport{
		MaxIdleConnsPerHost: 4, IdleConnTimeout: time.Hour,
		DialContext: func(ctx context.Context, network, address string) (net.Conn, error) {
			f.dials.Add(1)
			return new(net.Dialer).DialContext(ctx, network, address)
		},
	}}
	t.Cleanup(f.web.Close)
	t.Cleanup(f.transport.CloseIdleConnections)
	return f
}

func (f *fixture) open(ctx context.Context, path, body string, header http.Header) (*http.Response, error) {
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, f.web.URL+path, strings.NewReader(body))
	request.Host, request.Header = "", header
	return f.transport.RoundTrip(request)
}

func (f *fixture) want(path, body, want string, dials int64) {
	f.Helper()
	response, err := f.open(f.Context(), path, body, http.Header{"X-A": {"b"}})
	if err != nil {
		f.Fatal(err)
	}
	defer response.Body.Close()
	if got, err := io.ReadAll(response.Body); string(got) != want || err != nil || f.dials.Load() != dials {
		f.Fatalf("got %.50q, %v after %d dials; want %.50q after %d", got, err, f.dials.Load(), want, dials)
	}
}

func (f *fixture) eventually(holds func() bool) {
	f.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(time.Millisecond) {
		f.transport.mu.Lock()
		done := holds()
		if f.transport.mu.Unlock(); done {
			return
		} else if time.Now().After(deadline) {
			f.Fatal("gave up waiting")
		}
	}
}

func echo(w http.ResponseWriter, r *http.Request) {
	body, _ := io.ReadAll(r.Body)
	switch r.URL.RequestURI() {
	case "/empty":
		w.WriteHeader(http.StatusAccepted)
		return
	case "/hints?a=b":
		w.WriteHeader(http.StatusEarlyHints)
	case "/close":
		w.Header().Set("Connection", "close")
	case "/endless":
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	case "/drop":
		panic(http.ErrAbortHandler)
	}
	_, _ = io.WriteString(w, r.Header.Get("X-A")+string(body))
}

func TestConnectionIsReusedOnlyWhileItIsSound(t *testing.T) {
	f, large := start(t, echo), strings.Repeat("x", 3<<20)
	f.want("/", "1", "b1", 1)
	f.want("/", large, "b"+large, 1)
	f.want("/empty", "2", "", 1)
	f.want("/hints?a=b", "3", "b3", 1)
	f.want("/close", "4", "b4", 1)
	f.want("/", "5", "b5", 2)

	f.web.CloseClientConnections()
	f.eventually(func() bool { return !isQuiet(f.transport.idle[0].Conn) })
	f.want("/", "6", "b6", 3)

	response, err := f.open(t.Context(), "/endless", "7", nil)
	if err != nil {
		t.Fatal(err)
	}
	response.Body.Close()
	f.want("/", "8", "b8", 4)

	if _, err := f.open(t.Context(), "/drop", "9", nil); err == nil || f.dials.Load() != 4 { //nolint:bodyclose // there is none
		t.Fatalf("a request that failed was tried again: %v", err)
	}
	f.transport.CloseIdleConnections()
	f.transport.Other.IdleConnTimeout = time.Millisecond
	f.want("/", "10", "b10", 5)
	f.eventually(func() bool { return len(f.transport.idle) == 0 })
}

func TestCancellingEndsARead(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	response, err := start(t, echo).open(ctx, "/endless", "1", nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	go cancel()
	if _, err := io.ReadAll(response.Body); err == nil {
		t.Error("the body ended without an error")
	}
}

func TestEarlyAnswerIsHeard(t *testing.T) {
	f := start(t, func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "no", http.StatusRequestEntityTooLarge) })
	f.want("/", strings.Repeat("x", 32<<20), "no\n", 1)
}

func TestHeaderCannotStartAnother(t *testing.T) {
	if _, err := start(t, echo).open(t.Context(), "/", "1", http.Header{"X-A": {"b\r\nX-B: c"}}); err == nil { //nolint:bodyclose // there is none
		t.Error("a line break in a header was sent")
	}
}
