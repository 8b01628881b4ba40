package agent

import (
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/sandbox"
)

// Needs returns what the agent that a command starts needs in a sandbox. Any other command needs nothing.
func Needs(command []string, project string) sandbox.Bounds {
	name := programOf(command)
	for _, a := range All() {
		if a.Needs != nil && name != "" && slices.Contains([]string{a.Name, a.Alias, a.Name + "-agent", a.Name + "-ai"}, name) {
			return a.Needs(project)
		}
	}
	return sandbox.Bounds{}
}

// programOf looks past a launcher, as in `npx -y @openai/codex@latest`.
func programOf(command []string) string {
	for _, word := range command {
		name, _, _ := strings.Cut(filepath.Base(word), "@")
		name = strings.TrimSuffix(name, filepath.Ext(name))
		if !slices.Contains([]string{"env", "node", "npx", "bunx"}, name) && !strings.HasPrefix(word, "-") && !strings.Contains(word, "=") {
			return name
		}
	}
	return ""
}
