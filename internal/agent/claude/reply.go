package claude

import (
	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

type reply struct {
	Warning    string `json:"systemMessage,omitzero"`
	Output     output `json:"hookSpecificOutput,omitzero"`
	Decision   string `json:"decision,omitzero"`
	Reason     string `json:"reason,omitzero"`
	Continue   *bool  `json:"continue,omitzero"`
	StopReason string `json:"stopReason,omitzero"`
}

type output struct {
	Event    string         `json:"hookEventName"`
	Decision string         `json:"permissionDecision,omitzero"`
	Reason   string         `json:"permissionDecisionReason,omitzero"`
	Updated  jsontext.Value `json:"updatedToolOutput,omitzero"`
}

// Encode answers a fault with exit code 2, which also blocks in the other agents that run these hooks.
func (Hook) Encode(e *event.Event, r event.Reply) ([]byte, error) {
	if r.Fault != nil {
		return nil, r.Fault
	}
	out := reply{Warning: r.Warning, StopReason: r.Stop}
	if r.Stop != "" {
		out.Continue = new(false)
	}
	switch {
	case r.Verdict == event.Ask:
		out.Output = output{Event: preTool, Decision: "ask", Reason: r.Reason}
	case r.Verdict == event.Deny:
		out.Output = output{Event: preTool, Decision: "deny", Reason: r.Reason}
	case r.Result != nil && e.Kind == event.Aside: // it came as a prompt, which can only be dropped
		out.Decision, out.Reason = "block", text(jsontext.Value(r.Result))
	case r.Result != nil:
		out.Output = output{Event: postTool, Updated: jsontext.Value(r.Result)}
	case r.Warning == "" && r.Stop == "":
		return nil, nil
	}
	line, err := json.Marshal(out, jsontext.AllowInvalidUTF8(true))
	if err != nil {
		return nil, err
	}
	return append(line, '\n'), nil
}
