package install

import (
	"slices"
	"strings"

	"github.com/sergi/go-diff/diffmatchpatch"
)

// Diff returns the lines that differ between two texts, each after "- " or "+ ". A line "  ..." stands for others in between.
func Diff(before, after string) (diff []string) {
	lines, numbers := map[rune]string{}, map[string]rune{}
	number := func(text string) (runes []rune) {
		for line := range strings.Lines(text) {
			if line = strings.TrimSuffix(line, "\n"); numbers[line] == 0 {
				r := rune(0x10000 + len(lines)) // past the surrogates, which a string cannot hold
				lines[r], numbers[line] = line, r
			}
			runes = append(runes, numbers[line])
		}
		return runes
	}
	const gap = "  ..."
	for _, d := range diffmatchpatch.New().DiffMainRunes(number(before), number(after), false) {
		if d.Type == diffmatchpatch.DiffEqual {
			diff = append(diff, gap)
			continue
		}
		sign := "+ "
		if d.Type == diffmatchpatch.DiffDelete {
			sign = "- "
		}
		for _, r := range d.Text {
			diff = append(diff, sign+lines[r])
		}
	}
	if n := len(diff); n > 0 && diff[n-1] == gap {
		diff = diff[:n-1]
	}
	if len(diff) > 0 && diff[0] == gap {
		diff = slices.Delete(diff, 0, 1)
	}
	return diff
}
