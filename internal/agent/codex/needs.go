package codex

import (
	"os"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what Codex needs in a sandbox.
func Needs(string) sandbox.Bounds {
	own := setup.Home(Home, ".codex")
	return sandbox.Bounds{
		Write:    []string{own},
		ReadOnly: sandbox.In(own, "AGENTS.md", "plugins", "prompts", "rules", "skills"),
		Private:  sandbox.In(own, "shell_snapshots", "tmp"), // sessions outside run what is in these
		Read:     sandbox.In(own, "auth.json"),
		Hosts:    sandbox.HostsOf("https://api.openai.com", "https://auth.openai.com", "https://chatgpt.com", os.Getenv("OPENAI_BASE_URL")),
		Env:      []string{"OPENAI_API_KEY", "CODEX_API_KEY"},
	}
}
