// Package gemini is the adapter for Gemini CLI.
package gemini

import (
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Hook translates Gemini CLI's events and replies. It never asks: with no one there, "ask" hangs.
type Hook struct{}

// Tools names the built-in tools as policies do.
func Tools() dialect.Tools {
	return dialect.Tools{
		"run_shell_command": "Bash", "read_file": "Read", "read_many_files": "Read", "write_file": "Write", "replace": "Edit",
		"glob": "Glob", "grep_search": "Grep", "search_file_content": "Grep", "list_directory": "LS",
		"web_fetch": "WebFetch", "google_web_search": "WebSearch", "invoke_agent": "Agent", "activate_skill": "Skill",
		"write_todos": "TodoWrite", "update_topic": "TodoWrite", "list_background_processes": "TaskList", "read_background_output": "BashOutput",
		"enter_plan_mode": "EnterPlanMode", "exit_plan_mode": "ExitPlanMode", "ask_user": "AskUserQuestion",
	}
}

// Read reads one event.
func (Hook) Read(r io.Reader) (*event.Event, error) { return dialect.Read(r, "Gemini CLI", translate) }

func translate(in dialect.Object) (e *event.Event, err error) {
	e = &event.Event{Agent: "gemini-cli", Session: in.Text("session_id")}
	switch name := in.Text("hook_event_name"); name {
	case "SessionStart":
		e.Kind, e.Fresh = event.Start, true
	case "BeforeAgent":
		e.Kind, e.Prompt = event.Prompt, in.Text("prompt")
	case "BeforeTool":
		e.Kind, e.Patience = event.Before, setup.Patience
		e.Call, err = call(in)
	case "AfterTool":
		e.Kind, e.Outcome = event.After, outcome(in)
		e.Call, err = call(in)
	case "SessionEnd":
		e.Kind = event.End
	default:
		e.Kind, err = in.Unlisted(name)
	}
	return e, err
}

func call(in dialect.Object) (event.Call, error) {
	name, mcp := in.Text("tool_name"), in.Object("mcp_context")
	if server, tool := mcp.Text("server_name"), mcp.Text("tool_name"); server != "" && tool != "" {
		c, err := dialect.Tools{}.Call(name, in["tool_input"], in.Text("cwd"))
		return dialect.OfServer(c, strings.ReplaceAll(server, "/", "_"), tool), err
	}
	c, err := Tools().Call(name, in["tool_input"], in.Text("cwd"))
	if joined, isMCP := strings.CutPrefix(name, "mcp_"); isMCP {
		c.Place = dialect.Joined(joined, "_")
	}
	return c, err
}

// outcome leaves out what only the user is shown.
func outcome(in dialect.Object) event.Outcome {
	response := in.Object("tool_response")
	switch {
	case response.Has("error"):
		delete(response, "returnDisplay")
		return dialect.Replaceable(recorder.StatusToolError, jsontext.Value(dialect.Encode(response)))
	case response.Has("llmContent"):
		return dialect.Replaceable(recorder.StatusOK, response["llmContent"])
	}
	return dialect.Replaceable(recorder.StatusOK, in["tool_response"])
}

// Encode answers a fault with exit code 2, as 1 lets the call run.
func (Hook) Encode(_ *event.Event, r event.Reply) ([]byte, error) {
	out := dialect.Reply{}
	switch {
	case r.Fault != nil:
		return nil, r.Fault
	case r.Verdict != event.Pass:
		out = dialect.Reply{"decision": "deny", "reason": r.Reason}
	case r.Result != nil:
		out = dialect.Reply{"decision": "deny", "reason": dialect.Prose(r.Result)}
	}
	return out.Line(r.Warning), nil
}
