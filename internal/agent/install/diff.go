package install

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/linediff"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

// diff returns the lines that differ between two texts, each after "- " or "+ ". A line "  ..." stands for others in between.
func diff(before, after string) (diff []string) {
	skipped := false
	for _, line := range linediff.Lines(strings.TrimSuffix(before, "\n"), strings.TrimSuffix(after, "\n")) {
		if line[0] == ' ' {
			skipped = len(diff) > 0
			continue
		}
		if skipped {
			diff, skipped = append(diff, "  ..."), false
		}
		diff = append(diff, line[:1]+" "+line[1:])
	}
	return diff
}

// Summary is [Installer.Diff] in a few lines, where a change only adds or takes out hooks and wrappers.
// A file in TOML is shown in full, as it may vouch for hooks in the user's name.
func (in Installer) Summary(c *Change) []string {
	after := c.File.doc.clone()
	after.reset(c.text)
	lines := diff(in.outline(c.File.doc), in.outline(after))
	if len(lines) == 0 || after.toml {
		return in.Diff(c)
	}
	return lines
}

// outline says what a document holds of an installation.
func (in Installer) outline(d *document) string {
	var text strings.Builder
	events := map[string][]string{} // by command
	for _, h := range d.hooks(in.Client) {
		if h.installed() {
			command := secrets.Mask(strings.Join(h.Argv, " "))
			events[command] = append(events[command], h.Event)
		}
	}
	for _, command := range slices.Sorted(maps.Keys(events)) {
		fmt.Fprintf(&text, "hooks on %s\n  run %s\n", strings.Join(events[command], ", "), command)
	}
	for _, s := range d.servers(path{in.Client.Key}) {
		if s.marker() >= 0 {
			fmt.Fprintf(&text, "the server %s runs behind Gatekeeper\n", s.Name)
		}
	}
	return text.String()
}
