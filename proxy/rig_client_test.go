package proxy_test

import (
	"bufio"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/proxy"
)

// A client is the near side of the proxy, played by the test.
type client struct {
	*rig
	kind, revision string // kind is "stdio", "http" or "sse"
	inbox          chan string
	ctx            context.Context
	leave          func()

	input  io.WriteCloser
	served chan error

	handler  *proxy.Handler
	web      *httptest.Server
	endpoint string
	header   http.Header
	readers  sync.WaitGroup
}

func (r *rig) newClient(kind, revision string) *client {
	c := &client{rig: r, kind: kind, revision: revision}
	if kind != "stdio" {
		var err error
		c.handler, err = proxy.NewHandler(r.options, r.http)
		r.must(err)
		c.web = httptest.NewServer(c.handler)
		r.Cleanup(func() {
			c.handler.Shutdown(expired())
			c.web.Close()
		})
		return c.another()
	}
	in, input := io.Pipe()
	output, out := io.Pipe()
	c.input, c.inbox, c.served = input, make(chan string, 64), make(chan error, 1)
	c.ctx, c.leave = context.WithCancel(context.Background())
	c.readers.Go(func() {
		c.served <- proxy.ServeStdio(c.ctx, in, out, r.options)
		out.Close()
	})
	c.readers.Go(func() {
		for lines := bufio.NewReader(output); ; {
			line, err := lines.ReadString('\n')
			if err != nil {
				return
			}
			c.deliver(strings.TrimSuffix(line, "\n"))
		}
	})
	r.Cleanup(c.close)
	return c
}

// another returns a further client of the same Handler.
func (c *client) another() *client {
	other := &client{
		rig: c.rig, kind: c.kind, revision: c.revision, handler: c.handler, web: c.web,
		endpoint: c.web.URL + "/mcp", header: http.Header{}, inbox: make(chan string, 64),
	}
	other.ctx, other.leave = context.WithCancel(context.Background())
	c.Cleanup(other.close)
	return other
}

func (c *client) close() {
	c.leave()
	c.readers.Wait()
}

func (c *client) deliver(message string) {
	select {
	case c.inbox <- message:
	case <-c.ctx.Done():
	}
}

func (c *client) next() string {
	c.Helper()
	return receive(c.rig, c.inbox, "a message at the client")
}

func (c *client) open() {
	c.Helper()
	if c.revision == stateless {
		return
	}
	if c.kind == "sse" {
		c.listen()
		c.endpoint = c.web.URL + c.next()
	}
	hello := `{"jsonrpc":"2.0","id":"hello","method":"initialize","params":{"protocolVersion":"` + c.revision + `","capabilities":{"elicitation":{}}}}`
	if c.kind == "http" {
		response := c.do(http.MethodPost, hello)
		c.header.Set("Mcp-Session-Id", response.Header.Get("Mcp-Session-Id"))
		if c.read(response); c.revision > "2025-03-26" {
			c.header.Set("Mcp-Protocol-Version", c.revision)
		}
	} else {
		c.send(hello)
	}
	c.has(c.next(), `"id":"hello","result"`)
	c.send(`{"jsonrpc":"2.0","method":"notifications/initialized"}`)
}

// listen opens the GET stream, if the transport has one.
func (c *client) listen(headers ...string) {
	if c.kind != "stdio" {
		response := c.do(http.MethodGet, "", headers...)
		c.readers.Go(func() { c.read(response) })
	}
}

// request returns a request with what the revision needs in _meta. params are members, maybe none.
func (c *client) request(id, method, params string, meta ...string) string {
	if c.revision == stateless {
		meta = append(meta, `"io.modelcontextprotocol/protocolVersion":"`+stateless+`"`, `"io.modelcontextprotocol/clientCapabilities":{"elicitation":{"form":{}}}`)
	}
	if len(meta) > 0 {
		params = strings.TrimPrefix(params+`,"_meta":{`+strings.Join(meta, ",")+"}", ",")
	}
	return `{"jsonrpc":"2.0","id":` + id + `,"method":"` + method + `","params":{` + params + `}}`
}

func (c *client) call(id, tool, args string, meta ...string) string {
	return c.request(id, "tools/call", `"name":"`+tool+`","arguments":`+args, meta...)
}

// send sends a message. Its answer goes to the inbox.
func (c *client) send(message string, headers ...string) {
	c.Helper()
	switch {
	case c.kind == "stdio":
		_, err := io.WriteString(c.input, message+"\n")
		c.must(err)
	case c.kind == "sse" || field(message, "method") != "" && field(message, "id") == "" || field(message, "result") != "":
		c.read(c.do(http.MethodPost, message, headers...)) //nolint:bodyclose // read does
	default:
		request := c.newRequest(http.MethodPost, message, headers...)
		c.readers.Go(func() {
			if response, err := c.web.Client().Do(request); err == nil {
				c.read(response)
			}
		})
	}
}

// ask sends a message and returns the next that comes.
func (c *client) ask(message string, headers ...string) string {
	c.Helper()
	c.send(message, headers...)
	return c.next()
}

// newRequest takes further headers as names and values. An empty value removes one.
func (c *client) newRequest(method, body string, headers ...string) *http.Request {
	request, err := http.NewRequestWithContext(c.ctx, method, c.endpoint, strings.NewReader(body))
	c.must(err)
	h := c.header.Clone()
	h.Set("Content-Type", "application/json")
	h.Set("Accept", "application/json, text/event-stream")
	if c.revision == stateless {
		headers = append([]string{
			"Mcp-Protocol-Version", stateless, "Mcp-Method", strings.Trim(field(body, "method"), `"`),
			"Mcp-Name", strings.Trim(field(body, "params", "name")+field(body, "params", "uri"), `"`),
		}, headers...)
	}
	for i := 0; i < len(headers); i += 2 {
		if h.Set(headers[i], headers[i+1]); headers[i+1] == "" {
			h.Del(headers[i])
		}
	}
	request.Header, request.Host = h, h.Get("Host")
	return request
}

func (c *client) do(method, body string, headers ...string) *http.Response {
	c.Helper()
	response, err := c.web.Client().Do(c.newRequest(method, body, headers...))
	c.must(err)
	return response
}

// status makes a request, and returns its status and body in one text.
func (c *client) status(method, body string, headers ...string) string {
	c.Helper()
	response := c.do(method, body, headers...)
	defer response.Body.Close()
	data, err := io.ReadAll(response.Body)
	c.must(err)
	return "HTTP " + response.Status + " " + string(data)
}

func (c *client) read(response *http.Response) {
	defer response.Body.Close()
	if response.Header.Get("Content-Type") != "text/event-stream" {
		if data, _ := io.ReadAll(response.Body); len(data) > 0 {
			c.deliver(string(data))
		}
		return
	}
	var data []string
	for lines := bufio.NewReader(response.Body); ; {
		line, err := lines.ReadString('\n')
		if err != nil {
			return
		}
		if value, ok := strings.CutPrefix(line, "data: "); ok && value != "\n" {
			data = append(data, strings.TrimSuffix(value, "\n"))
		} else if line == "\n" && data != nil {
			c.deliver(strings.Join(data, "\n"))
			data = nil
		}
	}
}

// roundTrip checks that a call gets through, and so that nothing else came before it on either side.
func (c *client) roundTrip(s *server) {
	c.Helper()
	call := c.call(`"probe"`, "echo", `{}`)
	c.send(call)
	a := s.next()
	c.equal(a.text, call)
	a.answer(text("fine"))
	c.equal(c.next(), result(`"probe"`, text("fine")))
}
