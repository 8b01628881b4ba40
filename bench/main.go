// Command bench measures what Gatekeeper adds to a tools/call, against a direct
// connection, a relay that does nothing, and other proxies.
//
//	go run ./bench [flags]
//
// runs the comparison. Its parts can also be used alone:
//
//	bench serve [-http ADDR]
//	bench relay (-http ADDR -to URL | -- CMD...)
//	bench plain (-http ADDR -to URL | -- CMD...)
//	bench load [-n N] [-c C] [-size BYTES] (-url URL | -- CMD...)
//
// serve is a fast echo server. relay is a proxy that does nothing, and so the
// floor for any real one. plain is a proxy made of mcp-go's client and server,
// with no policy. load is a client that checks every reply.
package main

import (
	"bufio"
	"bytes"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/loopback"
)

const (
	protocolVersion = "2025-11-25"
	maxMessage      = 64 << 20
	bufferSize      = 64 << 10
)

func main() {
	command, args := compare, os.Args[1:]
	parts := map[string]func([]string) error{"serve": serve, "relay": relay, "plain": plain, "load": load, "download": download}
	if len(args) > 0 && parts[args[0]] != nil {
		command, args = parts[args[0]], args[1:]
	}
	if err := command(args); err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

// newLineScanner splits newline-delimited messages. Unlike bufio.ScanLines it
// does not search a long line again from its start after every read.
func newLineScanner(r io.Reader) *bufio.Scanner {
	sc := bufio.NewScanner(r)
	sc.Buffer(make([]byte, bufferSize), maxMessage)
	searched := 0
	sc.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		if i := bytes.IndexByte(data[searched:], '\n'); i >= 0 {
			end := searched + i
			searched = 0
			return end + 1, bytes.TrimSuffix(data[:end], []byte("\r")), nil
		}
		if atEOF && len(data) > 0 {
			searched = 0
			return len(data), data, nil
		}
		searched = len(data)
		return 0, nil, nil
	})
	return sc
}

// pooledTransport keeps a connection per worker (the default keeps two per
// host) and ignores HTTP_PROXY.
func pooledTransport() *http.Transport {
	return &http.Transport{
		MaxIdleConnsPerHost: 256,
		IdleConnTimeout:     time.Minute,
		DisableCompression:  true,
		ReadBufferSize:      bufferSize,
		WriteBufferSize:     bufferSize,
	}
}

// parseLoopback refuses any URL that is not on this machine.
func parseLoopback(raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil {
		return nil, err
	}
	if !loopback.Host(u.Hostname()) {
		return nil, fmt.Errorf("%q is not a loopback URL", raw)
	}
	return u, nil
}

func listenAndServe(addr string, h http.Handler) error {
	srv := &http.Server{Addr: addr, Handler: h, ReadHeaderTimeout: 10 * time.Second}
	return srv.ListenAndServe()
}
