package enforce

import (
	"encoding/json"
	"os"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// MethodTool is the Method of a tool call.
const MethodTool = "tools/call"

// A Call is what an agent asks for. The Gate keeps it until the call is
// finished, so its bytes must not change before then.
type Call struct {
	// Method is [MethodTool], or empty for the same. For "resources/read" and
	// "prompts/get", Tool is ignored and Args are the request's parameters
	// without _meta. Those two are recorded and judged by packs, but they are
	// outside the lists, the modes and the budgets.
	Method string
	Server string // empty for an agent's built-in tool
	Tool   string
	// Alias is the agent's own name for a built-in Tool, if that differs. Records
	// and messages have it, and the deny list covers either name.
	Alias string
	Args  json.RawMessage // valid JSON without duplicate keys, or empty
	// Definition is what the server says of the tool, or nil if that is unknown.
	Definition *Tool
	Caller     string // the authenticated agent, if there is one
	Dir        string // where relative paths start; by default the working directory
	Origin     recorder.Origin
	// NoToolList is for a call that comes by a way on which no server lists its
	// tools, so that Policy.HoldChanged does not deny it for lacking a Definition.
	// An Origin.Transport of "hook" implies it.
	NoToolList bool
	// Sighting is set for a call that runs on another machine. It is then judged by
	// what was seen there, and nothing on this machine's disk is read or saved for it.
	Sighting *Sighting
	// Reach is set for a connection out of a sandbox. It decides in place of the mode.
	Reach Reach

	root *os.Root // see [Events.Root]
}

// A Decision is the Gate's answer to a Call.
type Decision struct {
	// Verdict is [Held] until [Run.Await] has settled it. Forward the call only
	// if Verdict.Runs(), and then report its end to [Run.Finish].
	Verdict  recorder.Verdict
	Findings []recorder.Finding
	// Message tells the model what was refused, by which rule, and whether to
	// retry. It is empty if the call runs.
	Message string
	// Retry is set if the same call may succeed later.
	Retry bool
	// Ambiguous is set on a denial of arguments that could be read in two ways.
	Ambiguous bool
	Policy    string // the digest of the policy that decided
	Request   string // the id of the request for approval, if there is one
	Task      string // the run's task UUID
	// Record is the call's record. It is nil while the call is held, and if the
	// journal could not be written.
	Record *recorder.Record

	call    *Call
	policy  *compiled
	args    recorder.Content
	price   uint64
	arrived time.Time
	started time.Time      // when it was let through
	waitsOn *recorder.Hold // nil unless it has been held
	memory  *memory        // nil unless it has been asked about

	// overbooked keeps the question from the client's own prompt, after whose yes it is too late to refuse.
	overbooked bool

	resultInput *rego.Input       // what result rules see of the call; nil if there are none
	noted       []recorder.Notice // what [Run.JudgeText] has recorded
}

// Held is the Verdict of a call that waits for an operator. It is never recorded.
const Held recorder.Verdict = "held"

// Rules returns the ids of the rules that refused or held the call.
func (d *Decision) Rules() []string {
	rules := []string{}
	for _, f := range d.Findings {
		if f.Violation() || f.Effect == "confirm" && d.Verdict != recorder.Denied {
			rules = append(rules, f.Rule)
		}
	}
	return rules
}

// A Result is how a forwarded call ended.
type Result struct {
	Status recorder.Status
	Code   int             // of a JSON-RPC error
	Body   json.RawMessage // the result or the error, as the server sent it; empty if there is none
	// CostMicros and Tokens are what the result reports of itself, if it does.
	CostMicros, Tokens *uint64
	// Refuse returns what the agent gets in place of a withheld Body. If it is
	// nil, that is the Decision's Message as a JSON string.
	Refuse func(*Decision) json.RawMessage
	// Adapt is for a client that does not take every replacement. It returns what the
	// agent will get of one, or nil if that is Body after all. The journal records that.
	Adapt func(Delivery) json.RawMessage
}

// A Delivery is what the agent is to get of a Result.
type Delivery struct {
	// Body is nil if the result goes on unchanged. Otherwise it is the result
	// with secrets masked or, if Withheld, what Refuse returned.
	Body     json.RawMessage
	Withheld bool
}
