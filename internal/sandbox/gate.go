package sandbox

import (
	"bufio"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

const (
	gateVersion = 1
	// MaxConnections is how many connections a listener serves at once. Further ones wait.
	MaxConnections = 512
	maxMessage     = 1 << 20
	sendPatience   = 30 * time.Second
)

// A Conn leads from inside a sandbox to one door outside. It carries messages, each
// a length and JSON, and then a stream. All that arrives from inside is only a claim.
type Conn struct {
	conn net.Conn
	in   *bufio.Reader
}

// A greeting opens a connection, and its answer is an error's text, or empty.
type greeting struct {
	Version int    `json:"version"`
	Door    string `json:"door"`
}

// Dial connects to a door, from inside.
func Dial(door string) (*Conn, error) { return dial(gateAddress, door) }

func dial(address, door string) (*Conn, error) {
	conn, err := net.Dial("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("the gate outside this sandbox cannot be reached: %w", err)
	}
	c := &Conn{conn, bufio.NewReader(conn)}
	var refusal string
	if err = c.Send(greeting{gateVersion, door}); err == nil {
		err = c.Receive(&refusal)
	}
	if err == nil && refusal != "" {
		err = fmt.Errorf("the gate outside this sandbox says: %s", refusal)
	}
	if err != nil {
		c.Close()
		return nil, err
	}
	return c, nil
}

// Send writes a message.
func (c *Conn) Send(message any) error {
	text, err := json.Marshal(message, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return err
	}
	return c.SendBytes(text)
}

// SendBytes writes a message that need not be JSON.
func (c *Conn) SendBytes(data []byte) error {
	_, err := (&net.Buffers{binary.BigEndian.AppendUint32(nil, uint32(len(data))), data}).WriteTo(c.conn)
	return err
}

// Receive reads a message of at most 1 MiB. A member that it does not know is an error.
func (c *Conn) Receive(message any) error {
	text, err := c.ReceiveBytes(maxMessage)
	if err != nil {
		return err
	}
	return json.Unmarshal(text, message, json.RejectUnknownMembers(true), jsontext.AllowInvalidUTF8(true))
}

// ReceiveBytes reads a message of at most limit bytes.
func (c *Conn) ReceiveBytes(limit uint32) ([]byte, error) {
	var size uint32
	if err := binary.Read(c.in, binary.BigEndian, &size); err != nil {
		return nil, fmt.Errorf("the connection to the sandbox's gate has ended: %w", err)
	}
	if size > limit {
		return nil, fmt.Errorf("a message is larger than the limit of %d MiB", limit>>20)
	}
	data, err := io.ReadAll(io.LimitReader(c.in, int64(size))) // memory grows only with what arrives
	if err == nil && len(data) < int(size) {
		err = io.ErrUnexpectedEOF
	}
	return data, err
}

func (c *Conn) Read(p []byte) (int, error)  { return c.in.Read(p) }
func (c *Conn) Write(p []byte) (int, error) { return c.conn.Write(p) }

// Close implements [io.Closer].
func (c *Conn) Close() error { return c.conn.Close() }

// CloseWrite tells the other side that the stream has ended.
func (c *Conn) CloseWrite() {
	if tcp, ok := c.conn.(*net.TCPConn); ok {
		_ = tcp.CloseWrite() // it has gone already
	}
}

// WhileOpen returns a context that ends when the other side leaves. Nothing more may be read.
func (c *Conn) WhileOpen(parent context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(parent)
	go func() {
		_, _ = c.in.ReadByte() // whatever comes ends it
		cancel()
	}()
	return ctx, cancel
}

// Doors are all that can be asked for from inside, by name.
type Doors map[string]func(context.Context, *Conn)

// Serve answers until ctx ends, and returns when every door has.
func (doors Doors) Serve(ctx context.Context, listener net.Listener) {
	Accept(ctx, listener, func(conn net.Conn) {
		c := &Conn{conn, bufio.NewReader(conn)}
		var g greeting
		_ = conn.SetDeadline(time.Now().Add(sendPatience))
		err := c.Receive(&g)
		_ = conn.SetDeadline(time.Time{})
		switch {
		case err != nil || g.Version != gateVersion:
			_ = c.Send("this is no greeting that it knows; use one release of Gatekeeper inside and outside")
		case doors[g.Door] == nil:
			_ = c.Send("it takes the calls of hooks and proxies, and nothing else")
		case c.Send("") == nil:
			doors[g.Door](ctx, c)
		}
	})
}

// Accept handles each connection until ctx ends. It then closes them all, and waits for their handlers.
func Accept(ctx context.Context, listener net.Listener, handle func(net.Conn)) {
	var handlers sync.WaitGroup
	defer handlers.Wait()
	context.AfterFunc(ctx, func() { listener.Close() })
	slots := make(chan struct{}, MaxConnections)
	for ctx.Err() == nil {
		slots <- struct{}{}
		conn, err := listener.Accept()
		if err != nil {
			<-slots
			select { // out of descriptors, for now
			case <-ctx.Done():
			case <-time.After(10 * time.Millisecond):
			}
			continue
		}
		handlers.Go(func() {
			defer func() { <-slots }()
			defer conn.Close()
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			handle(conn)
		})
	}
}
