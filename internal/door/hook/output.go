package hook

import (
	stdjson "encoding/json"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

type object = map[string]any

// encode is for values that are made of JSON's own types, and so cannot fail.
func encode(value any) stdjson.RawMessage {
	data, _ := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	return data
}

// result returns how the event's call has ended.
func (e *Event) result() enforce.Result {
	result := enforce.Result{Status: recorder.StatusOK, Body: []byte(e.in.Response)}
	result.Refuse = func(d *enforce.Decision) stdjson.RawMessage { return e.withheld(d.Message) }
	if e.in.Name == postFailure {
		result.Status, result.Body = recorder.StatusToolError, []byte(e.in.Error)
		if e.in.Interrupted {
			result.Status = recorder.StatusCancelled
		}
	}
	return result
}

// notification returns the call whose output a prompt is, or nil if it is the user's.
func (e *Event) notification(origin recorder.Origin) *enforce.Call {
	if e.in.Name != promptSubmit || !strings.HasPrefix(strings.TrimSpace(e.in.Prompt), "<task-notification>") {
		return nil
	}
	tool := "TaskOutput"
	if strings.Contains(e.in.Prompt, "<summary>Monitor") {
		tool = "Monitor"
	}
	return &enforce.Call{Tool: tool, Args: []byte("{}"), Definition: BuiltIn(tool), Dir: e.in.Cwd, Origin: origin}
}

// Unjudged returns the reply to an event that met a fault. It keeps a tool's output from the model.
func (e *Event) Unjudged(warning string) Reply {
	const message = "Gatekeeper let the call run, but withheld its result, as that cannot be judged. Do not retry it; tell the user. `gatekeeper doctor` checks the set-up."
	var reply Reply
	switch {
	case e.agent != "":
	case e.in.Name == postTool:
		reply = replacement(e.withheld(message))
		if _, known := e.shaped(message); !known {
			reply.stopped = message // the client will ignore the replacement
		}
	case e.notification(recorder.Origin{}) != nil:
		reply.dropped = message
	}
	reply.Warning = warning
	return reply
}

// fit returns what the client takes of a replacement. If the agent gets what a rule would keep from it, that says why.
func (e *Event) fit(wanted enforce.Delivery) (body stdjson.RawMessage, why string) {
	switch {
	case e.in.Name == postFailure:
		return nil, "the client cannot replace an error, so the agent has seen it"
	case !wanted.Withheld && e.isEncoded():
		return nil, "" // base64 that looks like a secret is none, and a mask would break it
	}
	return wanted.Body, ""
}

// isEncoded reports whether the output is an image or a PDF, in base64.
func (e *Event) isEncoded() bool {
	var out struct {
		Type    string `json:"type"`
		IsImage bool   `json:"isImage"`
		Stderr  string `json:"stderr"`
	}
	if e.isMCP() || json.Unmarshal(e.in.Response, &out, jsontext.AllowInvalidUTF8(true)) != nil {
		return false
	}
	return out.IsImage && out.Stderr == "" || out.Type == "image" || out.Type == "pdf" || out.Type == "parts"
}

// withheld returns what the agent gets in place of a result.
func (e *Event) withheld(message string) stdjson.RawMessage {
	body, _ := e.shaped(message)
	return encode(body)
}

// shaped puts a message into the shape of the tool's output, and reports whether
// that is known. Given any other shape, the client delivers the original.
func (e *Event) shaped(message string) (body any, known bool) {
	switch e.in.Tool {
	case "Read": // whatever the file was: an image or a PDF has no place for text
		return object{"type": "text", "file": object{"filePath": "", "content": message, "numLines": 1, "startLine": 1, "totalLines": 1}}, true
	case "Bash", "PowerShell":
		return object{"stdout": message, "stderr": "", "interrupted": false}, true
	case "Grep":
		return object{"mode": "content", "content": message, "numFiles": 0, "filenames": []any{}}, true
	}
	if e.isMCP() || json.Unmarshal(e.in.Response, &body, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)) != nil {
		return []any{object{"type": "text", "text": message}}, e.isMCP()
	}
	b := &blanker{longest: -1, replace: func(any) {}}
	b.blank("", body, func(v any) { body = v })
	b.replace(message)
	return body, true
}

// A blanker empties an output's texts and keeps its shape. The longest text makes room for a message.
type blanker struct {
	longest int
	replace func(any) // sets the longest text
}

func (b *blanker) blank(key string, value any, set func(any)) {
	switch v := value.(type) {
	case object:
		if key == "answers" || key == "annotations" || key == "config" || key == "capabilities" {
			clear(v) // their keys are free text
		}
		for key, member := range v {
			b.blank(key, member, func(blank any) { v[key] = blank })
		}
	case []any:
		for i, item := range v {
			b.blank("", item, func(blank any) { v[i] = blank })
		}
	case string:
		if isChoice(key, v) {
			return
		}
		size := len(v)
		if key == "content" || key == "stdout" || key == "text" || key == "result" {
			size += maxEvent // these are what the model is shown, however short
		}
		set("")
		if size > b.longest {
			b.longest, b.replace = size, set
		}
	}
}

// isChoice reports whether a text is one of a fixed set of words, which the client checks.
func isChoice(key, value string) bool {
	switch key {
	case "verdict":
		return value == "CONFIRMED" || value == "PLAUSIBLE"
	case "action", "cell_type", "disabledReason", "folder_audience", "kind", "level", "method", "mode", "old_cell_type",
		"outcome", "rail", "rel", "role", "scope", "severity", "status", "taskType", "type":
		return len(value) <= 24 && strings.Trim(value, "abcdefghijklmnopqrstuvwxyz_-") == ""
	}
	return false
}
