// Package install puts Gatekeeper into the settings of agents' clients, and takes it out again.
package install

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/wrapped"
)

// A Client is a program that runs an agent.
type Client struct {
	Name, Title string
	// Project and User are its files of MCP servers. Either may be empty.
	Project, User string
	// key is the member of such a file that holds the servers.
	key string
}

// Clients returns the clients, with their files for a project.
func Clients(project string) []Client {
	home, _ := os.UserHomeDir() // without these folders, there are no such files
	config, _ := os.UserConfigDir()
	return []Client{
		{"claude", "Claude Code", under(project, ".mcp.json"), under("", wrapped.ClaudeState()), "mcpServers"},
		{"claude-desktop", "Claude Desktop", "", claudeDesktop(config), "mcpServers"},
		{"cursor", "Cursor", under(project, ".cursor", "mcp.json"), under(home, ".cursor", "mcp.json"), "mcpServers"},
		{"vscode", "VS Code", under(project, ".vscode", "mcp.json"), under(config, "Code", "User", "mcp.json"), "servers"},
		{"copilot", "GitHub Copilot", under(project, ".mcp.json"), under(cmp.Or(os.Getenv("COPILOT_HOME"), under(home, ".copilot")), "mcp-config.json"), "mcpServers"},
		{"codex", "Codex", under(project, ".codex", "config.toml"), under(cmp.Or(os.Getenv("CODEX_HOME"), under(home, ".codex")), "config.toml"), "mcp_servers"},
		{"gemini", "Gemini CLI", under(project, ".gemini", "settings.json"), under(home, ".gemini", "settings.json"), "mcpServers"},
	}
}

// claudeDesktop returns that app's file. Its package for Windows sees a private copy of %AppData%.
func claudeDesktop(config string) string {
	const name = "claude_desktop_config.json"
	packaged := under(os.Getenv("LOCALAPPDATA"), "Packages", "Claude_pzs8sxrjxfjjc", "LocalCache", "Roaming", "Claude", name)
	if _, err := os.Stat(packaged); err == nil {
		return packaged
	}
	return under(config, "Claude", name)
}

// under joins the parts of a path, and returns "" unless it is absolute.
func under(parts ...string) string {
	if path := filepath.Join(parts...); filepath.IsAbs(path) {
		return path
	}
	return ""
}

// HookFiles returns Claude Code's settings: a project's local ones, its shared ones, and the user's.
func HookFiles(project string) (local, shared, user string) {
	home, _ := os.UserHomeDir() // without one there is no such file
	return under(project, ".claude", "settings.local.json"), under(project, ".claude", "settings.json"),
		under(cmp.Or(os.Getenv("CLAUDE_CONFIG_DIR"), under(home, ".claude")), "settings.json")
}

// Settings lists every file that can install Gatekeeper for a project, whether or not it exists.
func Settings(project string) (paths []string) {
	add := func(files ...string) {
		for _, file := range files {
			if file != "" && !slices.Contains(paths, file) {
				paths = append(paths, file)
			}
		}
	}
	add(HookFiles(project))
	for _, c := range Clients(project) {
		add(c.Project, c.User)
	}
	return paths
}
