package rules

import (
	"errors"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/rego"
)

// unknown is how facts show text that is known only at run time.
const unknown = "…"

// A command is the pattern of a Bash rule.
type command struct {
	words  []glob
	line   glob // the words, joined
	prefix bool // any arguments may follow

	// The words again, as a rule that stops reads them.
	program         glob
	flags, operands []glob
}

func parseCommand(pattern string) (c command, err error) {
	if !strings.HasSuffix(pattern, `\:*`) {
		pattern, c.prefix = strings.CutSuffix(pattern, ":*")
	}
	if c.words, err = splitWords(pattern); err != nil {
		return c, err
	}
	if last := len(c.words) - 1; last > 0 && c.words[last] == wildcard {
		c.words, c.prefix = c.words[:last], true
	}
	at := slices.IndexFunc(c.words, func(word glob) bool { return !strings.Contains(string(word), "=") })
	if at < 0 || c.words[at] == "" || strings.Contains(string(c.words[at]), ":"+wildcard) {
		return c, errors.New("does not start with a program; write it as in Bash(npm test:*), with :* only at the end")
	}
	if name := string(c.words[at]); strings.Contains(name, "/") && !path.IsAbs(name) && !strings.ContainsAny(name[:1], "~"+wildcard) {
		c.words[at] = glob("./" + path.Clean(name))
	}
	c.program = glob(strings.TrimSuffix(fold(path.Base(string(c.words[at]))), ".exe"))
	for i, word := range c.words {
		c.line += between + word
		switch {
		case i <= at:
		case isFlag(string(word)):
			c.flags = append(c.flags, word)
		default:
			c.operands = append(c.operands, word)
		}
	}
	return c, nil
}

// splitWords reads quotes and backslashes as a shell does. A * is a wildcard in quotes too.
func splitWords(pattern string) (words []glob, err error) {
	var word []byte // nil between words
	var quote byte
	for i := 0; i < len(pattern); i++ {
		switch c := pattern[i]; {
		case c == '\\' && i+1 < len(pattern) && (quote == 0 || pattern[i+1] == '*' || quote == '"' && strings.IndexByte("\"\\$`", pattern[i+1]) >= 0):
			i++
			word = append(word, pattern[i])
		case c == '*':
			word = append(word, wildcard...)
		case c == quote:
			quote = 0
		case quote != '\'' && (c == '`' || c == '$' && i+1 < len(pattern) && strings.IndexByte(`" `, pattern[i+1]) < 0):
			return nil, errors.New("would never match, as rules see a command after the shell has expanded it; write * for the part that varies")
		case quote != 0:
			word = append(word, c)
		case c == '"' || c == '\'':
			quote, word = c, append([]byte{}, word...)
		case strings.IndexByte("&|;<>()", c) >= 0:
			return nil, errors.New("would never match, as each command and redirection is judged alone; give each command its own Bash rule, and each file an Edit rule")
		case c != ' ':
			word = append(word, c)
		case word != nil:
			words, word = append(words, glob(word)), nil
		}
	}
	if quote != 0 {
		return nil, errors.New("has a quote that is not closed; close it, or put \\ before it")
	}
	if word != nil {
		words = append(words, glob(word))
	}
	return words, nil
}

func isFlag(word string) bool { return len(word) > 1 && word[0] == '-' }

// spells reports whether the pattern matches some words as they stand.
func (c *command) spells(words []string, home string) bool {
	line := between + strings.Join(words, between)
	if strings.Contains(string(c.line), between+"~") && home != "" {
		line = strings.ReplaceAll(line, between+home, between+"~")
	}
	return c.line.matches(line) || c.prefix && (c.line+between+wildcard).matches(line)
}

// permits reports whether the pattern covers a command. inner is a word that another rule answers for.
func (c *command) permits(form facts.Form, inner []string, home string) bool {
	if !c.spells(form.Words, home) {
		return false
	}
	isExact := !c.prefix && !c.line.wild()
	return isExact || !slices.ContainsFunc(form.Spelt, func(word string) bool {
		return !slices.Contains(c.words, glob(word)) && !slices.Contains(inner, word)
	})
}

// stops reports whether a command may be the pattern's, whatever flags stand between its words.
func (c *command) stops(run rego.Command, home string) bool {
	if c.line.wild() && c.spells(append([]string{run.Program}, run.Args...), home) {
		return true
	}
	if !c.program.matches(run.Program) && (run.Program != unknown || len(c.words) == 1 || strings.Contains(strings.Join(run.Args, ""), unknown)) {
		return false
	}
	return !slices.ContainsFunc(c.flags, func(flag glob) bool { return !hasFlag(run.Args, flag) }) && c.hasOperands(run.Args, home)
}

// hasFlag finds a flag with a value attached, or cut short, and the letters of a bundle in any order.
func hasFlag(args []string, flag glob) bool {
	letters := string(flag[1:])
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		if flag.matches(arg) || flag.matches(name) || len(name) > len("--a") && name[1] == '-' && strings.HasPrefix(string(flag), name) {
			return true
		}
		if isFlag(arg) && arg[1] != '-' {
			letters = strings.Map(func(c rune) rune {
				if c != '-' && strings.ContainsRune(name, c) {
					return -1
				}
				return c
			}, letters)
		}
	}
	return letters == ""
}

// hasOperands follows every way to read the arguments, as any flag may take the next word for its value.
func (c *command) hasOperands(args []string, home string) bool {
	n := len(c.operands)
	reached := make([]bool, n+1) // how many of the operands have been seen
	reached[0] = true
	for i, arg := range args {
		mayBeValue := i > 0 && isFlag(args[i-1]) && args[i-1] != "--" && !strings.Contains(args[i-1], "=")
		passes := isFlag(arg) || strings.HasPrefix(arg, "+") || arg == unknown || mayBeValue
		for j := n; j >= 0; j-- {
			advances := j > 0 && reached[j-1] && isOperand(c.operands[j-1], arg, home, mayBeValue)
			stays := passes || j == n && c.prefix || j > 0 && strings.HasSuffix(string(c.operands[j-1]), wildcard)
			reached[j] = advances || reached[j] && stays
		}
	}
	return reached[n]
}

func isOperand(pattern glob, arg, home string, mayBeValue bool) bool {
	if rest, found := strings.CutPrefix(string(pattern), "~"); found {
		pattern = glob(home + rest)
	}
	return pattern.matches(arg) || strings.Contains(arg, "/") && pattern.matches(path.Clean(arg)) || mayExpandTo(arg, pattern) ||
		!mayBeValue && strings.Contains(arg, unknown) && glob(strings.ReplaceAll(arg, unknown, wildcard)).matches(string(pattern))
}

// mayExpandTo reports whether a shell would make a word of a glob, given a file of that name.
func mayExpandTo(arg string, word glob) bool {
	if !strings.ContainsAny(arg, "*?[") {
		return false
	}
	matches, _ := path.Match(strings.ReplaceAll(arg, "[!", "[^"), string(word)) // a shell leaves a bad glob as it is
	return matches
}
