package rules

import "strings"

// A glob is text in which each wildcard stands for any text at all.
type glob string

// No pattern holds a control character, so these cannot be mistaken for its text.
const (
	wildcard = "\x01"
	between  = "\x00" // two words of a command
)

// parseGlob takes * for a wildcard, unless a backslash is before it.
func parseGlob(text string) glob {
	return glob(strings.NewReplacer(`\\`, `\`, `\*`, "*", "*", wildcard).Replace(text))
}

func (g glob) wild() bool { return strings.Contains(string(g), wildcard) }

func (g glob) matches(text string) bool {
	first, rest, wild := strings.Cut(string(g), wildcard)
	text, ok := strings.CutPrefix(text, first)
	if !wild || !ok {
		return ok && text == ""
	}
	for {
		piece, after, more := strings.Cut(rest, wildcard)
		if !more {
			return strings.HasSuffix(text, piece)
		}
		if _, text, ok = strings.Cut(text, piece); !ok {
			return false
		}
		rest = after
	}
}

// matchesHost takes a leading "*." for any subdomains. Elsewhere a wildcard stays within a label.
func (g glob) matchesHost(host string) bool {
	patterns, labels := strings.Split(string(g), "."), strings.Split(strings.TrimSuffix(host, "."), ".")
	if patterns[0] == wildcard && len(labels) > len(patterns) {
		labels = labels[len(labels)-len(patterns):]
	}
	if len(labels) != len(patterns) {
		return false
	}
	for i, pattern := range patterns {
		if !glob(pattern).matches(labels[i]) {
			return false
		}
	}
	return true
}

func fold(s string) string {
	for i := range len(s) {
		if s[i] >= 0x80 {
			return strings.ToLower(strings.ToUpper(s))
		}
	}
	return strings.ToLower(s)
}
