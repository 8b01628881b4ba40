package hook

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// SandboxDoor is this door's name on a sandbox's socket.
const SandboxDoor = "hook"

// A forwarded goes before an event's text. It can name no run, policy, file or answer.
type forwarded struct {
	Agent string `json:"agent"`
	// Implied are found inside, as that takes reading the agent's files.
	Implied []impliedCall `json:"implied,omitempty"`
}

type impliedCall struct {
	ID   string `json:"id"`
	Tool string `json:"tool"`
	Args string `json:"args"`
	Dir  string `json:"dir"`
}

// A handled goes before what the hook is to print.
type handled struct {
	Replied bool   `json:"replied"`
	Fault   string `json:"fault"`
}

// forwarding returns what to read an event from inside a sandbox, and what to do with it there.
func (d Door) forwarding() (io.Reader, func(*event.Event) error) {
	text := &bytes.Buffer{}
	return io.TeeReader(d.Stdin, text), func(e *event.Event) error {
		f, err := d.describe(e)
		if err != nil {
			return err
		}
		conn, err := sandbox.Dial(SandboxDoor)
		if err != nil {
			return err
		}
		defer conn.Close()
		var h handled
		if err := errors.Join(conn.Send(f), conn.SendBytes(text.Bytes()), conn.Receive(&h)); err != nil {
			return err
		}
		out, err := conn.ReceiveBytes(4 * event.MaxSize)
		if err == nil && h.Replied {
			_, err = d.Stdout.Write(out)
		}
		if err == nil && h.Fault != "" {
			return errors.New(h.Fault)
		}
		return err
	}
}

func (d Door) describe(e *event.Event) (forwarded, error) {
	f := forwarded{Agent: d.Agent.Name}
	if e.Kind != event.Before || e.Call.Implied == nil {
		return f, nil
	}
	if project := os.Getenv(d.Agent.Hook.Setup().Variables.Project); project != "" {
		if err := os.Chdir(project); err != nil {
			return f, err
		}
	}
	implied, err := e.Call.Implied()
	for _, c := range implied {
		f.Implied = append(f.Implied, impliedCall{c.ID, c.Tool, string(c.Args), c.Dir})
	}
	return f, err
}

// ServeSandbox answers one event from inside a sandbox, in the host's one run.
func ServeSandbox(ctx context.Context, h *host.Host, conn *sandbox.Conn) {
	var out bytes.Buffer
	var answer handled
	fault := unpanicked(func() error {
		d, e, err := receive(conn)
		if err != nil {
			return err
		} else if h.Run == "" {
			return errors.New("this sandbox has no run for a hook to join")
		}
		ctx, stop := conn.WhileOpen(ctx)
		defer stop()
		d.Stdout = &out
		answer.Replied, err = d.act(ctx, h, e)
		return err
	})
	if fault != nil {
		answer.Fault = fault.Error()
	}
	_ = errors.Join(conn.Send(answer), conn.SendBytes(out.Bytes())) // a hook that hears nothing blocks its call
}

func receive(conn *sandbox.Conn) (d Door, e *event.Event, err error) {
	var f forwarded
	if err := conn.Receive(&f); err != nil {
		return d, nil, err
	}
	text, err := conn.ReceiveBytes(event.MaxSize)
	if err != nil {
		return d, nil, err
	}
	d.Stdin, d.outside = bytes.NewReader(text), true
	if d.Agent, _ = agent.Named(f.Agent); d.Agent.Hook == nil {
		return d, nil, fmt.Errorf("there is no hook for %.40q", f.Agent)
	}
	if e, err = d.read(); err != nil {
		return d, nil, err
	}
	e.Asks = false // nothing inside can vouch for a person's yes
	e.Call.Implied = func() (calls []event.Call, err error) {
		for _, c := range f.Implied {
			if !jsontext.Value(c.Args).IsValid() {
				return nil, errors.New("the arguments of an implied call are not JSON")
			}
			calls = append(calls, event.Call{ID: c.ID, Tool: c.Tool, Args: []byte(c.Args), Dir: c.Dir, Definition: agent.Tool(c.Tool)})
		}
		return calls, nil
	}
	return d, e, nil
}
