package dialect

import (
	stdjson "encoding/json"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Reply is an answer's members.
type Reply map[string]any

// Line returns the reply as it is printed, with a warning for the user if there is one. An empty reply is nothing.
func (r Reply) Line(warning string) []byte {
	if warning != "" {
		r["systemMessage"] = warning
	}
	if len(r) == 0 {
		return nil
	}
	return append(Encode(r), '\n')
}

// Denial returns Claude Code's form of a denial, which others have taken over.
func Denial(reason string) Reply {
	return Reply{"hookSpecificOutput": Reply{"hookEventName": "PreToolUse", "permissionDecision": "deny", "permissionDecisionReason": reason}}
}

// Replaceable returns an outcome in whose place the agent takes any text.
func Replaceable(status recorder.Status, body jsontext.Value) event.Outcome {
	return event.Outcome{
		Status:   status,
		Body:     []byte(body),
		Withhold: func(message string) (stdjson.RawMessage, bool) { return Encode(message), true },
		Adapt:    func(wanted enforce.Delivery) (stdjson.RawMessage, string) { return wanted.Body, "" },
	}
}

// Final returns an outcome that the agent gets whatever its hook says. what names such outcomes.
func Final(status recorder.Status, body jsontext.Value, what string) event.Outcome {
	o := Replaceable(status, body)
	o.Adapt = func(enforce.Delivery) (stdjson.RawMessage, string) {
		return nil, "the client cannot replace " + what + ", so the agent has seen it"
	}
	return o
}

// StatusOf returns how a call has ended, going by whether its result is an MCP error.
func StatusOf(result Object) recorder.Status {
	if result["isError"].Kind() == 't' {
		return recorder.StatusToolError
	}
	return recorder.StatusOK
}

// Prose returns a result as text: a string, the texts of its blocks, or else its JSON.
func Prose(body stdjson.RawMessage) string {
	result := Object{"": jsontext.Value(body)}
	if result[""].Kind() == '"' {
		return result.Text("")
	}
	blocks := result[""]
	if inner := result.Object(""); inner.Has("content") {
		blocks = inner["content"]
	}
	var list []Object
	_ = decode(blocks, &list) // it stays empty
	var texts []string
	for _, block := range list {
		if text := block.Text("text"); text != "" {
			texts = append(texts, text)
		}
	}
	if texts == nil {
		return string(body)
	}
	return strings.Join(texts, "\n")
}
