package claude

import (
	stdjson "encoding/json"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/recorder"
)

type object = map[string]any

// encode is for values that are made of JSON's own types, and so cannot fail.
func encode(value any) stdjson.RawMessage {
	data, _ := json.Marshal(value, json.Deterministic(true), jsontext.AllowInvalidUTF8(true))
	return data
}

// outcome returns how the event's call has ended.
func (in *input) outcome() event.Outcome {
	o := event.Outcome{Status: recorder.StatusOK, Body: []byte(in.Response), Plan: in.plan(in.Response), Withhold: in.withheld, Adapt: in.adapt}
	if in.Name == postFailure {
		o.Status, o.Body = recorder.StatusToolError, []byte(in.Error)
		if in.Interrupted {
			o.Status = recorder.StatusCancelled
		}
	}
	return o
}

// isNotification reports whether a prompt is the output of a background task, and not the user's.
func (in *input) isNotification() bool {
	return strings.HasPrefix(strings.TrimSpace(in.Prompt), "<task-notification>")
}

// notification returns the call whose output a prompt is.
// A prompt cannot be changed, so one that a rule would mask is withheld whole.
func (in *input) notification() (event.Call, event.Outcome) {
	tool := "TaskOutput"
	if strings.Contains(in.Prompt, "<summary>Monitor") {
		tool = "Monitor"
	}
	call := event.Call{Name: tool, Tool: tool, Args: []byte("{}"), Definition: Tool(tool), Dir: in.Cwd}
	return call, event.Outcome{
		Status:   recorder.StatusOK,
		Body:     encode(in.Prompt),
		Withhold: func(message string) (stdjson.RawMessage, bool) { return encode(message), true },
		Adapt: func(wanted enforce.Delivery) (stdjson.RawMessage, string) {
			if wanted.Withheld {
				return wanted.Body, ""
			}
			return encode("Gatekeeper withheld the output of a background task, as it holds a secret that cannot be masked there."), ""
		},
	}
}

// adapt returns what the client takes of a replacement. If the agent gets what a rule would keep from it, that says why.
func (in *input) adapt(wanted enforce.Delivery) (body stdjson.RawMessage, why string) {
	switch {
	case in.Name == postFailure:
		return nil, "the client cannot replace an error, so the agent has seen it"
	case !wanted.Withheld && in.isEncoded():
		return nil, "" // base64 that looks like a secret is none, and a mask would break it
	}
	return wanted.Body, ""
}

// isEncoded reports whether the output is an image or a PDF in base64, with no text beside it.
func (in *input) isEncoded() bool {
	var out struct {
		Type    string `json:"type"`
		IsImage bool   `json:"isImage"`
		Stdout  string `json:"stdout"`
		Stderr  string `json:"stderr"`
	}
	if in.isMCP() || json.Unmarshal(in.Response, &out, jsontext.AllowInvalidUTF8(true)) != nil {
		return false
	}
	if in.Tool == "Read" {
		return out.Type == "image" || out.Type == "pdf" || out.Type == "parts"
	}
	// What a command prints is the agent's to choose, and so is whether it is taken for an image.
	return out.IsImage && out.Stderr == "" && regexp.MustCompile(`^data:image/[a-z+.-]{1,16};base64,[A-Za-z0-9+/]+=*\s*$`).MatchString(out.Stdout)
}

// withheld returns what the agent gets in place of a result, and whether it is sure to take that.
func (in *input) withheld(message string) (stdjson.RawMessage, bool) {
	body, known := in.shaped(message)
	return encode(body), known
}

// shaped puts a message into the shape of the tool's output, and reports whether
// that is known. Given any other shape, the client delivers the original.
func (in *input) shaped(message string) (body any, known bool) {
	switch in.Tool {
	case "Read": // whatever the file was: an image or a PDF has no place for text
		return object{"type": "text", "file": object{"filePath": "", "content": message, "numLines": 1, "startLine": 1, "totalLines": 1}}, true
	case "Bash", "PowerShell":
		return object{"stdout": message, "stderr": "", "interrupted": false}, true
	case "Grep":
		return object{"mode": "content", "content": message, "numFiles": 0, "filenames": []any{}}, true
	}
	if in.isMCP() || json.Unmarshal(in.Response, &body, jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true)) != nil {
		return []any{object{"type": "text", "text": message}}, in.isMCP()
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
		for _, key := range slices.Sorted(maps.Keys(v)) { // of two that are as long, the first gets the message
			b.blank(key, v[key], func(blank any) { v[key] = blank })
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
			size += event.MaxSize // these are what the model is shown, however short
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
