// Package plain makes untrusted text safe to show: what a terminal would obey,
// and what a reader would not see, is written out as an escape.
package plain

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
)

// Line returns s on one line, with control, bidirectional and invisible
// characters as escapes.
func Line(s string) string { return escape(s, false) }

// Block is like [Line], but keeps line feeds and tabs.
func Block(s string) string { return escape(s, true) }

// Clip is like [Line], but cuts the text to about width characters and says how much it left out.
func Clip(s string, width int) string {
	shown := 0
	for i := range s {
		if shown++; shown > width {
			return fmt.Sprintf("%s… (+%d bytes)", Line(s[:i]), len(s)-i)
		}
	}
	return Line(s)
}

// JSON returns a JSON text with the same meaning, whose strings hold no hidden character.
func JSON(text string) string {
	var b strings.Builder
	for _, r := range text {
		if r < 0x7f || !Hidden(r) {
			b.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&b, `\u%04x`, unit)
		}
	}
	return b.String()
}

// Hidden reports whether r is invisible, or changes how other text is shown.
func Hidden(r rune) bool {
	return !unicode.IsPrint(r) || r == '\u2800' ||
		r >= utf8.RuneSelf && unicode.In(r, unicode.Other_Default_Ignorable_Code_Point, unicode.Variation_Selector)
}

func escape(s string, block bool) string {
	var b strings.Builder
	for len(s) > 0 {
		r, size := utf8.DecodeRuneInString(s)
		switch {
		case r == utf8.RuneError && size == 1:
			fmt.Fprintf(&b, `\x%02x`, s[0])
		case block && (r == '\n' || r == '\t'), !Hidden(r):
			b.WriteString(s[:size])
		case r == '\n':
			b.WriteString(`\n`)
		case r == '\t':
			b.WriteString(`\t`)
		case r > 0xffff:
			fmt.Fprintf(&b, `\U%08x`, r)
		default:
			fmt.Fprintf(&b, `\u%04x`, r)
		}
		s = s[size:]
	}
	return b.String()
}
