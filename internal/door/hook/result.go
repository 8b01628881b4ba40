package hook

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// after judges a result, whether or not its call is still open. An error means that it
// could not be judged. Whatever else goes wrong is a warning, so that the reply stands.
func (h *Handler) after(ctx context.Context, e *Event) (Reply, error) {
	call := h.call(e)
	d, err := h.recall(ctx, e, call)
	if err != nil {
		return Reply{}, err
	}
	var warnings []error
	result := e.result()
	result.Adapt = func(wanted enforce.Delivery) json.RawMessage {
		body, why := e.fit(wanted)
		if why != "" {
			warnings = append(warnings, h.notice("not-withheld", "a rule would hide or mask what %s (%s) gave, but %s", e.in.Tool, e.in.ToolUseID, why))
		}
		return body
	}
	var delivery enforce.Delivery
	if d != nil {
		delivery = h.Run.Finish(ctx, d, result)
	} else {
		proxied, doubt := h.proxied(e)
		if proxied && doubt == nil {
			return Reply{}, nil
		}
		if doubt == nil {
			doubt = fmt.Errorf("the client reports that %s (%s) has run, but no decision on it is open", e.in.Tool, e.in.ToolUseID)
		}
		warnings = append(warnings, h.notice("unjudged", "%v", doubt))
		delivery = h.Run.JudgeResult(ctx, call, result)
	}
	var reply Reply
	if delivery.Body != nil {
		reply = replacement(delivery.Body)
	} else if plan := e.plan(e.in.Response); plan != e.plan(e.in.Input) { // the user may have edited it
		warnings = append(warnings, h.artifact("plan", plan))
	}
	if err := errors.Join(warnings...); err != nil {
		reply = reply.Noting(plain.Block(err.Error()))
	}
	return reply, nil
}

// recall returns the decision on a call that has ended, or nil if none is open here.
func (h *Handler) recall(ctx context.Context, e *Event, call *enforce.Call) (*enforce.Decision, error) {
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

// proxied reports whether a proxy has judged a call that has ended.
func (h *Handler) proxied(e *Event) (bool, error) {
	switch {
	case !e.crossesProxy():
		return false, nil
	case e.isMCP():
		return h.Proxies.Conclude(e.Server, e.in.ToolUseID, e.in.Name == postTool)
	}
	return h.Proxies.ConcludeRead(e.Server, e.in.ToolUseID)
}

// notified judges the output of a background task, which the client hands over as a prompt.
// A prompt cannot be changed, so one that a rule would mask is withheld whole.
func (h *Handler) notified(ctx context.Context, e *Event, call *enforce.Call) Reply {
	reason := "Gatekeeper withheld the output of a background task, as it holds a secret that cannot be masked there."
	delivery := h.Run.JudgeResult(ctx, call, enforce.Result{
		Status: recorder.StatusOK,
		Body:   encode(e.in.Prompt),
		Refuse: func(d *enforce.Decision) json.RawMessage {
			reason = d.Message
			return encode(reason)
		},
		Adapt: func(enforce.Delivery) json.RawMessage { return encode(reason) },
	})
	if delivery.Body == nil {
		return Reply{}
	}
	return Reply{dropped: reason}
}

// notice records a message, and returns it as an error, so that the user is warned.
func (h *Handler) notice(kind, format string, args ...any) error {
	message := content.Cut(fmt.Sprintf(format, args...), 1024)
	return errors.Join(errors.New(message), h.Run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: kind, Message: message}}))
}
