package agent

import (
	"cmp"
	"os"

	"github.com/gatekeeper/gatekeeper/internal/agent/claude"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
)

// All returns the agents. Every command asks, so it reads no file.
func All() []Agent {
	const key = "mcpServers"
	return []Agent{
		{Name: "claude", Title: "Claude Code", Alias: "claude-code", Files: claudeFiles, Key: key, Home: claude.Home, Passing: PassesNoOTel, Hook: claude.Hook{}},
		{Name: "claude-desktop", Title: "Claude Desktop", Files: desktopFiles, Key: key, Passing: PassesBasic},
		{Name: "cursor", Title: "Cursor", Files: cursorFiles, Key: key},
		{Name: "vscode", Title: "VS Code", Alias: "vs-code", Files: vscodeFiles, Key: "servers", Elsewhere: "; for its servers in .mcp.json or ~/.copilot, install copilot"},
		{Name: "copilot", Title: "GitHub Copilot", Files: copilotFiles, Key: key, Home: copilotHome},
		{Name: "codex", Title: "Codex", Files: codexFiles, Key: "mcp_servers", Home: codexHome, Passing: PassesListed},
		{Name: "gemini", Title: "Gemini CLI", Alias: "gemini-cli", Files: geminiFiles, Key: key, Home: geminiHome, Passing: PassesNoToken},
	}
}

const (
	copilotHome = "COPILOT_HOME"
	codexHome   = "CODEX_HOME"
	geminiHome  = "GEMINI_CLI_HOME"
)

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
	return Files{Project: setup.Under(project, ".cursor", "mcp.json"), User: setup.Under(homeDir("", ".cursor"), "mcp.json")}
}

func vscodeFiles(project string) Files {
	return Files{Project: setup.Under(project, ".vscode", "mcp.json"), User: setup.Under(configDir(), "Code", "User", "mcp.json")}
}

func copilotFiles(project string) Files {
	return Files{
		Project: setup.Under(project, claude.ProjectServers),
		Own:     setup.Under(project, ".github", "mcp.json"),
		User:    setup.Under(homeDir(copilotHome, ".copilot"), "mcp-config.json"),
	}
}

func codexFiles(project string) Files {
	return Files{Project: setup.Under(project, ".codex", "config.toml"), User: setup.Under(homeDir(codexHome, ".codex"), "config.toml")}
}

func geminiFiles(project string) Files {
	return Files{Project: setup.Under(project, ".gemini", "settings.json"), User: setup.Under(homeDir(geminiHome, ""), ".gemini", "settings.json")}
}

// homeDir returns a variable's value, or else a folder in the user's home.
func homeDir(variable, folder string) string {
	home, _ := os.UserHomeDir() // without one, there are no such files
	return cmp.Or(os.Getenv(variable), setup.Under(home, folder))
}

func configDir() string {
	dir, _ := os.UserConfigDir() // without one, there are no such files
	return dir
}
