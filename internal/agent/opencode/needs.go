package opencode

import (
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what OpenCode needs in a sandbox.
func Needs(project string) sandbox.Bounds {
	folder := func(variable, usual string) string { return setup.Under(setup.Home(variable, usual), "opencode") }
	// It has no model of its own. A provider's host and key go into the config.
	return sandbox.Bounds{
		Write:    []string{folder("XDG_DATA_HOME", ".local/share"), folder("XDG_STATE_HOME", ".local/state")},
		Private:  []string{folder("XDG_CACHE_HOME", ".cache")}, // which holds packages that it runs
		Parsed:   sandbox.In(project, "opencode.json", "opencode.jsonc"),
		Expected: []string{setup.Under(folder("XDG_CONFIG_HOME", ".config"), ".gitignore"), setup.Under(project, ".opencode", ".gitignore")},
		Hosts:    sandbox.HostsOf("https://opencode.ai", "https://models.dev"),
	}
}
