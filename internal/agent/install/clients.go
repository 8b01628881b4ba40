// Package install puts Gatekeeper into the settings of agents' clients, and takes it out again.
package install

import (
	"cmp"
	"os"
	"path/filepath"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
)

// A Client is a program that runs an agent.
type Client struct {
	Name, Title string
	// Project and User are its files of MCP servers. Either may be empty.
	Project, User string
	// Also is a second file of the project's, or empty.
	Also string
	// key is the member of such a file that holds the servers.
	key     string
	passing passing
}

// Clients returns the clients, with their files for a project.
func Clients(project string) []Client {
	home, _ := os.UserHomeDir() // without these folders, there are no such files
	config, _ := os.UserConfigDir()
	homeOf := func(variable, folder string) string { return cmp.Or(os.Getenv(variable), under(home, folder)) }
	const key = "mcpServers"
	return []Client{
		{"claude", "Claude Code", under(project, ".mcp.json"), under("", wrapped.ClaudeState()), "", key, passesNoOTel},
		{"claude-desktop", "Claude Desktop", "", claudeDesktop(config), "", key, passesBasic},
		{"cursor", "Cursor", under(project, ".cursor", "mcp.json"), under(home, ".cursor", "mcp.json"), "", key, passesAll},
		{"vscode", "VS Code", under(project, ".vscode", "mcp.json"), under(config, "Code", "User", "mcp.json"), "", "servers", passesAll},
		{"copilot", "GitHub Copilot", under(project, ".mcp.json"), under(homeOf("COPILOT_HOME", ".copilot"), "mcp-config.json"), under(project, ".github", "mcp.json"), key, passesAll},
		{"codex", "Codex", under(project, ".codex", "config.toml"), under(homeOf("CODEX_HOME", ".codex"), "config.toml"), "", "mcp_servers", passesListed},
		{"gemini", "Gemini CLI", under(project, ".gemini", "settings.json"), under(homeOf("GEMINI_CLI_HOME", ""), ".gemini", "settings.json"), "", key, passesNoToken},
	}
}

// Names returns the names of the [Clients], in their order.
func Names() []string {
	return []string{"claude", "claude-desktop", "cursor", "vscode", "copilot", "codex", "gemini"}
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
// Clients that start in a subfolder or a linked work tree read those of its repository too.
func Settings(project string) (paths []string) {
	repo := checkoutOf(project)
	for _, dir := range distinct(project, repo.root, repo.main) {
		paths = append(paths, distinct(HookFiles(dir))...)
		for _, c := range Clients(dir) {
			paths = append(paths, c.Project, c.Also, c.User)
		}
	}
	return distinct(paths...)
}

// distinct returns the first of each text that is not empty.
func distinct(texts ...string) (list []string) {
	for _, text := range texts {
		if text != "" && !slices.Contains(list, text) {
			list = append(list, text)
		}
	}
	return list
}
