package workspace

import (
	"slices"
	"strings"
)

// rules say what a snapshot leaves out. They are fixed when it is taken, so
// that editing a .gitignore neither hides a change nor exposes a file to removal.
type rules struct {
	Include []string     `json:"include,omitempty"`
	Exclude []string     `json:"exclude,omitempty"`
	Files   []ignoreFile `json:"files,omitempty"` // those of one folder weakest first
}

// An ignoreFile is a .gitignore or a repository's info/exclude.
type ignoreFile struct {
	Folder rawText `json:"folder"`
	// Above is the path down to the workspace, for a file that lies above it.
	Above rawText `json:"above,omitzero"`
	// Top marks the top of a nested repository, where outer rules end.
	Top  bool    `json:"top,omitzero"`
	Text rawText `json:"text"`
}

// A pattern is one line of an ignore file, in the syntax of gitignore(5).
type pattern struct {
	parts           []string
	negated, folder bool
}

// A patternList is the patterns of one file, with what turns a path in the workspace into theirs.
type patternList struct {
	patterns []pattern
	above    []string
	depth    int
}

func (f ignoreFile) compile() patternList {
	list := patternsOf(strings.Split(strings.TrimPrefix(string(f.Text), "\ufeff"), "\n"))
	if f.Folder != "." {
		list.depth = strings.Count(string(f.Folder), "/") + 1
	}
	if f.Above != "" {
		list.above = strings.Split(string(f.Above), "/")
	}
	return list
}

func patternsOf(lines []string) (list patternList) {
	for _, line := range lines {
		line = strings.TrimSuffix(line, "\r")
		for strings.HasSuffix(line, " ") && !strings.HasSuffix(line, `\ `) {
			line = line[:len(line)-1]
		}
		if strings.HasPrefix(line, "#") {
			continue
		}
		var p pattern
		line, p.negated = strings.CutPrefix(line, "!")
		if line, p.folder = strings.CutSuffix(line, "/"); line == "" {
			continue
		}
		if !strings.Contains(line, "/") {
			line = "**/" + line
		}
		p.parts = strings.Split(strings.TrimPrefix(line, "/"), "/")
		if last := len(p.parts) - 1; p.parts[last] == "**" { // all inside, but not the folder itself
			p.parts = append(p.parts[:last], "**", "*")
		}
		list.patterns = append(list.patterns, p)
	}
	return list
}

// match reports whether the last pattern that fits a path selects it, and whether any fits.
func (l patternList) match(path []string, isFolder bool) (selected, found bool) {
	if path = path[l.depth:]; l.above != nil {
		path = slices.Concat(l.above, path)
	}
	for _, p := range slices.Backward(l.patterns) {
		if (isFolder || !p.folder) && matchParts(p.parts, path) {
			return !p.negated, true
		}
	}
	return false, false
}

// leadsInto reports whether a pattern that starts at the top may fit something inside a folder.
func (l patternList) leadsInto(folder []string) bool {
	return slices.ContainsFunc(l.patterns, func(p pattern) bool {
		for i, name := range folder {
			if i > 0 && i < len(p.parts) && p.parts[i] == "**" {
				return true
			}
			if i >= len(p.parts)-1 || p.parts[i] == "**" || !matchName(p.parts[i], name) {
				return false
			}
		}
		return true
	})
}

func matchParts(parts, path []string) bool {
	if len(parts) == 2 && parts[0] == "**" { // most patterns
		return matchName(parts[1], path[len(path)-1])
	}
	return matchWithStars(len(parts), len(path), func(i int) bool { return parts[i] == "**" },
		func(i, j int) (int, bool) { return 1, matchName(parts[i], path[j]) })
}

func matchName(glob, name string) bool {
	return matchWithStars(len(glob), len(name), func(i int) bool { return glob[i] == '*' },
		func(i, j int) (int, bool) { return matchByte(glob[i:], name[j]) })
}

// matchWithStars matches n items of a pattern against m of a text. It goes back
// only to the last star, so that no pattern takes exponential time.
func matchWithStars(n, m int, isStar func(i int) bool, fits func(i, j int) (width int, ok bool)) bool {
	i, afterStar, retry := 0, -1, 0
	for j := 0; j < m; {
		if i < n && isStar(i) {
			i, afterStar, retry = i+1, i+1, j
			continue
		}
		if i < n {
			if width, ok := fits(i, j); ok {
				i, j = i+width, j+1
				continue
			}
		}
		if afterStar < 0 {
			return false
		}
		retry++
		i, j = afterStar, retry
	}
	for i < n && isStar(i) {
		i++
	}
	return i == n
}

// matchByte matches the item at the start of a glob. A malformed one fits nothing.
func matchByte(glob string, c byte) (width int, ok bool) {
	switch glob[0] {
	case '?':
		return 1, true
	case '\\':
		return 2, len(glob) > 1 && glob[1] == c
	case '[':
		return matchClass(glob, c)
	}
	return 1, glob[0] == c
}

func matchClass(glob string, c byte) (width int, ok bool) {
	i, negated := 1, strings.HasPrefix(glob, "[!") || strings.HasPrefix(glob, "[^")
	if negated {
		i++
	}
	next := func() byte {
		if glob[i] == '\\' && i+1 < len(glob) {
			i++
		}
		i++
		return glob[i-1]
	}
	for first := i; i < len(glob); {
		if glob[i] == ']' && i > first {
			return i + 1, ok != negated
		}
		if name, _, closed := strings.Cut(glob[i:], ":]"); closed && strings.HasPrefix(name, "[:") {
			for ranges := namedClass(name[2:]); ranges != ""; ranges = ranges[2:] {
				ok = ok || ranges[0] <= c && c <= ranges[1]
			}
			i += len(name) + 2
			continue
		}
		low := next()
		high := low
		if i+1 < len(glob) && glob[i] == '-' && glob[i+1] != ']' {
			i++
			high = next()
		}
		ok = ok || c == low || low <= c && c <= high
	}
	return 0, false
}

// namedClass returns a POSIX class as pairs of its first and last bytes.
func namedClass(name string) string {
	return map[string]string{
		"alnum": "09AZaz", "alpha": "AZaz", "blank": "  \t\t", "cntrl": "\x00\x1f\x7f\x7f", "digit": "09", "graph": "!~",
		"lower": "az", "print": " ~", "punct": "!/:@[`{~", "space": "  \t\r", "upper": "AZ", "xdigit": "09AFaf",
	}[name]
}
