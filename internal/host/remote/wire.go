// Package remote has the messages of the decision API, which door/api serves, and
// the [Client] with which a hook asks it. docs/openapi.yaml describes each member.
package remote

import (
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The routes. All take a POST.
const (
	Prefix      = "/v1/"
	RouteDecide = Prefix + "decide"
	RouteResult = Prefix + "result"
	RoutePrompt = Prefix + "prompt"
	RouteEnd    = Prefix + "end"
)

// A Scope says whose request it is. Every request has one.
type Scope struct {
	Run     string `json:"run"`
	Agent   string `json:"agent,omitzero"`
	Model   string `json:"model,omitzero"`
	Project string `json:"project_dir,omitzero"`
	Branch  string `json:"git_branch,omitzero"`
}

// A Call is a use of a tool.
type Call struct {
	Server   string         `json:"server,omitzero"`
	Tool     string         `json:"tool"`
	Args     jsontext.Value `json:"args,omitzero"`
	Dir      string         `json:"cwd,omitzero"`
	ReadOnly bool           `json:"read_only,omitzero"`
	Hook     *Hook          `json:"hook,omitzero"`
}

// A Hook is what a hook knows of a call on its own machine.
type Hook struct {
	enforce.Sighting
	Losses      []string       `json:"losses,omitempty"`
	Alias       string         `json:"alias,omitzero"`
	Under       []Under        `json:"under,omitempty"`
	Session     string         `json:"session,omitzero"`
	Annotations jsontext.Value `json:"annotations,omitzero"`
	Bookkeeping bool           `json:"bookkeeping,omitzero"`
	WritesPlan  bool           `json:"writes_plan,omitzero"`
}

// A Question is whether a path lies under a pattern of the policy. Only the agent's
// machine can say, as a pattern may lead through its links, its home and its variables.
type Question struct {
	Path    string `json:"path"`
	Pattern string `json:"pattern"`
}

// An Under answers a Question.
type Under struct {
	Question
	Holds bool `json:"holds"`
}

// A Decide asks whether a call may run.
type Decide struct {
	Scope
	CallID string `json:"call_id,omitzero"`
	Call
	WaitMS *uint32 `json:"wait_ms,omitzero"`
}

// The verdicts.
const (
	Allow   = "allow"
	Deny    = "deny"
	Pending = "pending"
)

// An Answer is the reply to a Decide.
type Answer struct {
	Verdict string   `json:"verdict"`
	Rules   []string `json:"rules"`
	Message string   `json:"message"`
	Request string   `json:"request"`
	Retry   bool     `json:"retry"`
}

// A Result reports how a call has ended.
type Result struct {
	Scope
	CallID     string          `json:"call_id,omitzero"`
	Result     jsontext.Value  `json:"result,omitzero"`
	Status     recorder.Status `json:"status,omitzero"`
	Cost       *float64        `json:"cost,omitzero"`
	CostMicros *uint64         `json:"cost_micros,omitzero"`
	Tokens     *uint64         `json:"tokens,omitzero"`
	Call       *Call           `json:"call,omitzero"`
	// Aside is set for output that no decision was to precede.
	Aside bool `json:"aside,omitzero"`
	// Cannot maps each of [Masked] and [Withheld] that the agent would not honour to the reason, which may be empty.
	Cannot map[string]string `json:"cannot,omitempty"`
}

// The reply to a Result is the result as the agent may see it. HeaderResult says what has become of it.
const (
	HeaderResult = "Gatekeeper-Result"

	Unchanged = "unchanged"
	Masked    = "masked"
	Withheld  = "withheld" // the reply is the reason, as a string
)

// A Prompt gives a run the user's prompt, or the agent's plan.
type Prompt struct {
	Scope
	Prompt string `json:"prompt,omitzero"`
	Plan   string `json:"plan,omitzero"`
	// Elsewhere is set by a hook, whose files are not the service's.
	Elsewhere bool `json:"elsewhere,omitzero"`
}

// An End closes the calls that are still open, and seals the run unless only a Turn is over.
type End struct {
	Scope
	Turn bool `json:"turn,omitzero"`
}

// A Problem is the reply to a request that was not carried out.
type Problem struct {
	Status    int        `json:"-"`
	Text      string     `json:"error"`
	Questions []Question `json:"questions,omitempty"`
}

func (p *Problem) Error() string { return p.Text }
