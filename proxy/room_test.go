package proxy_test

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
)

func noPacks(p *enforce.Policy) { p.Packs = nil }

// dial opens a connection that reads only when the test does.
func (c *client) dial() net.Conn {
	conn, err := net.Dial("tcp", c.web.Listener.Addr().String())
	c.must(err)
	c.Cleanup(func() { conn.Close() })
	c.must(conn.SetDeadline(time.Now().Add(patience)))
	return conn
}

// stall starts an upload, and stops after size bytes. Its status goes to the inbox.
func (c *client) stall(size int) {
	conn := c.dial()
	_, err := fmt.Fprintf(conn, "POST /mcp HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n\r\n%s", strings.Repeat(" ", size))
	c.must(err)
	c.readers.Go(func() {
		status := make([]byte, len("HTTP/1.1 503"))
		_, err := io.ReadFull(conn, status)
		conn.Close()
		c.deliver(fmt.Sprint(string(status), err))
	})
}

func (r *rig) logs(part string) {
	r.Helper()
	r.eventually("the log has "+part, func() bool { return strings.Contains(r.stderr.String(), part) })
}

func padded(size int) string { return `{"a":"` + strings.Repeat("x", size) + `"}` }

func TestStalledUploadsMakeWay(t *testing.T) {
	t.Parallel()
	r := newRig(t, noPacks)
	r.options.SetHeld(512 << 10)
	c, s := r.connect(pairing{"http", "json", stateless})
	slow := c.another()
	for range 3 {
		slow.stall(500 << 10)
	}
	r.has(slow.next(), "503")
	r.logs("for lack of room")
	c.send(c.call("1", "echo", padded(200<<10)))
	s.next().answer(text("fine"))
	r.equal(c.next(), result("1", text("fine")))
}

func TestUploadThatStopsIsDropped(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.SetClientStall(50 * time.Millisecond)
	c, _ := r.connect(pairing{"http", "json", stateless})
	c.stall(10)
	r.has(c.next(), "408")
	r.logs("an upload that has stalled")
}

func TestCallerCannotFillTheRoom(t *testing.T) {
	t.Parallel()
	r := newRig(t, noPacks)
	r.options.MaxMessage = 500 << 10
	r.options.SetHeld(512 << 10)
	r.http.Caller = func(r *http.Request) string { return r.Header.Get("Caller") }
	c, s := r.connect(pairing{"http", "json", stateless})
	large := c.request("1", "ping", `"x":`+padded(400<<10))
	c.send(large, "Caller", "a")
	first := s.next()
	r.has(c.status(http.MethodPost, large, "Caller", "a"), "HTTP 503")
	r.equal(c.handler.Overloaded(), false)
	c.send(large, "Caller", "b")
	s.next()
	r.equal(c.handler.Overloaded(), true)
	c.roundTrip(s) // a small request needs no room
	first.answer("{}")
	r.eventually("there is room again", func() bool { return !c.handler.Overloaded() })
}

func TestSlowReadersMakeWay(t *testing.T) {
	t.Parallel()
	large := text(strings.Repeat("x", 12<<20)) // more than a socket holds
	for _, kind := range []string{"json", "stream", "process"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t, noPacks)
			r.options.SetHeld(32 << 20)
			r.options.SetClientStall(time.Hour)
			r.options.SetSlowReader(200 * time.Millisecond)
			c, s := r.connect(pairing{"http", kind, stateless})
			for i := range 3 {
				r.must(c.newRequest(http.MethodPost, c.call(fmt.Sprint(i), "echo", `{}`)).Write(c.dial()))
				s.next().answer(large)
			}
			r.logs("reads slowly")
			c.roundTrip(s)
		})
	}
}

func TestCallerCannotKeepEveryProcess(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.http.MaxProcesses = 2
	r.http.Caller = func(r *http.Request) string { return r.Header.Get("Caller") }
	s, c := r.newServer("process"), r.newClient("http", handshake)
	for _, caller := range []string{"a", "a", "b"} {
		c = c.another()
		c.header.Set("Caller", caller)
		c.open()
	}
	c.roundTrip(s)
	r.has(c.another().status(http.MethodPost, c.request("1", "initialize", ""), "Caller", "a"), "HTTP 503")
}
