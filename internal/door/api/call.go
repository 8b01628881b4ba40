package api

import (
	"context"
	"net/http"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// call returns a call as the gate takes it. If the gate would have to ask a
// hook's machine about its paths, the error has the questions.
func (v *visit) call(ctx context.Context, gate *enforce.Gate, id string, c *remote.Call) (*enforce.Call, *oracle, error) {
	header := v.request.Header
	call := &enforce.Call{
		Server: c.Server, Tool: c.Tool, Args: []byte(c.Args), Dir: c.Dir, Caller: v.caller, NoToolList: true,
		Definition: &enforce.Tool{Name: c.Tool, ReadOnly: c.ReadOnly},
		Origin:     recorder.Origin{Transport: transport, ToolUseID: id, Traceparent: header.Get("Traceparent"), Tracestate: header.Get("Tracestate"), Reported: "call"},
	}
	if c.ReadOnly {
		call.Definition.Annotations = []byte(`{"readOnlyHint":true}`)
		call.Origin.Reported += " read_only"
	}
	o := &oracle{known: map[remote.Question]bool{}}
	if c.Hook == nil {
		return call, o, nil
	}
	for _, answer := range c.Hook.Under {
		o.known[answer.Question] = answer.Holds
	}
	call.Sighting = new(c.Hook.Sighting)
	call.Sighting.Facts.Under = o.under
	call.Sighting.Facts.Losses = func() []string { return c.Hook.Losses }
	call.Alias, call.Origin.Session = c.Hook.Alias, c.Hook.Session
	call.Origin.Reported += " facts"
	call.Definition.Bookkeeping = c.Hook.Bookkeeping
	if c.Hook.Annotations.Kind() == '{' {
		call.Definition.Annotations = []byte(c.Hook.Annotations)
	}
	if c.Hook.WritesPlan {
		host.WritesPlan(gate, call)
	}
	gate.Check(ctx, call, nil) // only for the questions that it puts to the oracle
	return call, o, o.unanswered()
}

// An oracle stands in for the disk of a hook's machine. It gives that hook's answers, and notes what it lacks.
type oracle struct {
	mu      sync.Mutex
	known   map[remote.Question]bool
	lacking []remote.Question
}

func (o *oracle) under(path, pattern string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	q := remote.Question{Path: path, Pattern: pattern}
	if _, known := o.known[q]; !known {
		o.known[q], o.lacking = false, append(o.lacking, q)
	}
	return o.known[q]
}

// unanswered fails if the oracle has had to guess. What the gate then said must not be given out.
func (o *oracle) unanswered() error {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(o.lacking) == 0 {
		return nil
	}
	const text = "the policy has patterns that only the agent's machine can match; send the request again, with the answers in hook.under"
	return &remote.Problem{Status: http.StatusPreconditionRequired, Text: text, Questions: o.lacking}
}
