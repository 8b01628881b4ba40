package harness

import (
	_ "embed" // for the client's script
	"encoding/json"
	"fmt"
	"io"
	"path/filepath"
	"sync"
	"testing"
	"time"
)

//go:embed client.mjs
var clientScript []byte

// Peers returns an [NPM] folder with the TypeScript SDK and the filesystem server.
func Peers(t testing.TB) string {
	t.Helper()
	return NPM(t, "@modelcontextprotocol/sdk@1.32.3", "@modelcontextprotocol/server-filesystem@2026.8.31")
}

// FileServer returns the command of npm's filesystem server, on the working directory.
func (s *Sandbox) FileServer() []string {
	s.T.Helper()
	return []string{"node", filepath.Join(Peers(s.T), "node_modules/@modelcontextprotocol/server-filesystem/dist/index.js"), s.Work}
}

// A Client is the TypeScript SDK's client, connected to a gatekeeper on stdio.
type Client struct {
	PID    int     // of the gatekeeper
	Stderr *Buffer // of the gatekeeper and its server

	t     testing.TB
	stdin io.WriteCloser
	done  chan struct{}

	mu    sync.Mutex
	calls []*Call
}

// A Call is a request of a Client.
type Call struct {
	client *Client
	id     int
	reply  chan Reply
}

// A Reply is what the SDK returned, or threw.
type Reply struct {
	ID     int
	Error  string
	Result struct {
		PID     int
		IsError bool
		Content []struct{ Text string }
		Tools   []struct{ Name string }
		Meta    struct {
			Decision struct {
				Verdict string
				Rules   []string
			} `json:"gatekeeper/decision"`
		} `json:"_meta"`
	}
}

// Text returns the text that the model would see.
func (r Reply) Text() (text string) {
	for _, c := range r.Result.Content {
		text += c.Text
	}
	return text + r.Error
}

// OK reports whether the tool ran and succeeded.
func (r Reply) OK() bool { return r.Error == "" && !r.Result.IsError }

// Connect starts the client on `gatekeeper run FLAGS -- SERVER`.
func (s *Sandbox) Connect(server []string, flags ...string) *Client {
	s.T.Helper()
	args := append([]string{Script(s.T, Peers(s.T), "client.mjs", clientScript), Binary(s.T), "run"}, flags...)
	cmd := s.Program("node", append(append(args, "--"), server...)...)
	c := &Client{t: s.T, Stderr: &Buffer{}, done: make(chan struct{})}
	stdout, err := cmd.StdoutPipe()
	Must(s.T, err)
	c.stdin, err = cmd.StdinPipe()
	Must(s.T, err)
	cmd.Stderr, cmd.Cancel = c.Stderr, func() error { _ = c.stdin.Close(); return nil } // it may be closed already
	connected := c.expect()
	Must(s.T, cmd.Start())
	go func() {
		defer close(c.done)
		for replies := json.NewDecoder(stdout); ; {
			var r Reply
			if replies.Decode(&r) != nil {
				_ = cmd.Wait() // a call that waits reports the end
				return
			}
			c.mu.Lock()
			c.calls[r.ID].reply <- r
			c.mu.Unlock()
		}
	}()
	s.T.Cleanup(c.Close)
	c.PID = connected.Wait().Result.PID
	return c
}

func (c *Client) expect() *Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls = append(c.calls, &Call{c, len(c.calls), make(chan Reply, 1)})
	return c.calls[len(c.calls)-1]
}

// Start begins a tool call, with its arguments as JSON.
func (c *Client) Start(tool, args string) *Call {
	c.t.Helper()
	call := c.expect()
	_, err := fmt.Fprintf(c.stdin, "{\"id\":%d,\"tool\":%q,\"args\":%s}\n", call.id, tool, args)
	Must(c.t, err)
	return call
}

// Call makes a tool call.
func (c *Client) Call(tool, args string) Reply {
	c.t.Helper()
	return c.Start(tool, args).Wait()
}

// Tools returns the names that the server offers.
func (c *Client) Tools() (names []string) {
	c.t.Helper()
	reply := c.Call("", "null")
	if reply.Error != "" {
		c.t.Fatal("listing the tools: ", reply.Error)
	}
	for _, tool := range reply.Result.Tools {
		names = append(names, tool.Name)
	}
	return names
}

// Close disconnects as the SDK does, and waits until the gatekeeper has ended.
func (c *Client) Close() {
	_ = c.stdin.Close() // it may be closed already
	<-c.done
}

// Cancel cancels the call as the SDK does.
func (c *Call) Cancel() {
	_, err := fmt.Fprintf(c.client.stdin, "{\"id\":%d,\"cancel\":true}\n", c.id)
	Must(c.client.t, err)
}

// Wait returns the call's reply.
func (c *Call) Wait() Reply {
	c.client.t.Helper()
	select {
	case r := <-c.reply:
		return r
	case <-c.client.done:
		if len(c.reply) > 0 {
			return <-c.reply
		}
	case <-time.After(Patience):
	}
	c.client.t.Fatalf("no reply from the client; its stderr:\n%s", c.client.Stderr)
	return Reply{}
}
