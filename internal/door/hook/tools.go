package hook

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
)

const readResource = "ReadMcpResourceTool"

// BuiltIn says what is known of a built-in tool. One that is not listed can do anything.
func BuiltIn(tool string) *enforce.Tool {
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

// namesServer reports whether a built-in tool calls the MCP server that its argument names.
func namesServer(tool string) bool {
	return tool == readResource || tool == "ReadMcpResourceDirTool" || tool == "ListMcpResourcesTool" || tool == "RefreshMcpTools"
}

// isMCP reports whether the tool is a server's own.
func (e *Event) isMCP() bool { return strings.HasPrefix(e.in.Tool, "mcp__") }

// crossesProxy reports whether the call becomes a request that a proxy would judge.
func (e *Event) crossesProxy() bool {
	return e.Server != "" && (e.isMCP() || e.in.Tool == readResource)
}

// configDir returns the folder of the user's own settings, or "" if there is none.
func configDir() string {
	if dir := os.Getenv("CLAUDE_CONFIG_DIR"); dir != "" {
		return dir
	}
	home, err := os.UserHomeDir()
	if err != nil {
		return ""
	}
	return filepath.Join(home, ".claude")
}

// writesPlan reports whether the call edits a file in which plan mode keeps its plan.
func (e *Event) writesPlan() bool {
	if e.in.Tool != "Write" && e.in.Tool != "Edit" {
		return false
	}
	path, plans := member(e.in.Input, "file_path"), filepath.Join(configDir(), "plans")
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
