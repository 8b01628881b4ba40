// Package permissions holds an agent's own permissions, once its adapter has put them in Gatekeeper's terms.
package permissions

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
)

// Imported is what an agent's settings allow, ask about and deny.
type Imported struct {
	Files            []string // that were read
	Allow, Ask, Deny []string
	Left             []string // what cannot be carried over, each with its file and the reason
}

// YAML returns the permissions as a config.
func (p *Imported) YAML() string {
	var b strings.Builder
	comment := func(title string, lines []string) {
		if len(lines) > 0 {
			b.WriteString("# " + title + "\n")
		}
		for _, line := range lines {
			b.WriteString("#   " + plain.Line(line) + "\n")
		}
	}
	list := func(key string, entries []string, allows bool) {
		if len(entries) > 0 {
			b.WriteString(key + ":\n")
		}
		for i, entry := range entries {
			if slices.Index(entries, entry) < i {
				continue
			}
			b.WriteString("    - " + quote(entry))
			if allows && isWholeShell(entry) {
				b.WriteString("  # this tool runs commands, so any command passes")
			}
			b.WriteString("\n")
		}
	}
	comment("Imported from these files. The rules hold in every project that uses this config.", p.Files)
	comment("Not carried over:", p.Left)
	b.WriteString("mode: approved\nbudget: unlimited\n")
	list("deny", p.Deny, false)
	list("ask", p.Ask, false)
	list("approval:\n  skip", p.Allow, true)
	return b.String()
}

func isWholeShell(entry string) bool {
	tool := strings.TrimSuffix(entry, "(*)")
	return !strings.ContainsAny(tool, "(@") && vocabulary.RunsCommands(tool)
}

func quote(text string) string {
	var b strings.Builder
	encoder := json.NewEncoder(&b)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(text) // a string always encodes
	return plain.JSON(strings.TrimSpace(b.String()))
}
