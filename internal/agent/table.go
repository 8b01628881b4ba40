package agent

import (
	"os"

	"github.com/gatekeeper/gatekeeper/internal/agent/claude"
	"github.com/gatekeeper/gatekeeper/internal/agent/codex"
	"github.com/gatekeeper/gatekeeper/internal/agent/copilot"
	"github.com/gatekeeper/gatekeeper/internal/agent/cursor"
	"github.com/gatekeeper/gatekeeper/internal/agent/gemini"
	"github.com/gatekeeper/gatekeeper/internal/agent/opencode"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// All returns the agents. Every command asks, so it reads no file.
func All() []Agent {
	const key = "mcpServers"
	return []Agent{
		{
			Name: "claude", Title: "Claude Code", Alias: "claude-code", Files: claudeFiles, Key: key, Home: claude.Home, Passing: PassesNoOTel,
			Hook: claude.Hook{}, Needs: claude.Needs, RewritesUser: true, StartsInProject: true,
		},
		{Name: "claude-desktop", Title: "Claude Desktop", Files: desktopFiles, Key: key, Passing: PassesBasic},
		{Name: "cursor", Title: "Cursor", Files: cursorFiles, Key: key, Hook: cursor.Hook{}, Tools: cursor.Tools, Needs: cursor.Needs},
		{Name: "vscode", Title: "VS Code", Alias: "vs-code", Files: vscodeFiles, Key: "servers", Hook: copilot.Hook{}, Tools: copilot.Tools, Shares: "copilot"},
		{Name: "copilot", Title: "GitHub Copilot", Files: copilotFiles, Key: key, Home: copilot.Home, Hook: copilot.Hook{}, Tools: copilot.Tools, Needs: copilot.Needs},
		{Name: "codex", Title: "Codex", Files: codexFiles, Key: "mcp_servers", Home: codex.Home, Passing: PassesListed, Hook: codex.Hook{}, Tools: codex.Tools, Needs: codex.Needs},
		{Name: "gemini", Title: "Gemini CLI", Alias: "gemini-cli", Files: geminiFiles, Key: key, Home: gemini.Home, Passing: PassesNoToken, Hook: gemini.Hook{}, Tools: gemini.Tools, Needs: gemini.Needs},
		{Name: "opencode", Title: "OpenCode", Files: func(string) Files { return Files{} }, Hook: opencode.Hook{}, Tools: opencode.Tools, Needs: opencode.Needs},
	}
}

func claudeFiles(project string) Files {
	return Files{Project: setup.Under(project, claude.ProjectServers), User: setup.Under(claude.StateFile())}
}

// desktopFiles minds that the app's package for Windows sees a private copy of %AppData%.
func desktopFiles(string) Files {
	const name = "claude_desktop_config.json"
	packaged := setup.Under(os.Getenv("LOCALAPPDATA"), "Packages", "Claude_pzs8sxrjxfjjc", "LocalCache", "Roaming", "Claude", name)
	if _, err := os.Stat(packaged); err == nil {
		return Files{User: packaged}
	}
	return Files{User: setup.Under(configDir(), "Claude", name)}
}

func cursorFiles(project string) Files {
	return Files{Project: setup.Under(project, ".cursor", "mcp.json"), User: setup.Under(setup.Home("", ".cursor"), "mcp.json")}
}

func vscodeFiles(project string) Files {
	return Files{Project: setup.Under(project, ".vscode", "mcp.json"), User: setup.Under(configDir(), "Code", "User", "mcp.json")}
}

func copilotFiles(project string) Files {
	return Files{
		Project: setup.Under(project, claude.ProjectServers),
		Own:     setup.Under(project, ".github", "mcp.json"),
		User:    setup.Under(setup.Home(copilot.Home, ".copilot"), "mcp-config.json"),
	}
}

func codexFiles(project string) Files {
	return Files{Project: setup.Under(project, ".codex", "config.toml"), User: codex.Config()}
}

func geminiFiles(project string) Files {
	shared, user := gemini.Files(project)
	return Files{Project: shared, User: user}
}

func configDir() string {
	dir, _ := os.UserConfigDir() // without one, there are no such files
	return dir
}
