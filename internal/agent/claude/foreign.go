package claude

import (
	"path/filepath"
	"strings"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

// marks are the members by which agents' events differ. Some agents run the hooks in
// Claude Code's settings, and use its events' names, but do not honour its replies.
type marks struct {
	PromptID     jsontext.Value `json:"prompt_id"` // Claude Code's alone
	Transcript   jsontext.Value `json:"transcript_path"`
	Timestamp    jsontext.Value `json:"timestamp"`
	Turn         jsontext.Value `json:"turn_id"`
	Cursor       jsontext.Value `json:"cursor_version"`
	Conversation jsontext.Value `json:"conversation_id"`
	CamelSession jsontext.Value `json:"sessionId"`
	CamelTool    jsontext.Value `json:"toolName"`
	ToolResult   jsontext.Value `json:"tool_result"`
}

// sender names the agent whose event this is, or is empty for Claude Code.
func (in *input) sender() string {
	switch in.Name {
	case "BeforeTool", "AfterTool", "BeforeAgent", "AfterAgent", "BeforeModel", "AfterModel", "BeforeToolSelection", "PreCompress":
		return "gemini"
	case "beforeShellExecution", "beforeMCPExecution", "beforeReadFile":
		return "cursor"
	}
	m := &in.marks
	transcript := filepath.ToSlash(text(m.Transcript))
	switch {
	case m.Cursor != nil:
		return "cursor"
	case m.PromptID != nil: // a later Claude Code may gain any of the members below
		return ""
	case m.Conversation != nil:
		return "cursor"
	case m.Turn != nil || strings.HasPrefix(filepath.Base(transcript), "rollout-"):
		return "codex"
	case m.Timestamp != nil && strings.Contains(transcript, "/chats/"):
		return "gemini"
	case m.Timestamp != nil || m.CamelSession != nil || m.CamelTool != nil || m.ToolResult != nil:
		return "copilot"
	}
	return ""
}

// refuse returns the fault that another agent's event is. It blocks if it may be a call.
func (in *input) refuse(sender string, data []byte) (*event.Event, error) {
	e := &event.Event{}
	if marksTurn(in.Name) {
		e.Kind = event.Other
	}
	return e, &event.Foreign{Agent: sender, Input: data}
}

// marksTurn reports whether any agent's event is about a session or a turn. To block
// one would drop the user's prompt, or keep the agent from stopping.
func marksTurn(name string) bool {
	switch strings.ToLower(name) {
	case "sessionstart", "sessionend", "userpromptsubmit", "beforesubmitprompt", "beforeagent", "afteragent",
		"stop", "subagentstart", "subagentstop", "precompact", "precompress", "notification":
		return true
	}
	return false
}
