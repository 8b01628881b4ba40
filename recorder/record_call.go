package recorder

import "time"

// A Verdict is what became of a call.
type Verdict string

// The verdicts. Only allowed and confirmed calls are forwarded, and spend.
const (
	Allowed   Verdict = "allow"
	Confirmed Verdict = "confirmed" // an operator said yes
	Denied    Verdict = "deny"
	Pending   Verdict = "pending"   // the agent was told to repeat it later
	Abandoned Verdict = "abandoned" // its client left while it was held
)

// Runs reports whether a call with this verdict is forwarded.
func (v Verdict) Runs() bool { return v == Allowed || v == Confirmed }

// A Call is the decision on one call. It is written before the call is forwarded.
type Call struct {
	// Method is "tools/call", "resources/read" or "prompts/get". For the last
	// two, Tool repeats it and Args are the request's parameters.
	Method   string    `json:"method"`
	Server   string    `json:"server,omitzero"` // empty for an agent's built-in tool
	Tool     string    `json:"tool"`
	JudgedAs string    `json:"judged_as,omitzero"` // the name that policies use, if Tool is an agent's own
	Args     Content   `json:"args"`
	Verdict  Verdict   `json:"verdict"`
	Findings []Finding `json:"findings,omitempty"`
	Policy   string    `json:"policy"` // digest of the policy that decided
	// Shadow is set if the policy was not enforced. Findings then tell what it would have done.
	Shadow     bool      `json:"shadow,omitzero"`
	CostMicros uint64    `json:"cost_micros,omitzero"` // the price that was reserved
	Free       bool      `json:"free,omitzero"`        // outside the budget, as it is no real tool call
	Retry      bool      `json:"retry,omitzero"`       // the identical call had failed before
	Rates      []Rate    `json:"rates,omitempty"`      // the rate limits that it counts against
	Approval   *Approval `json:"approval,omitzero"`
	Origin     Origin    `json:"origin,omitzero"`
}

// Name returns SERVER/TOOL, or TOOL for a built-in one.
func (c *Call) Name() string { return qualify(c.Server, c.Tool) }

func qualify(server, tool string) string {
	if server == "" {
		return tool
	}
	return server + "/" + tool
}

// An Origin says how a call arrived.
type Origin struct {
	Transport   string `json:"transport,omitzero"` // from the agent: "pipe", "tcp", "hook" or "api"
	Upstream    string `json:"upstream,omitzero"`  // to the server: "pipe" or "tcp"
	Address     string `json:"address,omitzero"`   // host:port of an HTTP server
	Protocol    string `json:"protocol,omitzero"`  // the MCP revision
	Session     string `json:"session,omitzero"`
	RequestID   string `json:"request_id,omitzero"`  // the JSON-RPC id, as JSON
	ToolUseID   string `json:"tool_use_id,omitzero"` // the agent's own id for the call
	Prompt      string `json:"prompt,omitzero"`      // the name in a prompts/get
	Traceparent string `json:"traceparent,omitzero"`
	Tracestate  string `json:"tracestate,omitzero"`
	Link        string `json:"link,omitzero"` // an HTTP header's traceparent, where _meta had one too
	// Reported lists what is only the caller's word, with spaces between: "call", which
	// Gatekeeper neither relayed nor saw run, and perhaps "read_only" and "facts".
	Reported string `json:"reported,omitzero"`
}

// A Finding is what one rule made of a call or of its result.
type Finding struct {
	// Effect is "deny", "confirm", "warn" or "exempt" for a call, and "overrun",
	// "withhold", "redact", "label" or "exempt" for a result.
	Effect  string `json:"effect"`
	Rule    string `json:"rule"` // pack@version:rule
	Message string `json:"message"`
}

// Violation reports whether the finding is a violation of the policy.
func (f Finding) Violation() bool {
	return f.Effect == "deny" || f.Effect == "overrun" || f.Effect == "withhold"
}

// A Rate is a limit of so many calls in a period.
type Rate struct {
	Tools   string `json:"tools"`
	Calls   int    `json:"calls"`
	Seconds int64  `json:"seconds"`
}

// An Approval ties a call to the request that it waited on, or to a grant.
type Approval struct {
	Hold   string `json:"hold,omitzero"`
	Grant  string `json:"grant,omitzero"`
	By     string `json:"by,omitzero"`
	Via    string `json:"via,omitzero"`
	WaitMS int64  `json:"wait_ms,omitzero"` // how long this copy of the call was held
}

// A Status is how a forwarded call ended.
type Status string

// The statuses. A call with no result record counts as StatusUnknown.
const (
	StatusOK        Status = "ok"
	StatusToolError Status = "tool_error" // a result with isError
	StatusError     Status = "error"      // a JSON-RPC error
	StatusCancelled Status = "cancelled"
	StatusTimeout   Status = "timeout"
	StatusCrashed   Status = "crashed" // the server died or could not be reached
	StatusUnknown   Status = "unknown"
)

// Failed reports whether the call is known to have failed.
func (s Status) Failed() bool {
	return s == StatusToolError || s == StatusError || s == StatusTimeout || s == StatusCrashed
}

// A Result is the end of a forwarded call.
type Result struct {
	Call          string    `json:"call"` // the ID of the call's record
	Status        Status    `json:"status"`
	Code          int       `json:"code,omitzero"`      // of a JSON-RPC error
	Body          Content   `json:"body"`               // what the server sent
	Delivered     *Content  `json:"delivered,omitzero"` // what the agent got, if that differs
	LatencyMicros int64     `json:"latency_micros"`
	CostMicros    uint64    `json:"cost_micros,omitzero"`     // the call's actual cost
	Reserved      uint64    `json:"reserved_micros,omitzero"` // the price that it replaces
	Tokens        uint64    `json:"tokens"`
	Estimated     bool      `json:"estimated,omitzero"` // Tokens is a guess from size
	Findings      []Finding `json:"findings,omitempty"`
	Labels        []string  `json:"labels,omitempty"` // added to the run
	// Reported is set if the status, the body, the cost and the tokens are the caller's word.
	Reported bool `json:"reported,omitzero"`
}

// A Reject is a message that was refused unread, as malformed or ambiguous.
type Reject struct {
	Server  string  `json:"server,omitzero"`
	Reason  string  `json:"reason"`
	Message Content `json:"message"` // of as much as was read
}

// A Hold is a request for an operator's answer. Its record's ID is the request's.
type Hold struct {
	// Key binds the request to the caller, server, tool, arguments and policy. It
	// does not depend on the arguments' key order or spacing.
	Key       string    `json:"key"`
	Server    string    `json:"server,omitzero"`
	Tool      string    `json:"tool"`
	Args      Content   `json:"args"` // with sorted keys and no spacing
	Policy    string    `json:"policy"`
	Findings  []Finding `json:"findings"`  // the rules that ask
	Approvers int       `json:"approvers"` // how many different operators must agree
	Expires   time.Time `json:"expires"`
}

// Name returns SERVER/TOOL, or TOOL for a built-in one.
func (h *Hold) Name() string { return qualify(h.Server, h.Tool) }

// An Answer is an operator's decision on a Hold. Its record is signed.
type Answer struct {
	Hold    string `json:"hold"`
	Run     string `json:"run"`
	Key     string `json:"key"` // the Hold's
	Approve bool   `json:"approve"`
	By      string `json:"by"`
	Via     string `json:"via"` // "cli", "console", "api", "elicitation" or "client-prompt"
	Reason  string `json:"reason,omitzero"`
	Grant   *Grant `json:"grant,omitzero"`
}

// A Grant extends an approval to later calls of the same tool, by the same
// caller and under the same policy. Its id is that of the request.
type Grant struct {
	Until time.Time `json:"until,omitzero"` // zero for the rest of the run
}

// A Revoke ends a Grant.
type Revoke struct {
	Grant string `json:"grant"`
	By    string `json:"by"`
}

// A Halt stops a run: every later call is denied.
type Halt struct {
	By     string `json:"by,omitzero"`   // an operator,
	Rule   string `json:"rule,omitzero"` // or the rule whose violation stopped it
	Reason string `json:"reason,omitzero"`
}

// A Resume lifts a Halt. Each limit in Budget replaces the policy's. Its record is signed.
type Resume struct {
	By     string `json:"by"`
	Reason string `json:"reason,omitzero"`
	Budget Budget `json:"budget,omitzero"`
}
