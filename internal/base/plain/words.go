package plain

import (
	"fmt"
	"strings"
)

// Some names the first few of a list.
func Some(names []string) string {
	const most = 5
	text := Line(strings.Join(names[:min(len(names), most)], ", "))
	if len(names) > most {
		text += fmt.Sprintf(" and %d more", len(names)-most)
	}
	return text
}

// Valid makes a text fit for the journal, which holds only UTF-8.
func Valid(text string) string { return strings.ToValidUTF8(text, "\ufffd") }

// Count writes a number with its noun, such as "1 path" or "2 paths".
func Count[N int | uint64](n N, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}
