package proxy_test

import (
	"encoding/pem"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func TestNoSpellingOfAResponseSkipsTheCheck(t *testing.T) {
	t.Parallel()
	secret := result("1", text("INTERNAL"))
	split := strings.Replace(secret, `"result"`, "\r\ndata:\"result\"", 1)
	for _, kind := range []string{"stdio", "http"} {
		r := newRig(t)
		c, s := r.connect(pairing{kind, "json", stateless})
		for _, spelling := range []struct {
			status               int
			kind, encoding, body string
			want                 string
		}{
			{201, "application/json", "", secret, ":internal"},
			{500, "application/json", "", secret, ":internal"},
			{200, "APPLICATION/JSON; charset=utf-8", "", "\ufeff" + secret, ":internal"},
			{200, "text/plain", "gzip", zipped(secret), ":internal"},
			{200, "Text/Event-Stream;x=y", "", "\ufeffdata:" + split + "\r\r", ":internal"},
			{201, "text/event-stream", "gzip", zipped("event: message\ndata: " + secret + "\n\n"), ":internal"},
			{200, "application/json", "br", secret, "Content-Encoding"},
			{200, "text/html", "", "data: " + secret + "\n\n", "without a JSON-RPC answer"},
			{200, "text/event-stream", "", "data: " + secret, "without a JSON-RPC answer"},
		} {
			s.on(func(w http.ResponseWriter, _ *http.Request, body string) bool {
				if !strings.Contains(body, "tools/call") {
					return false
				}
				w.Header().Set("Content-Type", spelling.kind)
				w.Header().Set("Content-Encoding", spelling.encoding)
				w.WriteHeader(spelling.status)
				for i := range len(spelling.body) {
					_, _ = io.WriteString(w, spelling.body[i:i+1])
					w.(http.Flusher).Flush()
				}
				return true
			})
			r.has(c.ask(c.call("1", "echo", `{}`)), spelling.want, "!INTERNAL")
			if kind == "stdio" && !strings.HasPrefix(spelling.want, ":") {
				c.close() // the id is spent
				c = r.newClient(kind, stateless)
			}
		}
	}
}

func TestCredentialsGoOnlyWhereTheyBelong(t *testing.T) {
	t.Parallel()
	var strays atomic.Int64
	elsewhere := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { strays.Add(1) }))
	defer elsewhere.Close()
	r := newRig(t)
	r.options.Server.Headers = http.Header{"X-Key": {"ours"}}
	c, s := r.connect(pairing{"http", "json", stateless})
	s.on(func(w http.ResponseWriter, request *http.Request, body string) bool {
		switch {
		case strings.Contains(body, "away"):
			http.Redirect(w, request, elsewhere.URL, http.StatusTemporaryRedirect)
		case request.URL.Path == "/mcp":
			http.Redirect(w, request, "/mcp/", http.StatusTemporaryRedirect)
		default:
			return false
		}
		return true
	})
	c.send(c.call("1", "echo", `{}`), "Authorization", "Bearer theirs", "Cookie", "theirs", "X-Key", "theirs")
	r.has(fmt.Sprint(s.next().header), "X-Key:[ours]", "!theirs")
	r.has(c.ask(c.call("2", "echo", `{"go":"away"}`)), "another origin")

	s.on(func(w http.ResponseWriter, request *http.Request, _ string) bool {
		if request.Method == http.MethodGet {
			event(w, "event: endpoint\n", elsewhere.URL)
		} else {
			w.WriteHeader(http.StatusMethodNotAllowed)
		}
		return true
	})
	old := r.newClient("stdio", handshake)
	r.has(old.ask(old.request("1", "initialize", "")), "HTTP 405")
	r.has(r.stderr.String(), "another origin")
	r.equal(strays.Load(), 0)
}

func TestCustomCA(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	s := r.newServer("json")
	secure := httptest.NewUnstartedServer(s)
	secure.EnableHTTP2, secure.Config.ErrorLog = true, log.New(io.Discard, "", 0)
	secure.StartTLS()
	t.Cleanup(secure.Close)
	r.options.Server.URL = secure.URL
	c := r.newClient("stdio", stateless)
	r.has(c.ask(c.request("1", "ping", "")), "certificate")
	c.close()

	r.options.Server.CAFile = filepath.Join(t.TempDir(), "ca.pem")
	r.must(os.WriteFile(r.options.Server.CAFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600))
	r.newClient("stdio", stateless).roundTrip(s)
}

func TestExpiredSession(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"http", "stdio"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			c, s := r.connect(pairing{kind, "json", handshake})
			c.roundTrip(s)
			s.on(func(w http.ResponseWriter, request *http.Request, _ string) bool {
				gone := request.Header.Get("Mcp-Session-Id") == "upstream-1"
				if gone {
					http.Error(w, "no such session", http.StatusNotFound)
				}
				return gone
			})
			if kind == "http" {
				r.has(c.status("POST", c.call("1", "echo", `{}`)), "HTTP 404", "!jsonrpc")
				c = c.another()
				c.open()
			} else {
				r.has(c.ask(c.call("1", "echo", `{}`)), "expired")
			}
			c.roundTrip(s) // and the failed call was not sent again
			r.equal(s.sessions.Load(), 2)
			r.journal("allow ok allow error allow ok")
		})
	}
}

func TestResumedStreamIsStillJudged(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"http", "stdio"} {
		t.Run(kind, func(t *testing.T) {
			r := newRig(t)
			c, s := r.connect(pairing{kind, "stream", handshake})
			s.on(func(w http.ResponseWriter, request *http.Request, body string) bool {
				switch {
				case strings.Contains(body, "tools/call"):
					event(w, "id: e1\nretry: 1\n", "")
				case request.Header.Get("Last-Event-ID") == "e1":
					event(w, "id: e2\n", result("1", text("INTERNAL")))
				default:
					return false
				}
				return true
			})
			if kind == "stdio" {
				r.has(c.ask(c.call("1", "echo", `{}`)), ":internal", "!INTERNAL")
			} else {
				r.has(c.status("POST", c.call("1", "echo", `{}`)), "id: e1\nretry: 1\ndata: \n\n", "!jsonrpc")
				for range 2 { // the second time as if the first had been lost
					r.has(c.status("GET", "", "Last-Event-ID", "e1"), "id: e2\n", ":internal", "!INTERNAL")
				}
			}
			r.journal("allow ok")
		})
	}
}

func TestProbeOfAnOlderServerLeadsToTheHandshake(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	c, s := r.connect(pairing{"stdio", "json", stateless})
	s.on(func(w http.ResponseWriter, _ *http.Request, body string) bool {
		probe := strings.Contains(body, "server/discover")
		if probe {
			http.Error(w, `{"jsonrpc":"2.0","id":null,"error":{"code":-32000,"message":"not initialized"}}`, http.StatusBadRequest)
		}
		return probe
	})
	r.equal(field(c.ask(c.request("1", "server/discover", "")), "error", "code"), -32601)
	c.revision = handshake
	c.open()
	c.send(c.request("2", "ping", ""))
	r.has(fmt.Sprint(s.next().header), "Mcp-Protocol-Version:["+handshake, "Mcp-Session-Id:[upstream-1", "!Mcp-Method")
}
