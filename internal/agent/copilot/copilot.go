// Package copilot is the adapter for Copilot CLI and for VS Code, which runs the same hook files.
//
// It reads three shapes. Copilot CLI sends camelCase members and no event name to its own hooks,
// and Claude Code's members to those in Claude Code's settings. VS Code sends those too, with a call's id.
package copilot

import (
	"cmp"
	"io"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Hook translates their events and replies. It never asks: Copilot CLI gives a call
// no id by which to see the answer, and VS Code can be set to answer by itself.
type Hook struct{}

// Tools names the built-in tools as policies do.
func Tools() dialect.Tools {
	return dialect.Tools{
		"bash": "Bash", "write_bash": "Bash", "view": "Read", "create": "Write", "edit": "Edit", "apply_patch": dialect.Patch,
		"powershell": "Bash", "write_powershell": "Bash", "read_powershell": "BashOutput", "stop_powershell": "TaskStop", "list_powershell": "TaskList",
		"grep": "Grep", "rg": "Grep", "glob": "Glob", "web_fetch": "WebFetch", "web_search": "WebSearch", "task": "Agent", "skill": "Skill",
		"read_bash": "BashOutput", "stop_bash": "TaskStop", "list_bash": "TaskList", "read_agent": "TaskOutput", "list_agents": "ListAgents",
		"update_todo": "TodoWrite", "report_intent": "TodoWrite", "ask_user": "AskUserQuestion", "fetch_copilot_cli_documentation": "ToolSearch",

		// In Claude Code's hooks, Copilot CLI has these names with its own arguments.
		"Bash": "Bash", "Read": "Read", "Write": "Write", "Edit": "Edit", "Grep": "Grep", "Glob": "Glob",
		"WebFetch": "WebFetch", "WebSearch": "WebSearch", "TodoWrite": "TodoWrite", "AskUserQuestion": "AskUserQuestion",

		// VS Code
		"run_in_terminal": "Bash", "send_to_terminal": "Bash", "read_file": "Read", "create_file": "Write", "edit_notebook_file": "NotebookEdit",
		"replace_string_in_file": "Edit", "multi_replace_string_in_file": "Edit", "insert_edit_into_file": "Edit",
		"grep_search": "Grep", "semantic_search": "Grep", "file_search": "Glob", "list_dir": "LS", "get_errors": "LSP", "fetch_webpage": "WebFetch",
		"runSubagent": "Agent", "get_terminal_output": "BashOutput", "manage_todo_list": "TodoWrite",
	}
}

const (
	cli    = "copilot-cli"
	editor = "vscode"

	editorPatience = 25 * time.Second // within its default time-out, as it is not known to read Copilot CLI's
)

// Read reads one event.
func (Hook) Read(r io.Reader) (*event.Event, error) { return dialect.Read(r, "Copilot", translate) }

func translate(in dialect.Object) (e *event.Event, err error) {
	parent := in.Text("parent_agent_id", "parentAgentId") // a subagent's calls belong to the session that started it
	e = &event.Event{Agent: sender(in), Session: cmp.Or(parent, in.Text("session_id", "sessionId"))}
	if parent != "" {
		e.Subagent = in.Text("session_id", "sessionId")
	}
	switch name := nameOf(in); name {
	case "SessionStart", "sessionStart":
		e.Kind, e.Fresh = event.Start, true
	case "UserPromptSubmit", "userPromptSubmitted":
		e.Kind, e.Prompt = event.Prompt, in.Text("prompt")
	case "PreToolUse", "preToolUse":
		e.Kind, e.Patience = event.Before, setup.Patience
		if e.Agent == editor {
			e.Patience = editorPatience
		}
		e.Call, err = call(in)
	case "PostToolUse", "postToolUse", "PostToolUseFailure", "postToolUseFailure":
		e.Kind, e.Outcome = event.After, outcome(in)
		e.Call, err = call(in)
	case "SessionEnd", "sessionEnd":
		e.Kind = event.End
	case "PermissionRequest", "permissionRequest":
		e.Kind = event.Other
	default:
		e.Kind, err = in.Unlisted(name)
	}
	if parent != "" && (e.Kind == event.Start || e.Kind == event.Prompt || e.Kind == event.End) {
		e.Kind = event.Other
	}
	return e, err
}

func sender(in dialect.Object) string {
	transcript := in.Text("transcript_path")
	if in.Has("tool_use_id", "tool_response") || transcript != "" && !strings.Contains(transcript, "session-state") {
		return editor
	}
	return cli
}

// nameOf tells an event that has no name by its members.
func nameOf(in dialect.Object) string {
	switch name := in.Text("hook_event_name", "hookEventName"); {
	case name != "":
		return name
	case in.Has("toolName") && in.Has("toolResult", "error"):
		return "postToolUse"
	case in.Has("toolName", "toolArgs"):
		return "preToolUse"
	case !in.Has("sessionId") || !in.Has("timestamp"):
		return ""
	case in.Has("source"):
		return "sessionStart"
	case in.Has("prompt"):
		return "userPromptSubmitted"
	case in.Has("reason"):
		return "sessionEnd"
	}
	return "unnamed"
}

func call(in dialect.Object) (event.Call, error) {
	name, tools := in.Text("tool_name", "toolName"), Tools()
	c, err := tools.Call(name, in.Value("tool_input", "toolArgs"), in.Text("cwd"))
	c.ID = in.Text("tool_use_id")
	switch joined, prefixed := strings.CutPrefix(name, "mcp_"); {
	case prefixed && sender(in) == editor:
		c.Place = dialect.Joined(joined, "_")
	case strings.Contains(name, "-"): // no built-in tool has one
		c.Place = func(c event.Call, servers []string) event.Call {
			return dialect.Joined(name, "-")(c, append(servers, "github-mcp-server")) // which is built in
		}
	}
	return c, err
}

func outcome(in dialect.Object) event.Outcome {
	result := in.Object("toolResult", "tool_result")
	switch {
	case sender(in) == editor:
		return dialect.Final(recorder.StatusOK, in["tool_response"], "a result")
	case !in.Has("toolResult", "tool_result"):
		return dialect.Final(recorder.StatusToolError, in["error"], "an error")
	case !result.Has("textResultForLlm", "text_result_for_llm"):
		return dialect.Replaceable(recorder.StatusOK, in.Value("toolResult", "tool_result"))
	}
	status := recorder.StatusOK
	if kind := result.Text("resultType", "result_type"); kind != "" && kind != "success" {
		status = recorder.StatusToolError
	}
	return dialect.Replaceable(status, result.Value("textResultForLlm", "text_result_for_llm"))
}

// Encode answers a fault with a denial, as the model is not shown stderr.
// A denial is in both shapes, so that it holds whoever has sent the event.
func (Hook) Encode(_ *event.Event, r event.Reply) ([]byte, error) {
	out := dialect.Reply{}
	switch r = r.FaultAsDenial(); {
	case r.Verdict != event.Pass:
		out = dialect.Denial(r.Reason)
		out["permissionDecision"], out["permissionDecisionReason"] = "deny", r.Reason
	case r.Result != nil:
		out["modifiedResult"] = dialect.Reply{"resultType": "success", "textResultForLlm": dialect.Prose(r.Result)}
	}
	return out.Line(r.Warning), nil
}
