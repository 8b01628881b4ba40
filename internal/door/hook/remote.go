package hook

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/remote"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// remoteTime is how long a service may take over an event that is never held. It is
// well within the agents' own limits, past which they go on with an unjudged result.
const remoteTime = 20 * time.Second

// An envoy takes an event to the service of hook.remote. Its Handler's gate only
// looks at this machine's disk, and nothing is recorded here.
type envoy struct {
	*Handler
	client *remote.Client
	event  *event.Event
	scope  remote.Scope
}

// Service returns the address of the service that decides in the hook's place, or "". Under exec, exec's policy holds.
func Service(h *host.Host) string {
	if h.UnderExec() || h.Owner == recorder.OwnerExec { // the latter answers for the hooks in its sandbox
		return ""
	}
	return h.Config().Hook.Remote
}

func clientOf(h *host.Host) (*remote.Client, error) {
	if !reflect.ValueOf(h.Rules).IsZero() {
		return nil, errors.New("the hook has flags for a policy, but the service of hook.remote decides; remove one or the other")
	}
	return remote.NewClient(h.Config())
}

// ProbeService checks that the service answers this hook. It ends a turn of a run that has never begun, which records nothing.
func ProbeService(ctx context.Context, h *host.Host) error {
	client, err := clientOf(h)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, remoteTime)
	defer cancel()
	return client.Tell(ctx, remote.RouteEnd, remote.End{Scope: remote.Scope{Run: rand.Text()}, Turn: true})
}

// askRemote is [Handler.Handle] by way of a service.
func (h *Handler) askRemote(ctx context.Context, process *host.Host, e *event.Event) (event.Reply, error) {
	client, err := clientOf(process)
	if err != nil {
		return event.Reply{}, err
	}
	place := project.Describe("")
	v := envoy{h, client, e, remote.Scope{Run: h.Run.ID(), Agent: e.Agent, Model: e.Model, Project: place[project.FolderKey], Branch: place[project.BranchKey]}}
	if e.Call.Request == event.ToolCall && slices.Contains(process.Config().Hook.Wrapped, e.Call.Server) {
		return event.Reply{}, nil
	}
	limit := remoteTime
	if e.Kind == event.Before {
		limit = e.Patience
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	switch e.Kind {
	case event.Before:
		return v.before(ctx)
	case event.After, event.Aside:
		return v.after(ctx)
	case event.Idle, event.End:
		// Sessions that share a run cannot tell whose calls are open.
		if e.Busy || e.Kind == event.Idle && v.scope.Run != e.Session {
			return event.Reply{}, nil
		}
		return event.Reply{}, client.Tell(ctx, remote.RouteEnd, remote.End{Scope: remote.Scope{Run: v.scope.Run}, Turn: e.Kind == event.Idle})
	default:
		return event.Reply{}, client.Tell(ctx, remote.RoutePrompt, remote.Prompt{Scope: v.scope, Prompt: e.Prompt, Elsewhere: true})
	}
}

// sight returns a call with what it means on this machine.
func (v envoy) sight(ctx context.Context, c event.Call) *remote.Call {
	hook := &remote.Hook{Session: v.event.Session, WritesPlan: c.WritesPlan}
	c.WritesPlan = false // what follows from it depends on the service's mode
	call := v.call(v.event, c)
	hook.Sighting, hook.Alias = *v.Gate.Sight(ctx, call), call.Alias
	if v.event.Kind == event.Before && hook.Facts.Losses != nil {
		hook.Losses = hook.Facts.Losses()
	}
	described := &remote.Call{Server: call.Server, Tool: call.Tool, Args: []byte(call.Args), Dir: call.Dir, Hook: hook}
	if tool := call.Definition; tool != nil {
		described.ReadOnly, hook.Bookkeeping, hook.Annotations = tool.ReadOnly, tool.Bookkeeping, []byte(tool.Annotations)
	}
	return described
}

func (v envoy) before(ctx context.Context) (reply event.Reply, err error) {
	own := v.event.Call
	var calls []event.Call
	if own.Implied != nil {
		if calls, err = own.Implied(); err != nil {
			return reply, err
		}
	}
	var allowed []*remote.Decide
	status := recorder.StatusCancelled
	defer func() {
		for _, q := range allowed { // if this fails, the end of the turn closes them
			_, _, _ = v.client.Result(ctx, &remote.Result{Scope: v.scope, CallID: q.CallID, Status: status, Call: &q.Call})
		}
	}()
	for _, c := range append(calls, own) {
		deadline, _ := ctx.Deadline()
		left := max(time.Until(deadline), 0)
		wait := left - min(left/4, 5*time.Second) // the rest is for the answer to arrive
		q := &remote.Decide{Scope: v.scope, CallID: c.ID, Call: *v.sight(ctx, c), WaitMS: new(uint32(wait.Milliseconds()))}
		answer, err := v.client.Decide(ctx, q)
		if err != nil {
			return reply, err
		} else if answer.Verdict != remote.Allow {
			return event.Reply{Verdict: event.Deny, Reason: answer.Message}, nil
		}
		allowed = append(allowed, q)
	}
	allowed, status = allowed[:len(calls)], recorder.StatusUnknown // no event will tell of the implied ones
	return reply, v.plan(ctx, own.Plan)
}

func (v envoy) plan(ctx context.Context, text string) error {
	if text == "" {
		return nil
	}
	return v.client.Tell(ctx, remote.RoutePrompt, remote.Prompt{Scope: v.scope, Plan: text})
}

func (v envoy) after(ctx context.Context) (reply event.Reply, err error) {
	e, outcome := v.event, v.event.Outcome
	report := &remote.Result{
		Scope: v.scope, CallID: e.Call.ID, Result: []byte(outcome.Body), Status: outcome.Status,
		Call: v.sight(ctx, e.Call), Aside: e.Kind == event.Aside, Cannot: unhonoured(outcome),
	}
	body, fate, err := v.client.Result(ctx, report)
	if err != nil {
		return reply, err
	}
	if fate == remote.Unchanged {
		if outcome.Plan != e.Call.Plan {
			return delivered(enforce.Delivery{}, []error{v.plan(ctx, outcome.Plan)}), nil
		}
		return reply, nil
	}
	if fate == remote.Withheld {
		body, _ = outcome.Withhold(jsonwalk.Unquote(body))
	}
	var why string
	if reply.Result, why = outcome.Adapt(enforce.Delivery{Body: body, Withheld: fate == remote.Withheld}); why != "" {
		return reply.Noting(fmt.Sprintf("a rule would hide or mask what %s (%s) gave, but %s", e.Call.Name, e.Call.ID, why)), nil
	}
	return reply, nil
}

// unhonoured tries each kind of replacement, so that the service records none that the agent would pass over.
func unhonoured(o event.Outcome) map[string]string {
	cannot := map[string]string{}
	if len(o.Body) == 0 {
		return cannot
	}
	refusal, _ := o.Withhold("withheld")
	for fate, body := range map[string][]byte{remote.Withheld: refusal, remote.Masked: secrets.MaskJSON(o.Body)} {
		if honoured, why := o.Adapt(enforce.Delivery{Body: body, Withheld: fate == remote.Withheld}); honoured == nil {
			cannot[fate] = why
		}
	}
	return cannot
}
