// Package vocabulary holds the English words by which the names of tools and
// their arguments are understood. words.txt says what each class means.
package vocabulary

import (
	_ "embed" // for the words
	"strings"
	"unicode"
)

//go:embed words.txt
var text string

// Words tells which words are of which class.
type Words map[[2]string]bool

// Load returns the built-in words.
func Load() Words {
	words := Words{}
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) > 0 && fields[0] != "#" {
			for _, word := range fields[1:] {
				words[[2]string{fields[0], word}] = true
			}
		}
	}
	return words
}

// Is reports whether a word is of a class, exactly as it is spelt.
func (w Words) Is(class, word string) bool { return w[[2]string{class, word}] }

// Names is like Is for a noun, which may be in the plural.
func (w Words) Names(class, word string) bool {
	stem, plural := strings.CutSuffix(word, "s")
	return w.Is(class, word) || plural && (w.Is(class, stem) || w.Is(class, strings.TrimSuffix(stem, "e")) || w.Is(class, strings.TrimSuffix(stem, "ie")+"y"))
}

// Split returns the words of a name in any of the usual styles, in lower case.
func Split(name string) []string {
	var spaced strings.Builder
	last := ' '
	for _, r := range name {
		if !unicode.IsLetter(r) && !unicode.IsDigit(r) {
			r = ' '
		} else if unicode.IsUpper(r) && unicode.IsLower(last) {
			spaced.WriteByte(' ')
		}
		spaced.WriteRune(unicode.ToLower(r))
		last = r
	}
	return strings.Fields(spaced.String())
}
