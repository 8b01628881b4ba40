// Package codex is the adapter for Codex.
package codex

import (
	"io"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// Hook translates Codex's events and replies. It never asks: Codex runs a call on "ask".
type Hook struct{}

// Tools names the built-in tools as policies do.
func Tools() dialect.Tools {
	return dialect.Tools{
		"Bash": "Bash", "exec_command": "Bash", "write_stdin": "Bash", "apply_patch": dialect.Patch, "view_image": "Read", "web_search": "WebSearch",
		"read_mcp_resource": "ReadMcpResourceTool", "list_mcp_resources": "ListMcpResourcesTool", "list_mcp_resource_templates": "ListMcpResourcesTool",
		"spawn_agent": "Agent", "wait_agent": "TaskOutput", "close_agent": "TaskStop", "list_agent_models": "ListAgents",
		"update_plan": "TodoWrite", "tool_search": "ToolSearch", "request_user_input": "AskUserQuestion",
	}
}

// Read reads one event.
func (Hook) Read(r io.Reader) (*event.Event, error) { return dialect.Read(r, "Codex", translate) }

func translate(in dialect.Object) (e *event.Event, err error) {
	e = &event.Event{Agent: "codex", Model: in.Text("model"), Session: in.Text("session_id")}
	switch name := in.Text("hook_event_name"); name {
	case "SessionStart":
		e.Kind, e.Fresh = event.Start, in.Text("source") != "compact"
	case "UserPromptSubmit":
		e.Kind, e.Prompt = event.Prompt, in.Text("prompt")
	case "PreToolUse":
		e.Kind, e.Patience = event.Before, setup.Patience
		e.Call, err = call(in)
	case "PostToolUse":
		e.Kind, e.Outcome = event.After, dialect.Replaceable(dialect.StatusOf(in.Object("tool_response")), in["tool_response"])
		e.Call, err = call(in)
	case "SessionEnd":
		e.Kind = event.End
	case "Stop", "PermissionRequest": // a shell that a turn has opened may end in a later one
		e.Kind = event.Other
	default:
		e.Kind, err = in.Unlisted(name)
	}
	return e, err
}

func call(in dialect.Object) (event.Call, error) {
	c, err := Tools().Call(in.Text("tool_name"), in["tool_input"], in.Text("cwd"))
	c.ID = in.Text("tool_use_id")
	if name, isMCP := strings.CutPrefix(c.Name, "mcp__"); isMCP {
		c.Place = dialect.Joined(name, "__")
	}
	return c, err
}

// Encode answers a fault with exit code 2, as any other lets the call run.
func (Hook) Encode(_ *event.Event, r event.Reply) ([]byte, error) {
	out := dialect.Reply{}
	switch {
	case r.Fault != nil:
		return nil, r.Fault
	case r.Verdict != event.Pass:
		out = dialect.Denial(r.Reason)
	case r.Result != nil:
		out = dialect.Reply{"decision": "block", "reason": dialect.Prose(r.Result)}
	}
	return out.Line(r.Warning), nil
}
