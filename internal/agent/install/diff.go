package install

import (
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/linediff"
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
