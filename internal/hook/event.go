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
	Server  string // of a call to an MCP tool

	tool string
	in   input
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
		e.in = input{Name: nameIn(data)}
	} else {
		err = e.check()
	}
	if err != nil {
		return e, fmt.Errorf("standard input is not a hook event of Claude Code: %w", err)
	}
	return e, nil
}

// nameIn finds the name of an event that does not parse. It is empty if there is a doubt.
func nameIn(data []byte) (name string) {
	d := jsontext.NewDecoder(bytes.NewReader(data), jsontext.AllowInvalidUTF8(true), jsontext.AllowDuplicateNames(true))
	if open, _ := d.ReadToken(); open.Kind() != '{' {
		return ""
	}
	for seen := false; d.PeekKind() == '"'; {
		key, err := d.ReadToken()
		named := err == nil && key.String() == "hook_event_name"
		value, err := d.ReadValue()
		switch {
		case named && seen:
			return ""
		case err != nil:
			return name
		case named:
			name, seen = text(value), true
		}
	}
	return name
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
func (e *Event) Gates() bool { return e.in.Name == "" || strings.EqualFold(e.in.Name, preTool) }

// Ignored reports whether there is nothing to judge or record.
func (e *Event) Ignored() bool {
	switch e.in.Name {
	case sessionStart, promptSubmit, preTool, postTool, postFailure, stop, sessionEnd:
		return false
	}
	return true
}

// BuiltIn says what is known of a built-in tool. One that is not listed can do anything.
func BuiltIn(tool string) *enforce.Tool {
	switch tool {
	case "Read", "Glob", "Grep", "LS", "LSP", "NotebookRead", "WebFetch", "WebSearch", "ListMcpResourcesTool", "ReadMcpResourceTool", "CronList":
		return &enforce.Tool{Name: tool, ReadOnly: true, Annotations: []byte(`{"readOnlyHint":true}`)}
	case "TodoWrite", "TodoRead", "TaskCreate", "TaskUpdate", "TaskGet", "TaskList", "TaskOutput", "BashOutput",
		"ToolSearch", "EnterPlanMode", "ExitPlanMode", "AskUserQuestion", "StructuredOutput":
		return &enforce.Tool{Name: tool, Bookkeeping: true}
	}
	return &enforce.Tool{Name: tool}
}

func (e *Event) call(origin recorder.Origin) *enforce.Call {
	origin.Transport, origin.ToolUseID, origin.Session = transport, e.in.ToolUseID, e.Session
	call := &enforce.Call{Server: e.Server, Tool: e.tool, Args: []byte(e.in.Input), Dir: e.in.Cwd, Origin: origin}
	if e.Server == "" {
		call.Definition = BuiltIn(e.tool)
	}
	return call
}
