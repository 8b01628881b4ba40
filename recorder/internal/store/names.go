package store

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
)

// RunFile returns the name of a file that belongs to a run.
func RunFile(run, name string) string { return "runs/" + FolderOf(run) + "/" + name }

// FolderOf escapes a run id so that it is one plain name on every system.
func FolderOf(run string) string {
	stem, _, _ := strings.Cut(strings.ToLower(run), ".")
	device := slices.Contains([]string{"con", "prn", "aux", "nul"}, stem) ||
		len(stem) == 4 && (stem[:3] == "com" || stem[:3] == "lpt") && stem[3] >= '0' && stem[3] <= '9'
	var b strings.Builder
	for i, c := range []byte(run) {
		plain := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c >= '0' && c <= '9' || c == '-' || c == '_' ||
			c == '.' && i > 0 && i < len(run)-1
		if plain && (i > 0 || !device) {
			b.WriteByte(c)
		} else {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	if name := b.String(); len(name) <= 200 {
		return name
	}
	return fmt.Sprintf("%s~%x", b.String()[:128], sha256.Sum256([]byte(run)))
}
