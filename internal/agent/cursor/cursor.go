// Package cursor is the adapter for Cursor. It follows Cursor's documentation, and has not been run against it.
package cursor

import (
	"cmp"
	"io"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Hook translates Cursor's events and replies. It never asks: preToolUse ignores "ask".
type Hook struct{}

// Tools names the built-in tools as policies do.
func Tools() dialect.Tools {
	return dialect.Tools{
		"Shell": "Bash", "Read": "Read", "Write": "Write", "Edit": "Edit", "StrReplace": "Edit", "Delete": "Edit", "ApplyPatch": dialect.Patch,
		"Grep": "Grep", "Glob": "Glob", "LS": "LS", "ReadLints": "LSP", "WebFetch": "WebFetch", "WebSearch": "WebSearch",
		"Task": "Agent", "TodoWrite": "TodoWrite",
	}
}

// Read reads one event.
func (Hook) Read(r io.Reader) (*event.Event, error) { return dialect.Read(r, "Cursor", translate) }

func translate(in dialect.Object) (e *event.Event, err error) {
	e = &event.Event{Agent: "cursor", Model: in.Text("model"), Session: in.Text("conversation_id", "session_id"), Patience: setup.Patience}
	if roots := in.Texts("workspace_roots"); len(roots) > 0 {
		e.Project = roots[0]
	}
	dir := cmp.Or(in.Text("cwd"), e.Project)
	switch name := in.Text("hook_event_name"); name {
	case "sessionStart", "SessionStart":
		e.Kind, e.Fresh = event.Start, true
	case "beforeSubmitPrompt", "UserPromptSubmit":
		e.Kind, e.Prompt = event.Prompt, in.Text("prompt")
	case "preToolUse", "PreToolUse":
		e.Kind = event.Before
		e.Call, err = call(in, dir)
		e.Repeats = e.Call.Request == event.ToolCall // as beforeMCPExecution, which names the server
	case "beforeMCPExecution":
		e.Kind = event.Before
		e.Call, err = dialect.Tools{}.Call(in.Text("tool_name"), in["tool_input"], dir)
		e.Call = dialect.OfServer(e.Call, strings.ReplaceAll(in.Text("mcp_server_name"), "/", "_"), e.Call.Name)
	case "beforeShellExecution":
		e.Kind = event.Before
		e.Call, err = Tools().Call("Shell", only(in, "command"), dir)
	case "beforeReadFile":
		e.Kind = event.Before
		e.Call, err = Tools().Call("Read", only(in, "file_path"), dir)
	case "postToolUse", "PostToolUse", "postToolUseFailure", "PostToolUseFailure":
		e.Call, err = call(in, dir)
		e.Kind, e.Outcome = event.After, outcome(in, e.Call)
	case "sessionEnd", "SessionEnd":
		e.Kind = event.End
	case "afterShellExecution", "afterMCPExecution":
		e.Kind = event.Other
	default:
		e.Kind, err = in.Unlisted(name)
	}
	return e, err
}

// only returns one member of an event as a call's arguments, or nil if it is missing.
func only(in dialect.Object, name string) jsontext.Value {
	if in.Text(name) == "" {
		return nil
	}
	return jsontext.Value(dialect.Encode(dialect.Object{name: in[name]}))
}

func call(in dialect.Object, dir string) (event.Call, error) {
	name, args := in.Text("tool_name"), in["tool_input"]
	if members := in.Object("tool_input"); name == "Delete" && members != nil {
		members["operation"] = jsontext.Value(`"delete"`)
		args = jsontext.Value(dialect.Encode(members))
	}
	c, err := Tools().Call(name, args, dir)
	if tool, isMCP := strings.CutPrefix(name, "MCP:"); isMCP && tool != "" {
		return dialect.OfServer(c, "", tool), err // without its id, which beforeMCPExecution lacks
	}
	c.ID = in.Text("tool_use_id")
	return c, err
}

func outcome(in dialect.Object, c event.Call) event.Outcome {
	body := in.Value("tool_output")
	if inner := jsontext.Value(in.Text("tool_output")); inner.Kind() == '{' && inner.IsValid() {
		body = inner
	}
	switch {
	case strings.HasSuffix(in.Text("hook_event_name"), "Failure"):
		return dialect.Final(recorder.StatusToolError, in.Value("error_message", "error"), "an error")
	case c.Request != event.ToolCall:
		return dialect.Final(recorder.StatusOK, body, "a built-in tool's result")
	}
	return dialect.Replaceable(recorder.StatusOK, body)
}

// Encode always answers a call, as a hook that fails closed blocks it with no output.
func (Hook) Encode(e *event.Event, r event.Reply) ([]byte, error) {
	out := dialect.Reply{}
	switch r = r.FaultAsDenial(); {
	case r.Verdict != event.Pass:
		out = dialect.Reply{"permission": "deny", "user_message": r.Reason, "agent_message": r.Reason}
	case e.Kind == event.Before:
		out["permission"] = "allow"
	case e.Kind == event.Prompt:
		out["continue"] = true
	case r.Result != nil:
		out["updated_mcp_tool_output"] = dialect.Reply{"content": []dialect.Reply{{"type": "text", "text": dialect.Prose(r.Result)}}}
	}
	return out.Line(""), nil // it has no member for a warning
}

// Setup describes Cursor's settings.
func (Hook) Setup() setup.Hooks {
	return setup.Hooks{
		Events: []setup.Event{
			{Name: "sessionStart"},
			{Name: "beforeSubmitPrompt"},
			{Name: "preToolUse", Gates: true, Timeout: setup.Timeout},
			{Name: "beforeMCPExecution", Gates: true, Timeout: setup.Timeout},
			{Name: "postToolUse"},
			{Name: "postToolUseFailure"},
			{Name: "sessionEnd"},
		},
		Layout:          setup.Flat,
		Untagged:        true,
		Borrows:         true,
		NamesServerOnce: true,
		Variables:       setup.Variables{Project: "CURSOR_PROJECT_DIR"},
		Files: func(project string) (local, shared, user string) {
			shared = setup.Under(project, ".cursor", "hooks.json")
			return shared, shared, setup.Under(setup.Home("", ".cursor"), "hooks.json")
		},
		Guarded: func(string) []string { return []string{"/etc/cursor/hooks.json"} },
		Gaps:    "the results of built-in tools, which result rules see but cannot change",
	}
}
