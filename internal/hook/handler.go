package hook

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/content"
	"github.com/gatekeeper/gatekeeper/internal/wrapped"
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

// Handle judges or records an event. After an error, a tool must not run if [Event.Gates].
func (h *Handler) Handle(ctx context.Context, e *Event) (Reply, error) {
	switch e.in.Name {
	case sessionStart:
		return Reply{}, h.describe(e)
	case promptSubmit:
		if err := h.describe(e); err != nil {
			return Reply{}, err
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

// plan returns the plan in the input or the response of the tool that presents one.
func (e *Event) plan(value jsontext.Value) string {
	var v struct {
		Plan jsontext.Value `json:"plan"`
	}
	if e.in.Tool != "ExitPlanMode" || json.Unmarshal(value, &v, jsontext.AllowInvalidUTF8(true)) != nil {
		return ""
	}
	return text(v.Plan)
}

func (h *Handler) before(ctx context.Context, e *Event) (Reply, error) {
	if err := h.describe(e); err != nil {
		return Reply{}, err
	}
	if e.Server != "" {
		if delegated, err := h.Proxies.Delegate(e.Server, e.in.ToolUseID); delegated || err != nil {
			return Reply{}, err
		}
	}
	d := h.Run.Admit(ctx, e.call(h.Origin))
	if question, ok := d.Elicit(); ok && e.prompts() {
		return decision("ask", question), h.Store.Files().Put(h.askedFile(e), []byte(d.Request+"\n"+e.in.ToolUseID))
	}
	wait, cancel := context.WithTimeout(ctx, maxWait)
	defer cancel()
	if d = h.Run.Await(wait, d); !d.Verdict.Runs() {
		return decision("deny", cmp.Or(d.Message, "Gatekeeper was interrupted, and the call has not run.")), nil
	}
	// No decision is given: "allow" would skip the user's own permission rules.
	return Reply{}, h.artifact("plan", e.plan(e.in.Input))
}

// prompts reports whether the client can be relied on to ask a person, so that a call that runs had their yes.
func (e *Event) prompts() bool {
	mode := e.in.PermissionMode
	return e.in.ToolUseID != "" && (mode == "default" || mode == "acceptEdits" || mode == "plan")
}

func (h *Handler) askedFile(e *Event) string {
	return recorder.RunFile(h.Run.ID(), askedPrefix+recorder.Commit([]byte(e.in.ToolUseID)).SHA256)
}

func (h *Handler) after(ctx context.Context, e *Event) (Reply, error) {
	d, err := h.recall(ctx, e)
	if err != nil {
		return Reply{}, err
	} else if d == nil {
		return Reply{}, h.notJudged(e)
	}
	result := enforce.Result{Status: recorder.StatusOK, Body: []byte(e.in.Response), Refuse: e.withheld}
	if e.in.Name == postFailure {
		result.Status, result.Body = recorder.StatusToolError, []byte(e.in.Error)
		if e.in.Interrupted {
			result.Status = recorder.StatusCancelled
		}
	}
	switch delivery := h.Run.Finish(ctx, d, result); {
	case delivery.Body == nil:
	case e.in.Name == postFailure:
		return Reply{}, h.notice("not-withheld", "a rule would hide or mask the error of %s (%s), but the client cannot replace an error, so the agent has seen it", e.in.Tool, e.in.ToolUseID)
	default:
		return replacement(delivery.Body), nil
	}
	if plan := e.plan(e.in.Response); plan != e.plan(e.in.Input) { // the user may have edited it
		return Reply{}, h.artifact("plan", plan)
	}
	return Reply{}, nil
}

// recall returns the decision on a call that has ended, or nil if it was not made here.
func (h *Handler) recall(ctx context.Context, e *Event) (*enforce.Decision, error) {
	call := e.call(h.Origin)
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

// notJudged accounts for a call that has ended with no decision in flight.
func (h *Handler) notJudged(e *Event) error {
	if e.Server != "" {
		if delegated, err := h.Proxies.Conclude(e.Server, e.in.ToolUseID, e.in.Name == postTool); err != nil {
			return h.notice("unjudged", "%v", err)
		} else if delegated {
			return nil
		}
	}
	if e.in.ToolUseID == "" {
		return nil // its decision cannot be told from another's, and is closed as unknown
	}
	return h.notice("unjudged", "the client reports that %s (%s) has run, but no decision on it is open", e.in.Tool, e.in.ToolUseID)
}

// notice records a message, and returns it as an error, so that the user is warned.
func (h *Handler) notice(kind, format string, args ...any) error {
	message := content.Cut(fmt.Sprintf(format, args...), 1024)
	return errors.Join(errors.New(message), h.Run.Record(&recorder.Record{Notice: &recorder.Notice{Kind: kind, Message: message}}))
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
