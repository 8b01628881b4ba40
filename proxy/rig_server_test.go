package proxy_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync/atomic"
)

// A server is the far side of the proxy, played by the test. It answers the
// handshake itself, and tools/list if tools is set.
type server struct {
	*rig
	kind     string // "process", "json", "stream" or "sse"
	arrivals chan *arrival
	tools    atomic.Value
	// intercept, if set, sees each HTTP request first, and reports whether it has answered.
	intercept atomic.Value
	running   atomic.Int64 // processes
	sessions  atomic.Int64
	side      chan string                  // for the GET stream
	latest    atomic.Pointer[http.Request] // the GET that gets those
	done      chan struct{}
}

// An arrival is a message that reached the server.
type arrival struct {
	text   string
	header http.Header
	say    func(message string) // sends to the client, on this request's stream if it has one
	gone   <-chan struct{}      // closed if its HTTP request is
	conn   net.Conn
}

func (a *arrival) id() string { return field(a.text, "id") }

func (a *arrival) answer(body string) { a.say(result(a.id(), body)) }

func (r *rig) newServer(kind string) *server {
	s := &server{rig: r, kind: kind, arrivals: make(chan *arrival, 64), side: make(chan string, 64), done: make(chan struct{})}
	s.tools.Store(`[{"name":"echo","annotations":{"readOnlyHint":true}},{"name":"gated"}]`)
	if kind == "process" {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		r.must(err)
		r.options.Server.Command = []string{os.Args[0]}
		r.options.Server.Env = []string{"PUPPET=" + listener.Addr().String(), "GORACE=atexit_sleep_ms=0"}
		go s.acceptPuppets(listener)
		r.Cleanup(func() {
			listener.Close()
			close(s.done)
			r.eventually("no server process is left", func() bool { return s.running.Load() == 0 })
		})
		return s
	}
	web := httptest.NewServer(s)
	r.options.Server.URL = web.URL + "/mcp"
	r.Cleanup(func() {
		close(s.done)
		web.Close()
	})
	return s
}

func (s *server) next() *arrival {
	s.Helper()
	return receive(s.rig, s.arrivals, "a message at the server")
}

func (s *server) acceptPuppets(listener net.Listener) {
	for {
		conn, err := listener.Accept()
		if err != nil {
			return
		}
		s.running.Add(1)
		go func() {
			defer s.running.Add(-1)
			defer conn.Close()
			say := func(message string) { _, _ = io.WriteString(conn, message+"\n") }
			for lines := bufio.NewReader(conn); ; {
				line, err := lines.ReadString('\n')
				if err != nil {
					return
				}
				s.arrive(&arrival{text: strings.TrimSuffix(line, "\n"), say: say, conn: conn})
			}
		}()
	}
}

func (s *server) arrive(a *arrival) {
	switch method := field(a.text, "method"); {
	case method == `"initialize"`:
		a.answer(`{"protocolVersion":` + field(a.text, "params", "protocolVersion") + `,"capabilities":{"tools":{}}}`)
	case method == `"notifications/initialized"`:
	case method == `"tools/list"` && s.tools.Load() != "":
		a.answer(`{"tools":` + s.tools.Load().(string) + `}`)
	default:
		select {
		case s.arrivals <- a:
		case <-s.done:
		}
	}
}

func event(w http.ResponseWriter, head, data string) {
	w.Header().Set("Content-Type", "text/event-stream")
	fmt.Fprintf(w, "%sdata: %s\n\n", head, strings.ReplaceAll(data, "\n", "\ndata: "))
	w.(http.Flusher).Flush()
}

func (s *server) on(f func(w http.ResponseWriter, r *http.Request, body string) bool) {
	s.intercept.Store(f)
}

func (s *server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	data, _ := io.ReadAll(r.Body)
	body := string(data)
	if f, ok := s.intercept.Load().(func(http.ResponseWriter, *http.Request, string) bool); ok && f(w, r, body) {
		return
	}
	aside := func(message string) { s.side <- message }
	a := &arrival{text: body, header: r.Header, say: aside, gone: r.Context().Done()}
	switch {
	case r.Method == http.MethodDelete:
	case r.Method == http.MethodGet:
		s.stream(w, r)
	case s.kind == "sse" && r.URL.Path != "/messages":
		w.WriteHeader(http.StatusMethodNotAllowed)
	case s.kind == "sse" || a.id() == "" || field(body, "method") == "":
		s.arrive(a)
		w.WriteHeader(http.StatusAccepted)
	default:
		if field(body, "method") == `"initialize"` {
			w.Header().Set("Mcp-Session-Id", fmt.Sprint("upstream-", s.sessions.Add(1)))
		}
		s.respond(w, a)
	}
}

func (s *server) stream(w http.ResponseWriter, r *http.Request) {
	s.latest.Store(r)
	if s.kind == "sse" {
		event(w, "event: endpoint\n", "/messages?session=1")
	} else {
		event(w, "", "")
	}
	for {
		select {
		case message := <-s.side:
			if s.latest.Load() != r {
				s.side <- message
				return
			}
			event(w, "event: message\n", message)
		case <-r.Context().Done():
			return
		case <-s.done:
			return
		}
	}
}

func (s *server) respond(w http.ResponseWriter, a *arrival) {
	said := make(chan string, 64)
	a.say = func(message string) { said <- message }
	s.arrive(a)
	for streaming := s.kind == "stream"; ; streaming = true {
		select {
		case message := <-said:
			last := field(message, "method") == "" && field(message, "id") == a.id()
			if streaming || !last {
				event(w, "", message)
			} else {
				w.Header().Set("Content-Type", "application/json")
				_, _ = io.WriteString(w, message)
			}
			if last {
				return
			}
		case <-a.gone:
			return
		case <-s.done:
			return
		}
	}
}
