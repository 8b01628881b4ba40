// Package claude is the adapter for Claude Code: its events, replies, tools and settings.
package claude

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// The events that are acted on.
const (
	sessionStart = "SessionStart"
	promptSubmit = "UserPromptSubmit"
	preTool      = "PreToolUse"
	postTool     = "PostToolUse"
	postFailure  = "PostToolUseFailure"
	stop         = "Stop"
	sessionEnd   = "SessionEnd"
)

// Hook translates Claude Code's events and replies.
type Hook struct{}

type input struct {
	Name           string         `json:"hook_event_name"`
	Session        string         `json:"session_id"`
	Cwd            string         `json:"cwd"`
	PermissionMode string         `json:"permission_mode"`
	Source         string         `json:"source"`
	Prompt         string         `json:"prompt"`
	Model          jsontext.Value `json:"model"`
	Tool           string         `json:"tool_name"`
	ToolUseID      string         `json:"tool_use_id"`
	Input          jsontext.Value `json:"tool_input"`
	Response       jsontext.Value `json:"tool_response"`
	Error          jsontext.Value `json:"error"`
	Interrupted    bool           `json:"is_interrupt"`
	Background     jsontext.Value `json:"background_tasks"`
	Server         struct {
		Name string `json:"name"`
	} `json:"mcp_server"`
	marks
}

// Read reads one event, and refuses another agent's.
func (Hook) Read(r io.Reader) (*event.Event, error) {
	var in input
	data, err := event.ReadAll(r)
	if err == nil {
		// The client's strings are JavaScript's, and may hold half a surrogate pair.
		err = json.Unmarshal(data, &in, jsontext.AllowInvalidUTF8(true))
	}
	if err != nil {
		in = salvage(data)
	}
	if sender := in.sender(); sender != "" {
		return in.refuse(sender, data)
	}
	if err == nil {
		err = in.check()
	}
	if err != nil {
		err = fmt.Errorf("standard input is not a hook event of Claude Code: %w", err)
	}
	return in.event(), err
}

func (in *input) event() *event.Event {
	e := &event.Event{Agent: "claude-code", Model: text(in.Model), Session: in.Session, Call: in.call()}
	switch in.Name {
	case sessionStart:
		e.Kind, e.Fresh = event.Start, in.Source != "compact"
	case promptSubmit:
		e.Kind, e.Prompt = event.Prompt, in.Prompt
		if in.isNotification() {
			e.Kind = event.Aside
			e.Call, e.Outcome = in.notification()
		}
	case preTool:
		e.Kind, e.Asks, e.Patience = event.Before, in.prompts(), setup.Patience
	case postTool, postFailure:
		e.Kind, e.Outcome = event.After, in.outcome()
	case stop:
		var tasks []jsontext.Value
		_ = json.Unmarshal(in.Background, &tasks, jsontext.AllowInvalidUTF8(true)) // there may be none
		e.Kind, e.Busy = event.Idle, len(tasks) > 0
	case sessionEnd:
		e.Kind = event.End
	default:
		if in.Name != "" && !strings.EqualFold(in.Name, preTool) && !in.unknownOfTool() {
			e.Kind = event.Other
		}
	}
	return e
}

// salvage reads what a refusal needs of an event that does not parse. The name is empty if there is a doubt.
func salvage(data []byte) (in input) {
	d := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	if open, _ := d.ReadToken(); open.Kind() != '{' {
		return in
	}
	for seen := false; d.PeekKind() == '"'; {
		token, err := d.ReadToken()
		if err != nil {
			return in
		}
		key := token.String()
		value, err := d.ReadValue()
		switch {
		case key == "hook_event_name" && seen:
			return input{}
		case err != nil:
			return in
		case key == "hook_event_name":
			in.Name, seen = text(value), true
		case key == "tool_name":
			in.Tool = text(value)
		case key == "tool_response":
			in.Response = value.Clone()
		case key == "prompt":
			in.Prompt = text(value)
		}
	}
	return in
}

// member returns the text of an object's member, and "" if it has none.
func member(object jsontext.Value, name string) string {
	var members map[string]jsontext.Value
	_ = json.Unmarshal(object, &members, jsontext.AllowInvalidUTF8(true)) // it stays empty
	return text(members[name])
}

// text returns a JSON string's text, and "" for any other value.
func text(value jsontext.Value) (s string) {
	_ = json.Unmarshal(value, &s, jsontext.AllowInvalidUTF8(true)) // s stays empty
	return s
}

func (in *input) check() error {
	switch {
	case in.Name == "":
		return errors.New("it has no hook_event_name")
	case in.Name != preTool && strings.EqualFold(in.Name, preTool):
		return fmt.Errorf("the event %q is spelled %s", in.Name, preTool)
	case in.unknownOfTool():
		return fmt.Errorf("it has no event %q; another agent needs its own hook, see `gatekeeper hook --help`", in.Name)
	case in.Name != preTool && in.Name != postTool && in.Name != postFailure:
	case in.Tool == "":
		return errors.New("it has no tool_name")
	case in.Name == preTool && in.Input.Kind() != '{':
		return errors.New("its tool_input is not an object")
	case !filepath.IsAbs(in.Cwd): // a hook starts in the agent's folder
		var err error
		if in.Cwd, err = filepath.Abs(in.Cwd); err != nil {
			return fmt.Errorf("finding its cwd: %w", err)
		}
	}
	return nil
}

// unknownOfTool reports whether the event is about a tool, and is none that the client is known to send.
func (in *input) unknownOfTool() bool {
	switch in.Name {
	case sessionStart, promptSubmit, preTool, postTool, postFailure, stop, sessionEnd, "PermissionRequest", "PermissionDenied":
		return false
	}
	return in.Tool != ""
}

// prompts reports whether the client can be relied on to ask a person, so that a call that runs had their yes.
func (in *input) prompts() bool {
	mode := in.PermissionMode
	return in.ToolUseID != "" && (mode == "default" || mode == "acceptEdits" || mode == "plan")
}
