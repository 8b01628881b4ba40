package hook

import (
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
)

// A Reply is what a hook prints. The zero Reply leaves the matter to the client.
type Reply struct {
	Warning string // for the user; the model does not see it
	output  output
	dropped string // why a prompt is not to reach the model
	stopped string // why the agent is not to go on
}

type output struct {
	Event    string         `json:"hookEventName"`
	Decision string         `json:"permissionDecision,omitzero"`
	Reason   string         `json:"permissionDecisionReason,omitzero"`
	Updated  jsontext.Value `json:"updatedToolOutput,omitzero"`
}

func decision(verdict, reason string) Reply {
	return Reply{output: output{Event: preTool, Decision: verdict, Reason: reason}}
}

func replacement(body []byte) Reply { return Reply{output: output{Event: postTool, Updated: body}} }

// Empty reports whether there is nothing to say.
func (r Reply) Empty() bool {
	return r.Warning == "" && r.output.Event == "" && r.dropped == "" && r.stopped == ""
}

// Write prints the reply, if there is anything to say.
func (r Reply) Write(w io.Writer) error {
	if r.Empty() {
		return nil
	}
	wire := struct {
		Warning    string `json:"systemMessage,omitzero"`
		Output     output `json:"hookSpecificOutput,omitzero"`
		Decision   string `json:"decision,omitzero"`
		Reason     string `json:"reason,omitzero"`
		Continue   *bool  `json:"continue,omitzero"`
		StopReason string `json:"stopReason,omitzero"`
	}{Warning: r.Warning, Output: r.output, Reason: r.dropped, StopReason: r.stopped}
	if r.dropped != "" {
		wire.Decision = "block"
	}
	if r.stopped != "" {
		wire.Continue = new(false)
	}
	line, err := json.Marshal(wire, jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}
