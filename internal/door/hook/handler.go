package hook

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	transport = "hook"
	// maxWait ends a wait for an operator before the client's timeout of 600 s, which may let the tool run.
	maxWait = 9 * time.Minute
	// askedPrefix starts the name of a run's file that holds the id of a request
	// that the client is putting to its user. The rest names the call.
	askedPrefix = "asked-"
)

// A Handler acts on the events of a run.
type Handler struct {
	Store   *recorder.Store
	Gate    *enforce.Gate
	Run     *enforce.Run // joined to Gate as [recorder.OwnerHook]
	Proxies wrapped.Proxies
	// Origin holds the trace context that the client gave.
	Origin recorder.Origin
}

// Handle judges or records an event. After an error, a tool must not run if [Event.Gates],
// and otherwise the reply is [Event.Unjudged].
func (h *Handler) Handle(ctx context.Context, e *Event) (Reply, error) {
	switch e.in.Name {
	case sessionStart:
		return Reply{}, h.describe(e)
	case promptSubmit:
		if err := h.describe(e); err != nil {
			return Reply{}, err
		}
		if call := e.notification(h.Origin); call != nil {
			return h.notified(ctx, e, call), nil
		}
		return Reply{}, h.artifact("spec", e.in.Prompt)
	case preTool:
		return h.before(ctx, e)
	case postTool, postFailure:
		return h.after(ctx, e)
	case stop, sessionEnd:
		return Reply{}, h.end(ctx, e)
	}
	return Reply{}, nil
}

func (h *Handler) describe(e *Event) error {
	values := map[string]string{"agent": "claude-code", "model": content.Cut(text(e.in.Model), 256)}
	news, err := h.Run.Describe(values)
	starts := e.in.Name == sessionStart && e.in.Source != "compact"
	if err != nil || !starts && news["agent"] == "" {
		return err
	}
	return h.Proxies.Survey()
}

func (h *Handler) artifact(kind, body string) error {
	if body == "" {
		return nil
	}
	kept := content.Text(h.Gate.Policy().Content, []byte(body), content.PromptHead)
	return h.Run.Record(&recorder.Record{Artifact: &recorder.Artifact{Kind: kind, Content: kept}})
}

func (h *Handler) before(ctx context.Context, e *Event) (Reply, error) {
	if err := h.describe(e); err != nil {
		return Reply{}, err
	}
	call := h.call(e)
	if delegated, err := h.delegate(ctx, e, call); delegated || err != nil {
		return Reply{}, err
	}
	implied, err := e.implied(call)
	if err != nil {
		return Reply{}, err
	}
	wait, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	for _, inner := range implied {
		d := h.Run.Await(wait, h.Run.Admit(ctx, inner))
		if !d.Verdict.Runs() {
			return denial(d), nil
		}
		h.Run.Finish(ctx, d, enforce.Result{Status: recorder.StatusUnknown}) // no event will tell
	}
	d := h.Run.Admit(ctx, call)
	if question, ok := d.Elicit(); ok && e.prompts() {
		return decision("ask", question), h.Store.Files().Put(h.askedFile(e), []byte(d.Request+"\n"+e.in.ToolUseID))
	}
	if d = h.Run.Await(wait, d); !d.Verdict.Runs() {
		return denial(d), nil
	}
	// No decision is given: "allow" would skip the user's own permission rules.
	return Reply{}, h.artifact("plan", e.plan(e.in.Input))
}

func (h *Handler) call(e *Event) *enforce.Call {
	return e.call(h.Origin, enforce.Mode(h.Gate.Policy().Mode))
}

func denial(d *enforce.Decision) Reply {
	return decision("deny", cmp.Or(d.Message, "Gatekeeper was interrupted, and the call has not run."))
}

// delegate reports whether a call is left to a proxy.
func (h *Handler) delegate(ctx context.Context, e *Event, call *enforce.Call) (bool, error) {
	if !e.crossesProxy() {
		return false, nil
	}
	// A proxy keeps a resource outside the lists and the modes, so a read that they would stop is decided here.
	if !e.isMCP() && h.Gate.Check(ctx, call, nil).Verdict != "allow" {
		return false, nil
	}
	return h.Proxies.Delegate(e.Server, e.in.ToolUseID)
}

func (h *Handler) askedFile(e *Event) string {
	return recorder.RunFile(h.Run.ID(), askedPrefix+recorder.Commit([]byte(e.in.ToolUseID)).SHA256)
}

// end closes what the client has left open, and seals the run if the session is over.
func (h *Handler) end(ctx context.Context, e *Event) error {
	var background []jsontext.Value
	if _ = json.Unmarshal(e.in.Background, &background, jsontext.AllowInvalidUTF8(true)); e.in.Name == stop && len(background) > 0 {
		return nil // their calls go on after the turn
	}
	state, err := h.Store.State(h.Run.ID())
	if errors.Is(err, recorder.ErrNoRun) {
		return nil
	} else if err != nil {
		return err
	}
	// Sessions that share a run cannot tell whose calls are open, and one's turn ends while another works.
	if shared := h.Run.ID() != e.Session; !state.Sealed && (!shared || e.in.Name == sessionEnd) {
		err = errors.Join(h.closeFlights(ctx, state), h.closeQuestions(e))
	}
	if e.in.Name != sessionEnd {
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

func (h *Handler) closeQuestions(e *Event) error {
	files := h.Store.Files()
	names, err := files.List(strings.TrimSuffix(recorder.RunFile(h.Run.ID(), ""), "/"))
	for _, name := range names {
		if err != nil || !strings.HasPrefix(name, askedPrefix) {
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
