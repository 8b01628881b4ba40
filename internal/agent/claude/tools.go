package claude

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

const readResource = "ReadMcpResourceTool"

// Tool says what is known of a built-in tool. One that is not listed can do anything.
func Tool(tool string) *enforce.Tool {
	switch tool {
	case "Read", "Glob", "Grep", "LS", "LSP", "NotebookRead", "WebFetch", "WebSearch", "CronList",
		"ListMcpResourcesTool", readResource, "ReadMcpResourceDirTool", "RefreshMcpTools":
		return &enforce.Tool{Name: tool, ReadOnly: true, Annotations: []byte(`{"readOnlyHint":true}`)}
	case "TodoWrite", "TodoRead", "TaskCreate", "TaskUpdate", "TaskGet", "TaskList", "TaskOutput", "TaskStop", "BashOutput",
		"ToolSearch", "EnterPlanMode", "ExitPlanMode", "AskUserQuestion", "StructuredOutput",
		"ListAgents", "ReportFindings", "ReadNotifications", "ShowOnboardingRolePicker":
		return &enforce.Tool{Name: tool, Bookkeeping: true}
	}
	return &enforce.Tool{Name: tool}
}

// call returns the event's call. The names of Claude Code's tools and arguments are the ones that policies use.
func (in *input) call() event.Call {
	c := event.Call{
		ID: in.ToolUseID, Name: in.Tool, Tool: in.Tool, Args: []byte(in.Input), Dir: in.Cwd,
		Plan: in.plan(in.Input), WritesPlan: in.writesPlan(),
	}
	if name, isMCP := strings.CutPrefix(in.Tool, "mcp__"); isMCP {
		c.Server, c.Tool = splitName(name, in.Server.Name)
		if c.Server != "" {
			c.Request = event.ToolCall
		}
		return c
	}
	c.Definition = Tool(in.Tool)
	if namesServer(in.Tool) {
		c.Server = member(in.Input, "server")
	}
	if in.Tool == readResource && c.Server != "" {
		c.Request = event.ResourceRead
	}
	if in.Tool == "Skill" {
		c.Implied = in.skillCalls
	}
	return c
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

// plan returns the plan in the input or the response of the tool that presents one.
func (in *input) plan(value jsontext.Value) string {
	if in.Tool != "ExitPlanMode" {
		return ""
	}
	return member(value, "plan")
}

// namesServer reports whether a built-in tool calls the MCP server that its argument names.
func namesServer(tool string) bool {
	return tool == readResource || tool == "ReadMcpResourceDirTool" || tool == "ListMcpResourcesTool" || tool == "RefreshMcpTools"
}

// isMCP reports whether the tool is a server's own.
func (in *input) isMCP() bool { return strings.HasPrefix(in.Tool, "mcp__") }

// writesPlan reports whether the call edits a file in which plan mode keeps its plan.
func (in *input) writesPlan() bool {
	if in.Tool != "Write" && in.Tool != "Edit" {
		return false
	}
	path, plans := member(in.Input, "file_path"), filepath.Join(configDir(), "plans")
	if !filepath.IsAbs(path) || filepath.Ext(path) != ".md" || filepath.FromSlash(path) != filepath.Join(plans, filepath.Base(path)) {
		return false
	}
	return !mayBeLink(plans) && !mayBeLink(path)
}

func mayBeLink(path string) bool {
	info, err := os.Lstat(path)
	if err != nil {
		return !errors.Is(err, fs.ErrNotExist)
	}
	return !info.IsDir() && !info.Mode().IsRegular()
}
