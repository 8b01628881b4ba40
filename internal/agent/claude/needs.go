package claude

import (
	"os"
	"path/filepath"

	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what Claude Code needs in a sandbox.
func Needs(project string) sandbox.Bounds {
	own := configDir()
	scripts, _ := filepath.Glob(filepath.Join(own, "*.[sp][hy]")) // such as a status line's; the pattern is sound
	b := sandbox.Bounds{
		Write: []string{own},
		ReadOnly: append(scripts, sandbox.In(own, "settings.json", "settings.local.json", "remote-settings.json", "CLAUDE.md",
			"agents", "commands", "hooks", "local", "output-styles", "plugins", "rules", "skills")...),
		// It rewrites its state all the time, and that lists servers. Sessions outside run what is in the folders.
		Private: append(sandbox.In(own, "backups", "ide", "session-env", "shell-snapshots"), StateFile()),
		Read:    sandbox.In(own, ".credentials.json"),
		Hosts:   sandbox.HostsOf("https://api.anthropic.com", "https://platform.claude.com", os.Getenv("ANTHROPIC_BASE_URL")),
		Env:     []string{"ANTHROPIC_API_KEY", "ANTHROPIC_AUTH_TOKEN", "ANTHROPIC_CUSTOM_HEADERS", "CLAUDE_CODE_OAUTH_TOKEN"},
	}
	worktrees := filepath.Join(project, ".claude", "worktrees")
	if _, err := os.Lstat(worktrees); err == nil {
		b.Write = append(b.Write, worktrees)
	}
	return b
}
