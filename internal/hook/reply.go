package hook

import (
	stdjson "encoding/json"
	"io"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
)

// A Reply is what a hook prints. The zero Reply leaves the matter to the client.
type Reply struct {
	Warning string // for the user; the model does not see it
	output  output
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
func (r Reply) Empty() bool { return r.Warning == "" && r.output.Event == "" }

// Write prints the reply, if there is anything to say.
func (r Reply) Write(w io.Writer) error {
	if r.Empty() {
		return nil
	}
	line, err := json.Marshal(struct {
		Warning string `json:"systemMessage,omitzero"`
		Output  output `json:"hookSpecificOutput,omitzero"`
	}{r.Warning, r.output}, jsontext.AllowInvalidUTF8(true))
	if err == nil {
		_, err = w.Write(append(line, '\n'))
	}
	return err
}

// withheld returns what the agent gets in place of a result. The client ignores
// a replacement that lacks the shape of its built-in tool's output, so the shape
// stays: the longest text becomes the refusal, and the others are emptied.
func (e *Event) withheld(d *enforce.Decision) stdjson.RawMessage {
	var body any = []any{map[string]any{"type": "text", "text": d.Message}}
	var shape any
	if e.Server == "" && json.Unmarshal(e.in.Response, &shape, jsontext.AllowInvalidUTF8(true)) == nil {
		b := &blanker{longest: -1, replace: func(any) {}}
		b.blank("", shape, func(v any) { shape = v })
		b.replace(d.Message)
		body = shape
	}
	data, _ := json.Marshal(body, json.Deterministic(true), jsontext.AllowInvalidUTF8(true)) // it came from JSON
	return data
}

type blanker struct {
	longest int
	replace func(any) // sets the longest text
}

func (b *blanker) blank(key string, value any, set func(any)) {
	switch v := value.(type) {
	case map[string]any:
		for key, member := range v {
			b.blank(key, member, func(blank any) { v[key] = blank })
		}
	case []any:
		for i, item := range v {
			b.blank("", item, func(blank any) { v[i] = blank })
		}
	case string:
		if (key == "type" || key == "mode" || key == "status") && len(v) <= 24 {
			return // one of a fixed set of words
		}
		size := len(v)
		if key == "content" || key == "stdout" || key == "text" || key == "result" {
			size += maxEvent // these are what the model is shown, however short
		}
		if set(""); size > b.longest {
			b.longest, b.replace = size, set
		}
	}
}
