package proxy_test

import (
	"bytes"
	"compress/gzip"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/proxy"
)

func zipped(text string) string {
	var b bytes.Buffer
	w := gzip.NewWriter(&b)
	_, _ = io.WriteString(w, text)
	w.Close()
	return b.String()
}

func TestConcurrentPostsWithOneIDAreNeverCrossed(t *testing.T) {
	t.Parallel()
	for _, revision := range bothEras {
		for _, kind := range []string{"process", "json", "stream"} {
			t.Run(revision+"/"+kind, func(t *testing.T) {
				r := newRig(t)
				first, s := r.connect(pairing{"http", kind, revision})
				second := first.another()
				second.header = first.header
				clients, arrivals := []*client{first, second}, []*arrival{}
				for i, c := range clients {
					c.send(c.call("1", "echo", fmt.Sprintf(`{"n":%d}`, i), `"progressToken":1`))
					arrivals = append(arrivals, s.next())
				}
				for _, i := range []int{1, 0} {
					progress := func(token string) string {
						return note("notifications/progress", fmt.Sprintf(`{"progressToken":%s,"progress":%d}`, token, i))
					}
					a := arrivals[i]
					a.say(progress(field(a.text, "params", "_meta", "progressToken")))
					a.answer(field(a.text, "params", "arguments"))
					r.equal(clients[i].next(), progress("1"))
					r.equal(clients[i].next(), result("1", fmt.Sprintf(`{"n":%d}`, i)))
				}
			})
		}
	}
}

func TestStatelessClientsOfOneProcessSeeOnlyTheirOwn(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	first, s := r.connect(pairing{"http", "process", stateless})
	second := first.another()
	tagged := func(id string) string {
		return note("notifications/resources/updated", `{"_meta":{"io.modelcontextprotocol/subscriptionId":`+id+`}}`)
	}
	first.send(first.request("1", "subscriptions/listen", ""))
	a := s.next()
	second.send(second.request("1", "subscriptions/listen", ""))
	b := s.next()
	a.say(note("notifications/message", `{"data":"whose?"}`))
	b.say(tagged(b.id()))
	r.equal(second.next(), tagged("1"))
	second.leave()
	r.equal(field(s.next().text, "params", "requestId"), b.id())
	first.roundTrip(s)
	r.equal(s.running.Load(), 1)
	r.has(first.status("POST", first.request("1", "initialize", "")), "HTTP 404", "-32601")
}

func TestSessionsHaveTheirOwnProcessesUpToALimit(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	ended := make(chan proxy.Client, 8)
	r.http.MaxProcesses, r.http.Ended = 2, func(c proxy.Client) { ended <- c }
	first, s := r.connect(pairing{"http", "process", handshake})
	second, third := first.another(), first.another()
	second.open()
	r.equal(s.running.Load(), 2)
	r.has(third.status("POST", third.request("1", "initialize", "")), "HTTP 503", "limit of 2")
	receive(r, ended, "the session that failed")
	r.has(third.status("POST", third.request("1", "ping", "")), "HTTP 400", "Mcp-Session-Id")

	r.has(first.status("DELETE", ""), "HTTP 204")
	r.equal(receive(r, ended, "the session to end").Session, first.header.Get("Mcp-Session-Id"))
	r.has(first.status("POST", first.request("1", "ping", "")), "HTTP 404")
	third.open()

	// A server that dies takes its session with it, and no other.
	second.send(second.call("1", "echo", `{}`))
	s.next().conn.Close()
	r.has(second.next(), "exited (exit status 3)")
	receive(r, ended, "the session to end")
	r.has(second.status("POST", second.request("1", "ping", "")), "HTTP 404")
	third.roundTrip(s)
	r.journal("allow crashed allow ok")
}

func TestIdleProcessesAreReaped(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.http.Idle = 10 * time.Millisecond
	c, s := r.connect(pairing{"http", "process", stateless})
	for range 2 {
		c.roundTrip(s)
		r.eventually("the process has gone", func() bool { return s.running.Load() == 0 })
	}
}

func TestCallersAreKeptApart(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"process", "json"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			r.http.Caller = func(r *http.Request) string { return r.Header.Get("Caller") }
			s, owner := r.newServer(kind), r.newClient("http", handshake)
			owner.header.Set("Caller", "a")
			owner.open()
			for _, caller := range []string{"b", ""} {
				r.has(owner.status("POST", owner.call("1", "echo", `{}`), "Caller", caller), "HTTP 404")
				r.has(owner.status("DELETE", "", "Caller", caller), "HTTP 404")
			}
			owner.roundTrip(s)

			c := owner.another()
			c.revision = stateless
			c.send(c.request("1", "ping", ""), "Caller", "b", "Mcp-Session-Id", owner.header.Get("Mcp-Session-Id"))
			a := s.next()
			r.equal(a.header.Get("Mcp-Session-Id"), "")
			a.answer(`{}`)
			c.next()
			c.send(c.call("1", "echo", `{}`), "Caller", "a")
			s.next().answer(`{"resultType":"task","taskId":"t"}`)
			c.next()
			r.has(c.ask(c.request("2", "tasks/cancel", `"taskId":"t"`), "Caller", "b"), "no such task")
			c.send(c.request("3", "tasks/list", ""), "Caller", "b")
			s.next().answer(`{"tasks":[{"taskId":"t"}]}`)
			r.equal(c.next(), result("3", `{"tasks":[]}`))
		})
	}
}

func TestRequestsThatHTTPRefuses(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.http.Hosts, r.http.Origins, r.options.MaxMessage = []string{"gate.test"}, []string{"https://app.test"}, 1<<20
	c, s := r.connect(pairing{"http", "json", stateless})
	call, banned := c.call("1", "echo", `{}`), c.call("1", "banned", `{}`)
	for _, bad := range [][]string{
		{"HTTP 403", call, "Host", "rebound.test"},
		{"HTTP 403", call, "Origin", "https://other.test"},
		{"HTTP 403", call, "Origin", "http://localhost.other.test"},
		{"HTTP 403", call, "Origin", "null"},
		{"HTTP 415", call, "Content-Type", "text/plain"},
		{"HTTP 415", call, "Content-Type", "application/json; charset=utf-7"},
		{"HTTP 415", call, "Content-Encoding", "br"},
		{"HTTP 413", zipped(strings.Repeat(" ", 2<<20)), "Content-Encoding", "gzip"},
		{"-32020", call, "Mcp-Name", "banned"},
		{"-32020", call, "Mcp-Name", "=?base64?YmFubmVk?="},
		{"-32020", call, "Mcp-Name", ""},
		{"-32020", call, "Mcp-Method", "ping"},
		{"-32020", call, "Mcp-Protocol-Version", handshake},
		{"HTTP 400", call, "Gatekeeper-Run", strings.Repeat("x", 300)},
		// These get as far as the Gate.
		{"isError", banned, "Host", "gate.test:1", "Origin", "https://app.test"},
		{"isError", banned, "Content-Type", `Application/JSON ; Charset="UTF-8"`, "Mcp-Name", "=?base64?YmFubmVk?="},
		{"isError", zipped(banned), "Content-Encoding", "GZIP", "Mcp-Method", "tools/call", "Mcp-Name", "banned"},
	} {
		r.has(c.status("POST", bad[1], bad[2:]...), bad[0])
	}
	twice := c.newRequest("POST", call)
	twice.Header.Add("Mcp-Name", "banned")
	response, err := c.web.Client().Do(twice)
	r.must(err)
	response.Body.Close()
	r.equal(response.StatusCode, 400)
	c.roundTrip(s)
}

func TestExcessIsAnsweredToAClientThatSendsItAllFirst(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.options.MaxMessage = 1 << 20
	c, _ := r.connect(pairing{"http", "json", stateless})
	conn, err := net.Dial("tcp", c.web.Listener.Addr().String())
	r.must(err)
	defer conn.Close()
	r.must(c.newRequest("POST", c.request("1", "ping", "")+strings.Repeat(" ", 16<<20)).Write(conn))
	response, err := io.ReadAll(conn)
	r.must(err)
	r.has(string(response), "HTTP/1.1 413", `"id":1`, "1 MiB")
}

func TestShutdownDrains(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"process", "json"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			c, s := r.connect(pairing{"http", kind, handshake})
			c.listen()
			c.send(c.call("1", "echo", `{}`))
			a := s.next()
			c.send(c.call("2", "gated", `{}`))
			r.held()
			done := make(chan struct{})
			go func() {
				c.handler.Shutdown(context.Background())
				close(done)
			}()
			r.has(c.next(), `"id":2`, "has not run")
			r.has(c.status("POST", c.call("3", "echo", `{}`)), "HTTP 503")
			a.answer(text("x"))
			r.equal(c.next(), result("1", text("x")))
			receive(r, done, "the shutdown")
			r.journal("allow abandoned ok")
		})
	}
}
