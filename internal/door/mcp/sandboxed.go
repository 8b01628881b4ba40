package mcp

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/proxy"
)

// A proxy inside a sandbox only starts its server, there, and lends out two streams: its client's
// and its server's. They are relayed and judged outside, where nothing is started. A first connection
// describes the server and gets a ticket, with which the streams follow. It is told how the relay ended.
const (
	relayDoor  = "relay"
	streamDoor = "stream"
)

// A described is a server as a proxy inside describes it.
type described struct {
	Name    string      `json:"name"`
	Label   string      `json:"label"` // its command, which only names its pins
	URL     string      `json:"url"`
	Headers http.Header `json:"headers"`
}

// Forward is [Stdio.Serve] inside a sandbox.
func Forward(ctx context.Context, server proxy.Server, in io.Reader, out, stderr io.Writer) error {
	if server.CAFile != "" {
		return errors.New("a server's ca_file cannot be used inside a sandbox; run `gatekeeper serve` outside, and list its port in sandbox.hosts")
	}
	relay, err := sandbox.Dial(relayDoor)
	if err != nil {
		return err
	}
	defer relay.Close()
	defer context.AfterFunc(ctx, relay.CloseWrite)()
	var ticket, fault string
	if err := errors.Join(relay.Send(described{server.Name, strings.Join(server.Command, " "), server.URL, server.Headers}), relay.Receive(&ticket)); err != nil {
		return err
	}
	if server.URL == "" {
		stop, err := lendServer(server, ticket, stderr)
		if err != nil {
			return fmt.Errorf("the server could not be started: %w", err)
		}
		defer stop()
	}
	client, err := lend(ticket+"client", in)
	if err != nil {
		return err
	}
	defer client.Close()
	_, _ = io.Copy(out, client) // if the client has left, the relay learns that from its input
	if err := relay.Receive(&fault); err != nil || fault == "" {
		return err
	}
	return errors.New(fault)
}

// lend opens a stream, and sends it all that comes from a reader.
func lend(ticket string, from io.Reader) (*sandbox.Conn, error) {
	conn, err := sandbox.Dial(streamDoor)
	if err != nil {
		return nil, err
	}
	err = conn.Send(ticket)
	go func() {
		_, _ = io.Copy(conn, from) // either way, it has ended
		conn.CloseWrite()
	}()
	return conn, err
}

func lendServer(server proxy.Server, ticket string, stderr io.Writer) (stop func(), err error) {
	theirIn, ourIn, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirIn.Close()
	ourOut, theirOut, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer theirOut.Close()
	child, err := supervise.StartServer(command(server, proxy.Launch{Env: server.Env, Stdin: theirIn, Stdout: theirOut, Stderr: stderr}), ourIn)
	if err != nil {
		return nil, err
	}
	conn, err := lend(ticket+"server", ourOut)
	if err != nil {
		child.Stop(0)
		return nil, err
	}
	go func() {
		_, _ = io.Copy(ourIn, conn) // either way, its input has ended
		child.CloseInput()
	}()
	return func() { child.Stop(time.Second); conn.Close() }, nil
}

// relays are those of one sandbox's proxies.
type relays struct {
	host      *host.Host
	transport http.RoundTripper
	awaited   sync.Map // of arrivals, by ticket
}

// SandboxDoors returns the doors for the proxies in a sandbox. Their calls join the host's
// one run. transport must reach no more than the sandbox itself can.
func SandboxDoors(h *host.Host, transport http.RoundTripper) sandbox.Doors {
	r := &relays{host: h, transport: transport}
	return sandbox.Doors{relayDoor: r.relay, streamDoor: r.stream}
}

func (r *relays) stream(ctx context.Context, conn *sandbox.Conn) {
	var ticket string
	if conn.Receive(&ticket) != nil {
		return
	}
	awaited, _ := r.awaited.LoadAndDelete(ticket)
	if a, ok := awaited.(arrival); ok {
		select {
		case a.conn <- conn:
			<-a.over
		case <-a.over:
		case <-ctx.Done():
		}
	}
}

func (r *relays) relay(ctx context.Context, conn *sandbox.Conn) {
	var d described
	if conn.Receive(&d) != nil {
		return
	}
	ticket, over := rand.Text(), make(chan struct{})
	client, server := arrival{make(chan *sandbox.Conn), over}, arrival{make(chan *sandbox.Conn), over}
	r.awaited.Store(ticket+"client", client)
	r.awaited.Store(ticket+"server", server)
	defer r.awaited.Delete(ticket + "client")
	defer r.awaited.Delete(ticket + "server")
	defer close(over)
	if conn.Send(ticket) != nil {
		return
	}
	ctx, stop := conn.WhileOpen(ctx)
	defer stop()
	fault := ""
	if err := r.serve(ctx, d, client, server); err != nil {
		fault = err.Error()
	}
	_ = conn.Send(fault) // it may have left
}

func (r *relays) serve(ctx context.Context, d described, client, server arrival) error {
	in, err := client.await(ctx)
	if err != nil {
		return err
	}
	if r.host.Run == "" || d.Name == "" || len(d.Name) > 256 || strings.Contains(d.Name, "/") {
		return errors.New("a server needs a run, and a name of at most 256 bytes without a slash")
	}
	s := proxy.Server{Name: d.Name, URL: d.URL, Headers: d.Headers}
	s.Transport = func(http.RoundTripper) http.RoundTripper { return r.transport }
	s.Start = func(launch proxy.Launch) (proxy.Process, error) { return borrow(ctx, server, launch) }
	if d.URL == "" {
		s.Command = []string{"(in a sandbox)", d.Label} // so it cannot set the pins of one outside
	}
	door, err := NewStdio(ctx, r.host, StdioOptions{Server: s})
	if err != nil {
		return err
	}
	defer door.leave()
	// Closing the client's stream would drop what is still on its way there.
	return proxy.ServeStdio(ctx, struct{ io.Reader }{in}, in, door.options)
}

// leave gives up the run of a proxy whose host goes on.
func (s *Stdio) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.withdraw()
	if s.held != nil {
		s.held.release()
	}
}

// An arrival is a stream that a relay waits for. It stays open until the relay is over.
type arrival struct {
	conn chan *sandbox.Conn
	over <-chan struct{}
}

func (a arrival) await(ctx context.Context) (*sandbox.Conn, error) {
	select {
	case conn := <-a.conn:
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// A borrowed is a server that runs inside, and has ended when its output has.
type borrowed struct {
	conn   *sandbox.Conn
	input  io.Closer
	exited chan struct{}
}

func borrow(ctx context.Context, server arrival, launch proxy.Launch) (proxy.Process, error) {
	conn, err := server.await(ctx)
	if err != nil {
		return nil, errors.Join(err, launch.Stdin.Close(), launch.Stdout.Close())
	}
	b := &borrowed{conn, launch.Input, make(chan struct{})}
	go func() {
		defer launch.Stdin.Close()
		_, _ = io.Copy(conn, launch.Stdin) // either way, its input has ended
		conn.CloseWrite()
	}()
	go func() {
		defer close(b.exited)
		defer launch.Stdout.Close()
		_, _ = io.Copy(launch.Stdout, conn) // likewise its output
	}()
	return b, nil
}

func (b *borrowed) Exited() <-chan struct{} { return b.exited }
func (b *borrowed) CloseInput()             { b.input.Close() }
func (b *borrowed) Err() error              { return nil }

func (b *borrowed) Stop(grace time.Duration) {
	b.CloseInput()
	select {
	case <-b.exited:
	case <-time.After(grace):
	}
	b.conn.Close()
}
