package main

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os/exec"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A client carries messages to an MCP server.
type client interface {
	// send sends one line. If id is not 0 it waits for the reply with that id
	// and stores it in reply.
	send(id int64, msg []byte, reply *bytes.Buffer) error
	close()
}

// replyID returns the id of a reply, or 0 for any other message.
func replyID(msg []byte) int64 {
	if member(msg, "method") != nil {
		return 0
	}
	id, _ := strconv.ParseInt(string(member(msg, "id")), 10, 64)
	return id
}

type stdioClient struct {
	cmd     *exec.Cmd
	stdin   io.WriteCloser // an os.File, so whole writes do not interleave
	stopped chan struct{}  // closed when no more replies will come

	mu      sync.Mutex
	waiting map[int64]waiter
}

type waiter struct {
	reply *bytes.Buffer
	done  chan struct{}
}

func newStdioClient(ctx context.Context, argv []string) (*stdioClient, error) {
	cmd, stdin, stdout, err := start(argv)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() {
		stdin.Close()
		stdout.Close()
	})
	c := &stdioClient{cmd: cmd, stdin: stdin, stopped: make(chan struct{}), waiting: map[int64]waiter{}}
	go c.read(stdout)
	return c, nil
}

func (c *stdioClient) read(stdout io.Reader) {
	defer close(c.stopped)
	for sc := newLineScanner(stdout); sc.Scan(); {
		id := replyID(sc.Bytes())
		c.mu.Lock()
		w, ok := c.waiting[id]
		delete(c.waiting, id)
		c.mu.Unlock()
		if ok {
			w.reply.Reset()
			w.reply.Write(sc.Bytes())
			close(w.done)
		}
	}
}

func (c *stdioClient) send(id int64, msg []byte, reply *bytes.Buffer) error {
	w := waiter{reply, make(chan struct{})}
	if id != 0 {
		c.mu.Lock()
		c.waiting[id] = w
		c.mu.Unlock()
	}
	if _, err := c.stdin.Write(msg); err != nil || id == 0 {
		return err
	}
	select {
	case <-w.done:
		return nil
	case <-c.stopped:
		return errors.New("no reply: the server closed its output or time ran out")
	}
}

func (c *stdioClient) close() {
	c.stdin.Close()
	await(c.cmd)
}

// await waits for a process that was told to end. How it ends does not matter to a measurement.
func await(cmd *exec.Cmd) {
	kill := time.AfterFunc(20*time.Second, func() { _ = cmd.Process.Kill() })
	defer kill.Stop()
	_ = cmd.Wait()
}

type httpClient struct {
	ctx       context.Context
	url       string
	transport *http.Transport // used directly, so redirects are not followed

	// Set by the first exchange, which ends before any other starts.
	initialized bool
	session     string
}

func (c *httpClient) do(method string, body []byte) (*http.Response, error) {
	req, err := http.NewRequestWithContext(c.ctx, method, c.url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	req.Header.Set("Accept", "application/json, text/event-stream")
	if c.initialized {
		req.Header.Set("Mcp-Protocol-Version", protocolVersion)
	}
	if c.session != "" {
		req.Header.Set("Mcp-Session-Id", c.session)
	}
	return c.transport.RoundTrip(req)
}

func (c *httpClient) send(id int64, msg []byte, reply *bytes.Buffer) error {
	resp, err := c.do(http.MethodPost, msg)
	if err != nil {
		return err
	}
	defer resp.Body.Close()
	// An event stream is read to its end too, so the connection is reused.
	body := getBuffer()
	defer buffers.Put(body)
	if _, err := body.ReadFrom(io.LimitReader(resp.Body, maxMessage)); err != nil {
		return err
	}
	if resp.StatusCode/100 != 2 {
		return fmt.Errorf("HTTP %d: %.200s", resp.StatusCode, body.Bytes())
	}
	if !c.initialized {
		c.initialized, c.session = true, resp.Header.Get("Mcp-Session-Id")
	}
	if id == 0 {
		return nil
	}
	reply.Reset()
	if strings.HasPrefix(resp.Header.Get("Content-Type"), "text/event-stream") {
		return findEvent(body.Bytes(), id, reply)
	}
	if replyID(body.Bytes()) != id {
		return fmt.Errorf("not a reply to request %d: %.200s", id, body.Bytes())
	}
	reply.Write(body.Bytes())
	return nil
}

// findEvent stores in reply the data of the event that answers request id.
func findEvent(stream []byte, id int64, reply *bytes.Buffer) error {
	for line := range bytes.Lines(stream) {
		if data, ok := bytes.CutPrefix(line, []byte("data:")); ok {
			reply.Write(data)
		} else if len(trimSpace(line)) == 0 {
			if replyID(reply.Bytes()) == id {
				return nil
			}
			reply.Reset()
		}
	}
	return fmt.Errorf("the event stream has no reply to request %d", id)
}

func (c *httpClient) close() {
	defer c.transport.CloseIdleConnections()
	if c.session == "" {
		return
	}
	if resp, err := c.do(http.MethodDelete, nil); err == nil {
		resp.Body.Close()
	}
}
