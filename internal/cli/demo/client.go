package demo

import (
	"encoding/json"
	"fmt"
	"io"
	"os/exec"
)

// A client plays the agent. It has one request open at a time.
type client struct {
	server   *exec.Cmd
	requests io.WriteCloser
	replies  *json.Decoder
	id       int
}

// dial starts a server, and opens a session with it. The client must be closed even after an error, unless it is nil.
func dial(server *exec.Cmd) (*client, error) {
	requests, err := server.StdinPipe()
	if err != nil {
		return nil, err
	}
	replies, err := server.StdoutPipe()
	if err != nil {
		return nil, err
	}
	if err := server.Start(); err != nil {
		return nil, err
	}
	c := &client{server: server, requests: requests, replies: json.NewDecoder(replies)}
	const hello = `{"protocolVersion":"` + revision + `","capabilities":{},"clientInfo":{"name":"demo","version":"1.0.0"}}`
	if _, err := c.ask("initialize", hello); err != nil {
		return c, err
	}
	_, err = fmt.Fprintln(requests, `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	return c, err
}

// ask sends a request, and waits for its reply.
func (c *client) ask(method, params string) (toolResult, error) {
	c.id++
	if _, err := fmt.Fprintf(c.requests, `{"jsonrpc":"2.0","id":%d,"method":%q,"params":%s}`+"\n", c.id, method, params); err != nil {
		return toolResult{}, err
	}
	var reply struct {
		ID     int
		Result toolResult
		Error  json.RawMessage
	}
	for reply.ID != c.id {
		if err := c.replies.Decode(&reply); err != nil {
			return toolResult{}, fmt.Errorf("reading the reply to %s: %w", method, err)
		}
	}
	if reply.Error != nil {
		return toolResult{}, fmt.Errorf("%s failed: %s", method, reply.Error)
	}
	return reply.Result, nil
}

func (c *client) close() error {
	c.requests.Close()
	return c.server.Wait()
}
