package card

import (
	"fmt"
	"slices"
)

const context = 3 // unchanged lines that stay on each side of a change

// Fold replaces each long run of an edit's unchanged lines by one line that starts
// with "⋯", so that [Cut] spends its room on what changes. A patch that the agent
// wrote itself is left whole: its marks prove nothing.
func Fold(all []Field) []Field {
	all = slices.Clone(all)
	for i, f := range all {
		if f.compared {
			all[i].Lines, all[i].Folded = fold(f.Lines)
		}
	}
	return all
}

func fold(lines []string) (kept []string, folded int) {
	kept = []string{}
	for start := 0; start < len(lines); {
		end := start
		for end < len(lines) && lines[end][0] == ' ' {
			end++
		}
		from, to := start, end
		if start > 0 {
			from += context
		}
		if end < len(lines) {
			to -= context
		}
		if to-from > context {
			kept = append(kept, lines[start:from]...)
			kept = append(kept, fmt.Sprintf("⋯ %d unchanged lines", to-from))
			folded, start = folded+to-from, to
		}
		end = min(end+1, len(lines))
		kept, start = append(kept, lines[start:end]...), end
	}
	return kept, folded
}
