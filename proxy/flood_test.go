package proxy_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"runtime"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// tooMuch is more than the pipes and sockets between a server and a client hold.
const tooMuch = 64 << 20

// eachTransport runs a test with a client on stdio and on HTTP, before each kind of server given.
func eachTransport(t *testing.T, servers []string, test func(*rig, pairing)) {
	t.Parallel()
	for _, client := range []string{"stdio", "http"} {
		for _, server := range servers {
			t.Run(client+"-"+server, func(t *testing.T) {
				t.Parallel()
				test(newRig(t, func(p *enforce.Policy) { p.Packs = nil }), pairing{client, server, handshake})
			})
		}
	}
}

// flood makes a server answer its first call with head, and then with piece
// for as long as that is taken. It returns how many bytes have been.
func (s *server) flood(head, piece string) *atomic.Int64 {
	taken := new(atomic.Int64)
	pour := func(w io.Writer) {
		_, err := io.WriteString(w, head)
		for data := []byte(piece); err == nil && taken.Load() <= tooMuch; taken.Add(int64(len(data))) {
			_, err = w.Write(data)
		}
	}
	if s.kind == "process" {
		go func() {
			select {
			case a := <-s.arrivals:
				pour(a.conn)
			case <-s.done:
			}
		}()
		return taken
	}
	s.on(func(w http.ResponseWriter, r *http.Request, body string) bool {
		if !strings.Contains(body, "tools/call") {
			return false
		}
		if s.kind == "stream" {
			w.Header().Set("Content-Type", "text/event-stream")
		}
		pour(w)
		<-r.Context().Done()
		return true
	})
	return taken
}

func TestServerThatNeverAnswersMeetsALimit(t *testing.T) {
	eachTransport(t, []string{"process", "json"}, func(r *rig, p pairing) {
		r.options.SetHeld(1 << 20)
		c, s := r.connect(p)
		args := `{"a":"` + strings.Repeat("x", 256<<10-200) + `"}`
		for i := range 4 {
			c.send(c.call(fmt.Sprint(i), "echo", args))
			s.next()
		}
		r.has(c.ask(c.call(`"more"`, "echo", args)), "-31002", "1 MiB")
		r.journal("allow allow allow allow")
		if p.client == "stdio" && p.server == "process" { // elsewhere each would take a connection
			for i := 4; i < 4096; i++ {
				c.send(c.request(fmt.Sprint(i), "ping", ""))
				s.next()
			}
			r.has(c.ask(c.request(`"more"`, "ping", "")), "-31002", "4096")
		}
	})
}

func TestServerThatNeverReadsIsEnded(t *testing.T) {
	if runtime.GOOS == "windows" {
		t.Skip("the server here is sleep")
	}
	eachTransport(t, []string{"process"}, func(r *rig, p pairing) {
		r.options.Server.Command = []string{"sleep", "600"}
		r.options.SetServerStall(50 * time.Millisecond)
		c := r.newClient(p.client, stateless)
		r.has(c.ask(c.request("1", "prompts/get", `"name":"a","x":"`+strings.Repeat("x", 2<<20)+`"`)), `"id":1`, "ended as hung")
		r.journal("allow crashed")
	})
}

func TestResponseWithNoEndFailsItsCall(t *testing.T) {
	eachTransport(t, []string{"process", "json", "stream"}, func(r *rig, p pairing) {
		r.options.MaxMessage = 100 << 10
		c, s := r.connect(p)
		head := `{"jsonrpc":"2.0","id":1,"result":{"x":"`
		if p.server == "stream" {
			head = "data: " + head
		}
		s.flood(head, strings.Repeat("x", 64<<10))
		r.has(c.ask(c.call("1", "echo", `{}`)), `"id":1,"error"`, "size limit", "limits.message")
		r.journal("allow unknown")
	})
}

// A flood must wait for the client, and not pile up in the proxy.
func TestClientThatNeverReadsHoldsTheServerBack(t *testing.T) {
	eachTransport(t, []string{"process", "stream"}, func(r *rig, p pairing) {
		r.options.SetClientStall(300 * time.Millisecond)
		s, c := r.newServer(p.server), &client{revision: stateless}
		piece := note("notifications/progress", `{"progressToken":1,"message":"`+strings.Repeat("x", 64<<10)+`"}`) + "\n\n"
		if p.server == "stream" {
			piece = "data: " + piece
		}
		taken, call := s.flood("", piece), c.call("1", "echo", `{}`, `"progressToken":1`)
		// A dropped client frees the flood, so it is measured, and stopped, at the moment of the report.
		reported := make(chan int64, 1)
		r.options.Log = r.options.Log.Hook(zerolog.HookFunc(func(_ *zerolog.Event, _ zerolog.Level, message string) {
			if strings.Contains(message, "has stopped reading") {
				select {
				case reported <- taken.Swap(tooMuch + 1):
				default:
				}
			}
		}))
		heldBack := func() {
			if n := receive(r, reported, "the log to name the cause"); n > tooMuch {
				r.Errorf("the proxy took %d MiB for a client that reads nothing", n>>20)
			}
		}
		if p.client == "http" {
			c = r.newClient("http", stateless)
			conn, err := net.Dial("tcp", c.web.Listener.Addr().String())
			r.must(err)
			defer conn.Close()
			r.must(c.newRequest(http.MethodPost, call).Write(conn))
			heldBack()
			r.journal("allow cancelled")
			return
		}
		in, input := io.Pipe()
		output, out := io.Pipe()
		defer output.Close()
		ctx, stop := context.WithCancel(r.Context())
		defer stop()
		served := make(chan error, 1)
		go func() { served <- proxy.ServeStdio(ctx, in, out, r.options) }()
		_, err := fmt.Fprintln(input, call)
		r.must(err)
		heldBack()
		stop()
		r.must(receive(r, served, "the proxy to end, with its client stuck"))
		r.journal("allow unknown")
	})
}

func TestStreamThatIsLeftOpenAfterItsAnswerIsClosed(t *testing.T) {
	t.Parallel()
	r, closed := newRig(t), make(chan struct{})
	c, s := r.connect(pairing{"stdio", "stream", handshake})
	s.on(func(w http.ResponseWriter, request *http.Request, body string) bool {
		if !strings.Contains(body, "tools/call") {
			return false
		}
		event(w, "", result("1", text("done")))
		<-request.Context().Done()
		close(closed)
		return true
	})
	r.equal(c.ask(c.call("1", "echo", `{}`)), result("1", text("done")))
	receive(r, closed, "the proxy to hang up")
}

func TestBodiesCountWhileTheyArrive(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.SetHeld(64 << 10)
	c, s := r.connect(pairing{"http", "json", stateless})
	conn, err := net.Dial("tcp", c.web.Listener.Addr().String())
	r.must(err)
	defer conn.Close()
	r.must(conn.SetDeadline(time.Now().Add(patience)))
	fmt.Fprintf(conn, "POST /mcp HTTP/1.1\r\nHost: localhost\r\nContent-Length: 1000000\r\n\r\n%s", strings.Repeat(" ", 200<<10))
	status := make([]byte, len("HTTP/1.1 503"))
	_, err = io.ReadFull(conn, status)
	r.must(err)
	r.equal(string(status), "HTTP/1.1 503")
	c.roundTrip(s)
}
