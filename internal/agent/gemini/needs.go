package gemini

import (
	"os"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what Gemini CLI needs in a sandbox.
func Needs(string) sandbox.Bounds {
	own := setup.Under(setup.Home(Home, ""), ".gemini")
	return sandbox.Bounds{
		Write:    []string{own},
		ReadOnly: sandbox.In(own, "GEMINI.md", "agents", "commands", "extensions", "policies", "skills", ".env"),
		Read:     sandbox.In(own, "oauth_creds.json"),
		Hosts: sandbox.HostsOf("https://generativelanguage.googleapis.com", "https://cloudcode-pa.googleapis.com", "https://oauth2.googleapis.com",
			os.Getenv("GOOGLE_GEMINI_BASE_URL")),
		Env: []string{"GEMINI_API_KEY", "GOOGLE_API_KEY"},
	}
}
