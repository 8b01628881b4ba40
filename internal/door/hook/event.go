// Package hook turns Claude Code's hook events into calls for a Gate, and its
// decisions into replies. [Read] an event, and pass it to [Handler.Handle].
package hook

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxEvent = 64 << 20 // bytes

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

// An Event is what the client tells a hook.
type Event struct {
	Session string // the client's id for the session
	Server  string // of a call to an MCP tool, or for an MCP resource

	tool  string
	agent string // the agent that sent it, if that is not Claude Code
	in    input
}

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

// Read reads one event of at most 64 MiB. Even with an error it returns an
// Event, whose [Event.Gates] says whether the failure must block.
func Read(r io.Reader) (*Event, error) {
	e := &Event{}
	data, err := io.ReadAll(io.LimitReader(r, maxEvent+1))
	if err == nil && len(data) > maxEvent {
		err = fmt.Errorf("it is larger than the limit of %d MiB", maxEvent>>20)
	}
	if data = bytes.TrimPrefix(data, []byte("\ufeff")); err == nil {
		// The client's strings are JavaScript's, and may hold half a surrogate pair.
		err = json.Unmarshal(data, &e.in, jsontext.AllowInvalidUTF8(true))
	}
	if err != nil {
		e.in = salvage(data)
	}
	if e.agent = e.in.sender(); e.agent != "" {
		return e, fmt.Errorf("this is Claude Code's hook, and the event is another agent's, which would not honour its replies; use `gatekeeper hook %s` there", e.agent)
	}
	if err == nil {
		err = e.check()
	}
	if err != nil {
		return e, fmt.Errorf("standard input is not a hook event of Claude Code: %w", err)
	}
	return e, nil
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

func (e *Event) check() error {
	in := &e.in
	e.Session, e.tool = in.Session, in.Tool
	switch {
	case in.Name == "":
		return errors.New("it has no hook_event_name")
	case in.Name != preTool && strings.EqualFold(in.Name, preTool):
		return fmt.Errorf("the event %q is spelled %s", in.Name, preTool)
	case e.unknownOfTool():
		return fmt.Errorf("it has no event %q; another agent needs its own hook, see `gatekeeper hook --help`", in.Name)
	case e.Ignored():
		return nil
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
	if name, isMCP := strings.CutPrefix(in.Tool, "mcp__"); isMCP {
		e.Server, e.tool = splitName(name, in.Server.Name)
	} else if namesServer(in.Tool) {
		e.Server = member(in.Input, "server")
	}
	return nil
}

// splitName splits SERVER__TOOL. Either part may hold two underscores, so the server's real name decides where it is known.
func splitName(name, server string) (string, string) {
	mangled := strings.Map(func(r rune) rune {
		if r == '-' || r >= '0' && r <= '9' || r >= 'a' && r <= 'z' || r >= 'A' && r <= 'Z' {
			return r
		}
		return '_'
	}, server)
	if tool, found := strings.CutPrefix(name, mangled+"__"); found && server != "" && tool != "" {
		return server, tool
	}
	if first, tool, _ := strings.Cut(name, "__"); first != "" && tool != "" {
		return first, tool
	}
	return "", "mcp__" + name
}

// Gates reports whether a tool may be waiting on the reply, so that a failure must block.
func (e *Event) Gates() bool {
	if e.agent != "" {
		return !marksTurn(e.in.Name)
	}
	return e.in.Name == "" || strings.EqualFold(e.in.Name, preTool) || e.unknownOfTool()
}

// unknownOfTool reports whether the event is about a tool, and is none that the client is known to send.
func (e *Event) unknownOfTool() bool {
	return e.in.Tool != "" && e.Ignored() && e.in.Name != "PermissionRequest" && e.in.Name != "PermissionDenied"
}

// Ignored reports whether there is nothing to judge or record.
func (e *Event) Ignored() bool {
	switch e.in.Name {
	case sessionStart, promptSubmit, preTool, postTool, postFailure, stop, sessionEnd:
		return false
	}
	return true
}

// prompts reports whether the client can be relied on to ask a person, so that a call that runs had their yes.
func (e *Event) prompts() bool {
	mode := e.in.PermissionMode
	return e.in.ToolUseID != "" && (mode == "default" || mode == "acceptEdits" || mode == "plan")
}

// plan returns the plan in the input or the response of the tool that presents one.
func (e *Event) plan(value jsontext.Value) string {
	if e.in.Tool != "ExitPlanMode" {
		return ""
	}
	return member(value, "plan")
}

func (e *Event) call(origin recorder.Origin, mode enforce.Mode) *enforce.Call {
	origin.Transport, origin.ToolUseID, origin.Session = transport, e.in.ToolUseID, e.Session
	call := &enforce.Call{Server: e.Server, Tool: e.tool, Args: []byte(e.in.Input), Dir: e.in.Cwd, Origin: origin}
	if !e.isMCP() {
		call.Definition = BuiltIn(e.tool)
	}
	if e.writesPlan() {
		call.Definition.Bookkeeping = true
		if mode == enforce.Restricted { // whose deny list has Write and Edit
			call.Tool += "Plan"
		}
	}
	return call
}
