package facts

import (
	"path/filepath"
	"slices"
	"strings"
)

// Targets reports whether a call is aimed at Gatekeeper itself, and at what.
// It is if it runs an operator command or the hook, or touches a protected
// path. These are absolute. Any access inside a folder counts. For a file, or a
// folder above an entry, only a change does, unless the entry has the prefix
// "secret:", which makes reading count too.
func Targets(f Facts, protected []string) (what string, found bool) {
	for _, c := range f.Commands {
		if c.Program == "gatekeeper" && len(c.Args) > 0 && slices.Contains([]string{"approve", "deny", "halt", "resume", "hook"}, c.Args[0]) {
			return "gatekeeper " + c.Args[0], true
		}
	}
	for _, p := range f.Paths {
		for _, entry := range protected {
			entry = filepath.ToSlash(strings.TrimPrefix(entry, "secret:"))
			if p.Resolved == entry && p.Access != "read" || strings.HasPrefix(p.Resolved, entry+"/") {
				return p.Resolved, true
			}
		}
	}
	return "", false
}
