// Package opencode is the adapter for OpenCode, which has plugins in place of hooks. plugin.js starts the hook.
package opencode

import (
	_ "embed"
	"io"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/dialect"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

//go:embed plugin.js
var plugin string

// Hook translates the plugin's events and replies. It never asks: a plugin cannot.
type Hook struct{}

// Tools names the built-in tools as policies do.
func Tools() dialect.Tools {
	return dialect.Tools{
		"bash": "Bash", "read": "Read", "write": "Write", "edit": "Edit", "multiedit": "Edit", "apply_patch": dialect.Patch, "patch": dialect.Patch,
		"glob": "Glob", "grep": "Grep", "list": "LS", "lsp": "LSP", "webfetch": "WebFetch", "websearch": "WebSearch", "codesearch": "WebSearch",
		"task": "Agent", "skill": "Skill", "todowrite": "TodoWrite", "todoread": "TodoRead", "question": "AskUserQuestion",
		"plan_enter": "EnterPlanMode", "plan_exit": "ExitPlanMode",
	}
}

// Read reads one event: the name of a plugin's hook, with its input and output.
func (Hook) Read(r io.Reader) (*event.Event, error) { return dialect.Read(r, "OpenCode", translate) }

func translate(in dialect.Object) (e *event.Event, err error) {
	input, output := in.Object("input"), in.Object("output")
	e = &event.Event{Agent: "opencode", Model: input.Object("model").Text("modelID"), Session: input.Text("sessionID")}
	switch name := in.Text("hook"); name {
	case "chat.message":
		e.Kind = event.Prompt
		if output.Has("parts") {
			e.Prompt = dialect.Prose([]byte(output["parts"]))
		}
	case "tool.execute.before":
		e.Kind, e.Patience = event.Before, setup.Patience
		e.Call, err = call(in, output["args"])
	case "tool.execute.after":
		body := output.Value("output")            // the rest of a built-in tool's result is for the user
		if body == nil || output.Has("content") { // a server can add any member to its result
			body = in["output"]
		}
		e.Kind, e.Outcome = event.After, dialect.Replaceable(dialect.StatusOf(output), body)
		e.Call, err = call(in, input["args"])
	case "session.idle":
		e.Kind = event.Idle
	case "session.end":
		e.Kind = event.End
	default:
		e.Kind, err = input.Unlisted(name)
	}
	return e, err
}

func call(in dialect.Object, args jsontext.Value) (event.Call, error) {
	input := in.Object("input")
	name, tools := input.Text("tool"), Tools()
	server, tool := dialect.Split(name, "_", in.Texts("servers"))
	if tools[name] != "" { // a server named "apply" must not hide a patch
		server = ""
	}
	c, err := tools.Call(name, args, in.Text("directory"))
	if c.ID = input.Text("callID"); server != "" {
		c = dialect.OfServer(c, server, tool)
	}
	return c, err
}

// Encode answers a fault with exit code 2, at which the plugin throws.
func (Hook) Encode(_ *event.Event, r event.Reply) ([]byte, error) {
	out := dialect.Reply{}
	switch {
	case r.Fault != nil:
		return nil, r.Fault
	case r.Verdict != event.Pass:
		out = dialect.Reply{"decision": "deny", "reason": r.Reason}
	case r.Result != nil:
		out["output"] = dialect.Prose(r.Result)
	}
	return out.Line(r.Warning), nil
}

// Setup describes OpenCode's settings.
func (Hook) Setup() setup.Hooks {
	home := setup.Under(setup.Home("XDG_CONFIG_HOME", ".config"), "opencode")
	return setup.Hooks{
		Events:   []setup.Event{{Name: "tool.execute.before", Gates: true}},
		Layout:   setup.Plugin,
		Plugin:   plugin,
		Untagged: true,
		Files: func(project string) (local, shared, user string) {
			shared = setup.Under(project, ".opencode", "plugins", "gatekeeper.js")
			return shared, shared, setup.Under(home, "plugins", "gatekeeper.js")
		},
		Guarded: func(project string) (paths []string) {
			for _, name := range []string{"plugins", "plugin"} {
				paths = append(paths, setup.Under(project, ".opencode", name), setup.Under(home, name))
			}
			for _, name := range []string{"opencode.json", "opencode.jsonc"} { // they name plugins too
				paths = append(paths, setup.Under(project, name), setup.Under(project, ".opencode", name), setup.Under(home, name))
			}
			return paths
		},
		Gaps: "the text of a tool's error, which result rules do not see",
	}
}
