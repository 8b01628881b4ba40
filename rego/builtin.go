package rego

import "github.com/gatekeeper/gatekeeper/internal/knowledge/packs"

// BuiltIn returns the names of the built-in packs, sorted.
func BuiltIn() []string {
	entries, _ := packs.BuiltIn.ReadDir(".") // embedded, so it cannot fail
	names := make([]string, len(entries))
	for i, e := range entries {
		names[i] = e.Name()
	}
	return names
}
