package config

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
)

// An entry of a list that is really several, or that can match nothing, looks
// like a rule that holds. So each is checked, by the kind of its list. quoted
// says that it stands in quotes of its own, which settles a doubtful case.
type entryCheck func(text string, quoted bool) error

var errSeveral = errors.New("looks like several entries; separate them as in [a, b], or put each on a line after a dash and a space")

// SplitList splits a flag's value at commas, but not at those of a glob's {a,b}.
func SplitList(text string) []string {
	items := split(text, func(c rune) bool { return c == ',' })
	for i := range items {
		items[i] = strings.TrimSpace(items[i])
	}
	return items
}

// split cuts a text at the separators that are neither escaped nor in brackets.
func split(text string, separates func(rune) bool) (items []string) {
	depth, start, escaped := 0, 0, false
	for i, c := range text {
		switch {
		case escaped || c == '\\':
			escaped = !escaped
		case strings.ContainsRune("{[(", c):
			depth++
		case strings.ContainsRune("}])", c):
			depth = max(depth-1, 0)
		case depth == 0 && separates(c):
			items, start = append(items, text[start:i]), i+len(string(c))
		}
	}
	return append(items, text[start:])
}

// holds reports whether one of some separators would split a text.
func holds(text, separators string) bool {
	return len(split(text, func(c rune) bool { return strings.ContainsRune(separators, c) })) > 1
}

func words(text string) []string {
	return slices.DeleteFunc(split(text, unicode.IsSpace), func(word string) bool { return word == "" })
}

// CheckTool refuses a flag's glob on tools that is plainly several, or can match nothing.
func CheckTool(text string) error { return explain(text, checkTool(text, false)) }

func explain(text string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%q %w", text, err)
}

// checkPhrase is for text in which spaces are usual, such as a command.
func checkPhrase(text string, quoted bool) error {
	switch text = strings.TrimRight(text, "\n"); {
	case strings.TrimSpace(text) == "":
		return errors.New("is empty; remove it")
	case holds(text, "\n"):
		return errSeveral
	case len(split(text, invisible)) > 1:
		return errors.New("holds an invisible character; type it again")
	case quoted:
		return nil
	case strings.IndexAny(text, "-–—•") == 0:
		return errors.New("starts with a dash; in a list, put a space after a plain -")
	case holds(text, ",") && strings.Contains(text+" ", ", "):
		return errSeveral
	}
	return nil
}

// invisible leaves out the joiners, which some scripts and emoji need.
func invisible(c rune) bool { return unicode.Is(unicode.Cf, c) && !unicode.Is(unicode.Join_Control, c) }

// checkPath is for paths, which may hold spaces and commas.
func checkPath(text string, quoted bool) error {
	parts := split(text, func(c rune) bool { return strings.ContainsRune(" ,;", c) })
	for _, part := range parts[min(1, len(parts)):] {
		startsPath := strings.HasPrefix(part, "*.") || strings.HasPrefix(part, "~/")
		mayStartPath := len(part) > 1 && strings.IndexAny(part, "./") == 0
		if startsPath || mayStartPath && !quoted {
			return errSeveral
		}
	}
	if !quoted && holds(text, ",") {
		return fmt.Errorf("%w; a path with a comma needs quotes in a list", errSeveral)
	}
	return checkPhrase(text, quoted)
}

// checkName is for names that hold no punctuation of lists, and spaces only in quotes or in a title.
func checkName(text string, quoted bool) error {
	switch {
	case holds(text, ",;|，、；"):
		return errSeveral
	case len(words(text)) > 1 && !quoted && !isTitle(words(text)):
		return fmt.Errorf("%w; a name with a space needs quotes in a list, or \\ before the space", errSeveral)
	case strings.IndexAny(text, "\"'`“‘") == 0:
		return errors.New("has quotes that would be part of the name; remove them")
	case strings.Contains(text, "${"):
		return errors.New("holds a variable, which is not filled in here; write the name itself")
	}
	return checkPhrase(text, quoted)
}

// isTitle reports whether words read as one name, such as My Files.
func isTitle(words []string) bool {
	return !slices.ContainsFunc(words, func(word string) bool {
		return strings.IndexFunc(word, unicode.IsUpper) != 0 || strings.IndexFunc(word, notInWord) >= 0
	})
}

func notInWord(c rune) bool { return !unicode.IsLetter(c) && !unicode.IsDigit(c) }

// AlsoDenied returns the words of a deny list's entry that could be one name or
// several, such as `send mail`. Denying it both ways is safe whichever was meant.
func AlsoDenied(text string) []string {
	all := words(text)
	faulty := func(word string) bool { return checkTool(word, false) != nil }
	if len(all) < 2 || strings.Contains(text, "/") || strings.Contains(all[0], "(") || severalTools(all) || checkTool(text, true) != nil || slices.ContainsFunc(all, faulty) {
		return nil
	}
	return slices.DeleteFunc(all, func(word string) bool { return !strings.ContainsFunc(word, unicode.IsLetter) }) // a lone * is no name
}

// checkWord is for names that never hold a space.
func checkWord(text string, quoted bool) error {
	if len(words(text)) > 1 {
		return errSeveral
	}
	return checkName(text, quoted)
}

func checkHost(text string, quoted bool) error {
	if strings.Contains(text, "://") {
		return errors.New("is a URL; give just its host")
	}
	return checkWord(text, quoted)
}

// checkTool is for globs on TOOL or SERVER/TOOL. Their syntax is for package enforce to check.
func checkTool(text string, quoted bool) error {
	if tool, _, isPattern := toolglob.Split(text); isPattern || tool != text && isStock(tool) {
		return checkPattern(text, tool, quoted)
	}
	_, tool, qualified := strings.Cut(text, "/")
	_, choices, _ := strings.Cut(text, "{")
	choices, _, _ = strings.Cut(choices, "}")
	switch {
	case severalTools(words(text)) && (!quoted || !isStockTitle(words(text))):
		return fmt.Errorf("%w; if it is one name, put \\ before each space", errSeveral)
	case strings.HasSuffix(text, ")"):
		return checkName(text, quoted)
	case strings.HasSuffix(text, "/"):
		return errors.New("names no tool after its last /; write TOOL, SERVER/TOOL or SERVER/*")
	case escapesLetter(text):
		return errors.New("has a \\ before a letter, which means just that letter; remove it, or give each name alone")
	case missesStockTools(text) || marksStockTool(text):
		return errors.New("does not match the tool that it names; give each name alone, as in [Bash, Write]")
	case holds(choices, "|;"):
		return errors.New("has no commas between its choices; write {a,b}")
	case strings.Contains(choices, ", ") || strings.Contains(choices, " ,") || choices != strings.TrimSpace(choices):
		return errors.New("has a space in its braces, which would be part of a name; write {a,b}")
	case strings.IndexByte(text, ']') == len(text)-1 && strings.HasPrefix(text, "[") && (strings.ContainsAny(text, ", ") || !strings.Contains(text, "-")):
		return errors.New("would match only names of one letter; leave out the brackets")
	case strings.HasSuffix(text, "$") && !strings.HasSuffix(text, `\$`):
		return errors.New("is not a glob; leave out the $")
	}
	spacedServer := qualified && len(words(text)) > 1 && len(split(tool, unicode.IsSpace)) == 1 // as in My Files/*
	return checkName(text, quoted || spacedServer && !strings.HasPrefix(text, "-"))
}

func isStock(tool string) bool {
	stock := enforce.Stock(enforce.Restricted)
	return slices.Contains(stock.Allow, tool) || slices.Contains(stock.Deny, tool)
}

// missesStockTools reports whether a glob is only stock tools and punctuation, and yet matches none, like Bash:*.
func missesStockTools(glob string) bool {
	names := strings.FieldsFunc(strings.TrimLeft(glob, "-"), func(c rune) bool { return strings.ContainsRune(" +&:.<>{}*/", c) })
	if len(names) == 1 && strings.Contains(glob, "/") { // a server's tool, or a server, may have such a name
		return false
	}
	for _, name := range names {
		if !isStock(name) || toolglob.Match(glob, name) {
			return false
		}
	}
	return len(names) > 0
}

// marksStockTool reports whether a stock tool, in any letter case, stands beside a mark that names do not hold, as in Bash#shell.
func marksStockTool(glob string) bool {
	stock := enforce.Stock(enforce.Restricted)
	parts := split(glob, func(c rune) bool { return strings.ContainsRune(`#=!"'~+&<>`, c) })
	for _, name := range slices.Concat(stock.Allow, stock.Deny) {
		if len(parts) > 1 && slices.ContainsFunc(parts, func(part string) bool { return strings.EqualFold(part, name) }) {
			return true
		}
	}
	return strings.HasPrefix(glob, "Bash:") // a command, as in Claude Code's Bash(git:*)
}

// escapesLetter finds what was meant as a line break, as in a\nb, or as a regular expression.
func escapesLetter(glob string) bool {
	parts := strings.Split(strings.ReplaceAll(glob, `\\`, ""), `\`)
	return slices.ContainsFunc(parts[1:], func(part string) bool { return strings.IndexFunc(part, unicode.IsLetter) == 0 })
}

// isStockTitle reports whether words are a title with just one stock tool in it, such as Read File.
func isStockTitle(words []string) bool {
	return isTitle(words) && len(slices.DeleteFunc(slices.Clone(words), isStock)) == len(words)-1
}

// severalTools reports whether the words of an entry are tools:
// one is a stock tool, or two are spelt like tools.
func severalTools(words []string) bool {
	weight := 0
	for _, word := range words {
		if isStock(word) {
			weight += 2
		} else if len(word) > 1 && strings.ContainsAny(word, "_*/@") {
			weight++
		}
	}
	return len(words) > 1 && weight > 1
}
