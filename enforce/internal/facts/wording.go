package facts

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
)

const (
	testWords = "test tests testing testdb e2e scratch"
	liveWords = "prod production prd live staging"
)

// surroundings returns what may say which system a command is aimed at: its arguments,
// those of the commands that started it, and the variables that choose an environment.
func (c *call) surroundings() (names []string) {
	for _, outer := range append(slices.Clip(c.lookout.running), c) {
		for i, arg := range outer.args {
			isLoginOrFile := i > 0 && in(outer.args[i-1], "-U -u -a --user --username --password -f --file") || anyOf(arg, strings.HasPrefix, "--user --pass")
			if !isLoginOrFile || strings.Contains(arg, "compose") {
				names = append(names, c.withNames(arg))
			}
		}
	}
	for name, values := range c.vars {
		if hasWord(name, "env environment database pgdatabase pghost db settings") && !hasWord(name, "user password") {
			names = append(names, c.withNames(strings.Join(values, "_")))
		}
	}
	return names
}

func (c *call) isLive() bool {
	return c.lookout != nil && slices.ContainsFunc(c.surroundings(), func(name string) bool { return hasWord(name, liveWords) })
}

// isForTests reports whether a test's database or settings are named, and no live system is.
func (c *call) isForTests() bool {
	return !c.isLive() && slices.ContainsFunc(c.surroundings(), func(name string) bool {
		if strings.Contains(name, "://") {
			name = name[strings.LastIndexByte(name, '/')+1:]
		}
		return !strings.ContainsAny(name, " \n/(") && hasWord(name, testWords)
	})
}

// says reports whether the words of the operands match the patterns in order, with any others between them.
// Operands that are paths or text have no words, and words after a verb that only reads are its object.
func (c *call) says(patterns []commands.Pattern) bool {
	if c.lookout == nil {
		return false
	}
	reading := c.riskEntry("any/first").With["reading"]
	for _, operand := range c.options.operands {
		if len(operand) > 128 || strings.ContainsAny(operand, "/=. \n") {
			continue
		}
		words := wordsOf(operand)
		for i, word := range words {
			if patterns[0].Matches(word) {
				patterns = patterns[1:]
			}
			if len(patterns) == 0 {
				return true
			}
			if in(word, reading) && !slices.Contains(words[i:], "and") {
				return false
			}
		}
	}
	return false
}

// wordsOf splits a name such as db:drop or deleteBucket into words in lower case.
func wordsOf(name string) []string {
	var b strings.Builder
	for i := range len(name) {
		switch c := name[i]; {
		case !isNameByte(c) || c == '_':
			b.WriteByte(' ')
		case c-'A' < 26 && i > 0 && name[i-1]-'a' < 26:
			b.WriteString(" " + name[i:i+1])
		default:
			b.WriteByte(c)
		}
	}
	return strings.Fields(strings.ToLower(b.String()))
}
