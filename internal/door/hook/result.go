package hook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// after judges a result, whether or not its call is still open. An error means that it
// could not be judged. Whatever else goes wrong is a warning, so that the reply stands.
func (h *Handler) after(ctx context.Context, e *event.Event) (event.Reply, error) {
	call := h.call(e, e.Call)
	d, err := h.recall(ctx, e, call)
	if err != nil {
		return event.Reply{}, err
	}
	var warnings []error
	result := h.result(e, &warnings)
	var delivery enforce.Delivery
	if d != nil {
		delivery = h.Run.Finish(ctx, d, result)
	} else {
		judge, doubt := h.conclude(e)
		if judge == wrapped.ByProxy {
			return event.Reply{}, nil
		}
		if doubt == nil {
			doubt = fmt.Errorf("the client reports that %s (%s) has run, but no decision on it is open", e.Call.Name, e.Call.ID)
		}
		if judge == wrapped.ByHook {
			warnings = append(warnings, h.notice("unjudged", "%v", doubt))
		}
		delivery = h.Run.JudgeResult(ctx, call, result)
	}
	if delivery.Body == nil && e.Outcome.Plan != e.Call.Plan {
		warnings = append(warnings, h.artifact("plan", e.Outcome.Plan))
	}
	return delivered(delivery, warnings), nil
}

// aside judges the output of a task in the background, on which no decision is open.
func (h *Handler) aside(ctx context.Context, e *event.Event) event.Reply {
	c := e.Call
	call := &enforce.Call{Tool: c.Tool, Args: c.Args, Dir: c.Dir, Definition: c.Definition, Origin: h.Origin}
	var warnings []error
	delivery := h.Run.JudgeResult(ctx, call, h.result(e, &warnings))
	return delivered(delivery, warnings)
}

// result returns an event's outcome as the gate takes it. A replacement that the agent will not honour adds a warning.
func (h *Handler) result(e *event.Event, warnings *[]error) enforce.Result {
	return enforce.Result{
		Status: e.Outcome.Status,
		Body:   e.Outcome.Body,
		Refuse: func(d *enforce.Decision) json.RawMessage {
			body, _ := e.Outcome.Withhold(d.Message)
			return body
		},
		Adapt: func(wanted enforce.Delivery) json.RawMessage {
			body, why := e.Outcome.Adapt(wanted)
			if why != "" {
				*warnings = append(*warnings, h.notice("not-withheld", "a rule would hide or mask what %s (%s) gave, but %s", e.Call.Name, e.Call.ID, why))
			}
			return body
		},
	}
}

func delivered(delivery enforce.Delivery, warnings []error) event.Reply {
	reply := event.Reply{Result: delivery.Body}
	if err := errors.Join(warnings...); err != nil {
		return reply.Noting(plain.Block(err.Error()))
	}
	return reply
}

// recall returns the decision on a call that has ended, or nil if none is open here.
func (h *Handler) recall(ctx context.Context, e *event.Event, call *enforce.Call) (*enforce.Decision, error) {
	note, err := h.Store.Files().Get(h.askedFile(e))
	if errors.Is(err, fs.ErrNotExist) {
		return h.Run.Recall(call)
	} else if err != nil {
		return nil, err
	}
	request, _, _ := strings.Cut(string(note), "\n")
	d, err := h.Run.Accepted(ctx, call, request)
	if err != nil {
		return nil, err
	}
	return d, h.Store.Files().Delete(h.askedFile(e))
}

// conclude returns who was to judge a call that has ended.
func (h *Handler) conclude(e *event.Event) (wrapped.Judge, error) {
	switch e.Call.Request {
	case event.ToolCall:
		return h.Proxies.Conclude(e.Call.Server, e.Call.ID, e.Outcome.Status)
	case event.ResourceRead:
		return h.Proxies.ConcludeRead(e.Call.Server, e.Call.ID)
	default:
		return wrapped.ByHook, nil
	}
}

// notice records a message, and returns it as an error, so that the user is warned.
func (h *Handler) notice(kind, format string, args ...any) error {
	message := content.Cut(fmt.Sprintf(format, args...), 1024)
	return errors.Join(errors.New(message), h.Run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: kind, Message: message}}))
}
