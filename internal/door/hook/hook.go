// Package hook is the door through which an agent's hook asks the gate. It knows no
// agent: an [agent.Hook] translates. [Door.Answer] is one run of the hook's process.
package hook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Door answers one event of an agent.
type Door struct {
	Agent          agent.Agent
	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// Context is called once the event is read: until then, a signal is to end the process.
	Context func() (context.Context, context.CancelFunc)
	// Open opens the host, in the project's folder.
	Open func(context.Context) (*host.Host, error)

	borrowed bool // Agent runs this hook from another agent's settings
	outside  bool // this is exec, which answers for a hook in its sandbox
}

var (
	// errAfterReply marks a fault that must not add to stdout: the agent would read neither reply.
	errAfterReply = errors.New("after replying")
	// errAfterJudging marks a fault that is no reason to withhold a result.
	errAfterJudging = errors.New("after judging")
	errHung         = errors.New("it has taken too long")
)

// Answer reads an event, acts on it and replies. misuse is what is wrong with the
// command line, if anything. After an error the process must exit with code 2.
//
// A fault blocks a call that may be waiting, and withholds a result. Otherwise it is
// only a warning, as to block could drop the user's prompt, or keep the agent from stopping.
func (d Door) Answer(misuse error) error {
	d.Stdout = &oneReply{to: d.Stdout}
	e := &event.Event{}                                       // which gates, until it is known not to
	serve := func(e *event.Event) error { return d.serve(e) } // as d is once the event is read
	if sandbox.Inside() {
		d.Stdin, serve = d.forwarding()
	}
	fault := unpanicked(func() (err error) {
		e, err = d.read()
		if err = errors.Join(misuse, err); err != nil || e.Kind == event.Other {
			return err
		}
		if e.Repeats && !d.borrowed {
			_, err = d.reply(e, event.Reply{})
			return err
		}
		return inTime(e, serve)
	})
	if fault == nil {
		return nil
	}
	if e.Gates() {
		fault = fmt.Errorf("the call is blocked, as it cannot be judged: %w\nDo not retry it; tell the user. `gatekeeper doctor` checks the set-up", fault)
		if errors.Is(fault, errAfterReply) || errors.Is(fault, errHung) {
			return fault // a second reply would spoil the first, and the call would run
		}
		_, err := d.reply(e, event.Reply{Fault: fault})
		return err
	}
	warning := "gatekeeper: " + plain.Block(strings.TrimSpace(fault.Error()))
	fmt.Fprintln(d.Stderr, warning)
	if errors.Is(fault, errAfterReply) {
		return nil
	}
	var reply event.Reply
	if !errors.Is(fault, errAfterJudging) {
		reply = unjudged(e.Outcome)
	}
	reply.Warning = warning
	_, _ = d.reply(e, reply) // stderr has it too
	return nil
}

// oneReply lets only the first reply through. Work that has run out of time may have replied, or may yet.
type oneReply struct {
	to   io.Writer
	once sync.Once
}

func (o *oneReply) Write(reply []byte) (n int, err error) {
	err = errAfterReply
	o.once.Do(func() { n, err = o.to.Write(reply) })
	return n, err
}

func unpanicked(do func() error) (err error) {
	defer func() {
		if fault := recover(); fault != nil {
			err = fmt.Errorf("internal error: %v", fault)
		}
	}()
	return do()
}

// unjudged returns the reply that keeps an outcome from the model, as far as the agent allows.
func unjudged(o event.Outcome) (reply event.Reply) {
	const message = "Gatekeeper let the call run, but withheld its result, as that cannot be judged. Do not retry it; tell the user. `gatekeeper doctor` checks the set-up."
	if o.Withhold == nil {
		return reply
	}
	body, sure := o.Withhold(message)
	reply.Result, _ = o.Adapt(enforce.Delivery{Withheld: true, Body: body}) // the warning says enough
	if reply.Result != nil && !sure {
		reply.Stop = message
	}
	return reply
}

// inTime gives up on a call soon after its longest hold, and on a result after as long.
// That is before the agent's own time-out, at which it would go on without an answer.
func inTime(e *event.Event, serve func(*event.Event) error) error {
	if e.Kind != event.Before && e.Kind != event.After && e.Kind != event.Aside {
		return serve(e)
	}
	patience := cmp.Or(e.Patience, setup.Patience)
	done := make(chan error, 1)
	go func() { done <- unpanicked(func() error { return serve(e) }) }()
	select {
	case err := <-done:
		return err
	case <-time.After(patience + patience/10):
		return errHung
	}
}

// serve keeps a host open for an event.
func (d Door) serve(e *event.Event) error {
	growStack()
	ctx, stop := d.Context()
	defer stop()
	if err := d.enterProject(e); err != nil {
		return err
	}
	h, err := d.Open(ctx)
	if err != nil {
		return err
	}
	// A panic skips the close, which could wait for ever on a lock that the panic has left held.
	replied, err := d.act(ctx, h, e)
	closing := h.Close()
	switch {
	case closing != nil && replied:
		return fmt.Errorf("%w: %w", errAfterReply, closing)
	case closing != nil && err == nil:
		return fmt.Errorf("%w: %w", errAfterJudging, closing)
	}
	return errors.Join(err, closing)
}

// act judges or records an event in its run, and reports whether it has written to stdout.
func (d Door) act(ctx context.Context, h *host.Host, e *event.Event) (replied bool, err error) {
	if e.Subagent != "" {
		if e.Session, err = wrapped.Root(h.Store().Files(), e.Session, e.Subagent); err != nil {
			return false, err
		}
	}
	id := h.ChooseRun(host.Claim{Session: e.Session})
	if id == "" {
		return false, errors.New("the event has no session_id, and no --run is given")
	}
	s := session{&d, h.Store().Files(), id}
	if err := recorder.CheckRunID(id); err != nil {
		return false, err
	}
	if leaves, err := s.leavesToOther(e); err != nil {
		return false, err
	} else if leaves {
		return d.reply(e, event.Reply{})
	}
	if err := s.place(e); err != nil {
		return false, err
	}
	handler := Handler{
		Store:   h.Store(),
		Proxies: wrapped.Proxies{Files: h.Store().Files(), Client: d.client(), Run: id, Session: e.Session, Declared: h.Config().Hook.Wrapped},
		Origin:  recorder.Origin{Traceparent: os.Getenv("TRACEPARENT"), Tracestate: os.Getenv("TRACESTATE")},
	}
	if handler.Run, _, err = h.Join(ctx, id, "", e.Call.Server); err != nil { // until the host closes
		return false, err
	}
	if handler.Gate, err = h.Gate(ctx, id, "", e.Call.Server); err != nil {
		return false, err
	}
	if Service(h) != "" {
		reply, err := handler.askRemote(ctx, h, e)
		if err != nil {
			return false, err
		}
		return d.reply(e, reply)
	}
	if !d.outside { // exec exports its run itself
		defer h.Export(id)
	}
	reply, err := handler.Handle(ctx, e)
	if err != nil {
		return false, err
	}
	if e.Kind == event.Prompt {
		h.Prompted(ctx, handler.Gate, id, e.Session, e.Prompt)
	}
	return d.reply(e, reply.Noting(h.Notes()).Noting(h.AwaitRollback(handler.Run)))
}

// reply prints a reply, and reports whether it has written to stdout.
func (d Door) reply(e *event.Event, r event.Reply) (replied bool, err error) {
	out, err := d.Agent.Hook.Encode(e, r)
	if len(out) == 0 {
		return false, err
	}
	_, writing := d.Stdout.Write(out)
	return true, errors.Join(err, writing)
}
