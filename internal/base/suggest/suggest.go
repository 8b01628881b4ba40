// Package suggest finds the valid word that a misspelt one was meant to be.
package suggest

import (
	"strings"

	"github.com/agnivade/levenshtein"
)

// Nearest returns the first of the valid words with the fewest edits from
// word, ignoring case, or "" if there are none.
func Nearest(word string, valid []string) string {
	best, fewest := "", -1
	for _, v := range valid {
		if d := levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(v)); fewest < 0 || d < fewest {
			best, fewest = v, d
		}
	}
	return best
}

// Close is like Nearest, but returns "" unless a slip of the hand explains the difference.
func Close(word string, valid []string) string {
	near := Nearest(word, valid)
	if levenshtein.ComputeDistance(strings.ToLower(word), strings.ToLower(near)) > min(2, len(word)/2) {
		return ""
	}
	return near
}
