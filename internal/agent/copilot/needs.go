package copilot

import (
	"os"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what Copilot CLI needs in a sandbox.
func Needs(project string) sandbox.Bounds {
	own := setup.Home(Home, ".copilot")
	return sandbox.Bounds{
		Write:    sandbox.In(own, ".", "logs", "session-state"),
		Loose:    []string{own},
		ReadOnly: sandbox.In(own, "agents", "extensions", "installed-plugins", "pkg", "skills"),
		Parsed:   append(switches(project), setup.Under(project, ".github", "mcp.json")),
		// It rewrites its config, and unpacks itself into its cache.
		Private: []string{setup.Under(own, "config.json"), setup.Under(setup.Home("XDG_CACHE_HOME", ".cache"), "copilot")},
		Hosts:   append(sandbox.HostsOf("https://api.github.com", os.Getenv("COPILOT_PROVIDER_BASE_URL")), sandbox.Host{Name: "*.githubcopilot.com"}),
		// GH_TOKEN would do too, but can often do much more.
		Env: []string{"COPILOT_GITHUB_TOKEN", "COPILOT_PROVIDER_API_KEY"},
	}
}
