package hook

import (
	"cmp"
	"context"
	"errors"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const transport = "hook"

// A Handler acts on the events of a run.
type Handler struct {
	Store   *recorder.Store
	Gate    *enforce.Gate
	Run     *enforce.Run // joined to Gate as [recorder.OwnerHook]
	Proxies wrapped.Proxies
	// Origin holds the trace context that the client gave.
	Origin recorder.Origin
}

// Handle judges or records an event. An error means that it could not, and voids the reply.
func (h *Handler) Handle(ctx context.Context, e *event.Event) (event.Reply, error) {
	if e.Kind == event.After {
		return h.after(ctx, e)
	}
	if e.Kind == event.Idle || e.Kind == event.End {
		return event.Reply{}, h.end(ctx, e)
	}
	if err := h.describe(e); err != nil {
		return event.Reply{}, err
	}
	switch e.Kind {
	case event.Prompt:
		return event.Reply{}, h.artifact("spec", e.Prompt)
	case event.Before:
		return h.before(ctx, e)
	case event.Aside:
		return h.aside(ctx, e), nil
	default:
		return event.Reply{}, nil
	}
}

// describe records the agent, its model and its project, and surveys the servers of one that has just started or was not known.
func (h *Handler) describe(e *event.Event) error {
	values := project.Describe("")
	values["agent"], values["model"] = e.Agent, content.Cut(e.Model, 256)
	news, err := h.Run.Describe(values)
	if err != nil || !e.Fresh && news["agent"] == "" {
		return err
	}
	return h.Proxies.Survey()
}

func (h *Handler) artifact(kind, body string) error {
	return host.Text{Kind: kind, Body: body}.Record(h.Gate, h.Run)
}

func (h *Handler) before(ctx context.Context, e *event.Event) (event.Reply, error) {
	call := h.call(e, e.Call)
	judge, err := h.delegate(ctx, e, call)
	if err != nil || judge == wrapped.ByProxy {
		return event.Reply{}, err
	}
	var implied []event.Call
	if e.Call.Implied != nil {
		if implied, err = e.Call.Implied(); err != nil {
			return event.Reply{}, err
		}
	}
	wait, cancel := context.WithTimeout(ctx, e.Patience)
	defer cancel()
	var admitted []*enforce.Decision
	for _, inner := range implied {
		d := h.Run.Await(wait, h.Run.Admit(ctx, h.call(e, inner)))
		if !d.Verdict.Runs() {
			h.finishAll(ctx, admitted, recorder.StatusCancelled)
			return denial(d), nil
		}
		admitted = append(admitted, d)
	}
	reply, err := h.decide(ctx, wait, e, call)
	status := recorder.StatusUnknown // no event will tell
	if err != nil || reply.Verdict == event.Deny {
		status = recorder.StatusCancelled
	}
	h.finishAll(ctx, admitted, status)
	return reply, err
}

func (h *Handler) finishAll(ctx context.Context, admitted []*enforce.Decision, status recorder.Status) {
	for _, d := range admitted {
		h.Run.Finish(ctx, d, enforce.Result{Status: status})
	}
}

// decide judges an event's own call. It waits for an operator no longer than wait lasts.
func (h *Handler) decide(ctx, wait context.Context, e *event.Event, call *enforce.Call) (event.Reply, error) {
	d := h.Run.Admit(ctx, call)
	if question, ok := d.Elicit(); ok && e.Asks {
		return event.Reply{Verdict: event.Ask, Reason: question}, h.Store.Files().Put(h.askedFile(e), []byte(d.Request+"\n"+e.Call.ID))
	}
	if d = h.Run.Await(wait, d); !d.Verdict.Runs() {
		return denial(d), nil
	}
	return event.Reply{}, h.artifact("plan", e.Call.Plan)
}

// call returns an event's call, or one that it implies, as the gate takes it.
func (h *Handler) call(e *event.Event, c event.Call) *enforce.Call {
	call := &enforce.Call{Server: c.Server, Tool: c.Tool, Args: c.Args, Dir: c.Dir, Definition: c.Definition, NoToolList: true, Origin: h.Origin}
	call.Origin.Transport, call.Origin.ToolUseID, call.Origin.Session = transport, c.ID, e.Session
	if c.Definition != nil && c.Name != c.Tool { // a built-in tool
		call.Alias = c.Name
	}
	if c.WritesPlan {
		host.WritesPlan(h.Gate, call)
	}
	return call
}

func denial(d *enforce.Decision) event.Reply {
	return event.Reply{Verdict: event.Deny, Reason: cmp.Or(d.Message, "Gatekeeper was interrupted, and the call has not run.")}
}

// delegate returns who judges a call.
func (h *Handler) delegate(ctx context.Context, e *event.Event, call *enforce.Call) (wrapped.Judge, error) {
	if e.Call.Request == event.NoRequest {
		return wrapped.ByHook, nil
	}
	// A proxy keeps a resource outside the lists and the modes, so a read that they would stop is decided here.
	if e.Call.Request == event.ResourceRead && h.Gate.Check(ctx, call, nil).Verdict != "allow" {
		return wrapped.ByHook, nil
	}
	return h.Proxies.Delegate(e.Call.Server, e.Call.ID)
}

func (h *Handler) askedFile(e *event.Event) string {
	return recorder.RunFile(h.Run.ID(), state.AskedPrefix+recorder.Commit([]byte(e.Call.ID)).SHA256)
}

// end closes what the client has left open, and seals the run if the session is over.
func (h *Handler) end(ctx context.Context, e *event.Event) error {
	if e.Busy {
		return nil // its calls go on after the turn
	}
	state, err := h.Store.State(h.Run.ID())
	if errors.Is(err, recorder.ErrNoRun) {
		return nil
	} else if err != nil {
		return err
	}
	// Sessions that share a run cannot tell whose calls are open, and one's turn ends while another works.
	if shared := h.Run.ID() != e.Session; !state.Sealed && (!shared || e.Kind == event.End) {
		err = errors.Join(h.closeFlights(ctx, state), h.closeQuestions(e))
	}
	if e.Kind != event.End {
		return err
	}
	return errors.Join(err, h.Store.SealAs(h.Run.ID(), recorder.OwnerHook), h.Proxies.Forget())
}

// closeFlights ends the calls of which the client never said more, such as those that its own permissions stopped.
func (h *Handler) closeFlights(ctx context.Context, state *recorder.State) error {
	for _, f := range state.Flights {
		if f.Transport != transport {
			continue
		}
		d, err := h.Run.Recall(&enforce.Call{Tool: f.Name, Origin: recorder.Origin{Transport: transport, ToolUseID: f.ToolUseID}})
		if err != nil {
			return err
		} else if d != nil {
			h.Run.Finish(ctx, d, enforce.Result{Status: recorder.StatusUnknown})
		}
	}
	return nil
}

func (h *Handler) closeQuestions(e *event.Event) error {
	files := h.Store.Files()
	names, err := files.List(strings.TrimSuffix(recorder.RunFile(h.Run.ID(), ""), "/"))
	for _, name := range names {
		if err != nil || !strings.HasPrefix(name, state.AskedPrefix) {
			continue
		}
		var note []byte
		if note, err = files.Get(recorder.RunFile(h.Run.ID(), name)); err == nil {
			request, id, _ := strings.Cut(string(note), "\n")
			origin := recorder.Origin{Transport: transport, ToolUseID: content.Cut(id, 512), Session: content.Cut(e.Session, 512)}
			if err = h.Run.Declined(request, origin); err == nil {
				err = files.Delete(recorder.RunFile(h.Run.ID(), name))
			}
		}
	}
	return err
}
