// Package patch reads a unified diff: the files and lines that it changes, and
// the dependencies that it adds.
package patch

import (
	"fmt"
	"strconv"
	"strings"
)

// A File is the change to one file.
type File struct {
	Path    string `json:"path"`
	Added   int    `json:"added"`
	Removed int    `json:"removed"`

	lines []string // of its hunks, each with its mark
}

// Parse returns the files of a diff. It skips what it cannot read, as a diff may have been cut.
func Parse(diff string) []File {
	files := []File{}
	var oldLeft, newLeft int // lines that the hunk has yet to give
	announced := false       // by "diff --git", so that "---" starts no other file
	for line := range strings.Lines(diff) {
		line = strings.TrimRight(line, "\r\n")
		mark := (line + " ")[0]
		if inHunk := oldLeft > 0 || newLeft > 0; inHunk && (mark == '+' || mark == '-' || mark == ' ') {
			f := &files[len(files)-1]
			switch f.lines = append(f.lines, line); mark {
			case '+':
				f.Added, newLeft = f.Added+1, newLeft-1
			case '-':
				f.Removed, oldLeft = f.Removed+1, oldLeft-1
			default:
				oldLeft, newLeft = oldLeft-1, newLeft-1
			}
			continue
		}
		switch {
		case strings.HasPrefix(line, "diff --git "):
			name := line[max(strings.LastIndex(line, " b/"), strings.LastIndex(line, ` "b/`), len("diff --git"))+1:]
			files, announced, oldLeft, newLeft = append(files, File{Path: pathOf(name)}), true, 0, 0
		case strings.HasPrefix(line, "--- ") && !announced:
			files = append(files, File{Path: pathOf(line[4:])})
		case strings.HasPrefix(line, "+++ ") && len(files) > 0:
			if announced = false; !strings.HasPrefix(line, "+++ /dev/null") {
				files[len(files)-1].Path = pathOf(line[4:])
			}
		case strings.HasPrefix(line, "@@ ") && len(files) > 0:
			var from, to string
			_, _ = fmt.Sscanf(line, "@@ %s %s", &from, &to) // a malformed hunk counts one line
			oldLeft, newLeft = length(from), length(to)
		}
	}
	return files
}

func length(span string) int {
	_, digits, given := strings.Cut(span, ",")
	if n, err := strconv.Atoi(digits); given && err == nil {
		return n
	}
	return 1
}

func pathOf(name string) string {
	name, _, _ = strings.Cut(name, "\t")
	if unquoted, err := strconv.Unquote(name); err == nil {
		name = unquoted
	}
	if strings.HasPrefix(name, "a/") || strings.HasPrefix(name, "b/") {
		return name[2:]
	}
	return name
}
