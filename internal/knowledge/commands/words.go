package commands

import (
	"fmt"
	"path"
	"strconv"
	"strings"
)

// A Source is the part of a command line that a [Word] is taken from.
type Source int

// The sources, each with how it is written.
const (
	Literal     Source = iota // rm
	Operands                  // $1 $2.. $last $*
	Args                      // $arg1 $arg2.. $arglast $args
	FlagValues                // $-o|--output $-e..
	Before                    // $before:--
	After                     // $after:--
	Stdin                     // $stdin
	ProgramName               // $program
)

// A Word stands for some words of a command line, or for itself.
type Word struct {
	Source Source
	Text   string // a literal; or flags or separators, with single spaces between them
	Index  int    // from 0, or -1 for the last
	Many   bool   // those after Index too
}

// Pick returns the part of its source's words that w stands for.
func (w Word) Pick(list []string) []string {
	i := w.Index
	if i < 0 {
		i += len(list)
	}
	switch {
	case i < 0 || i >= len(list):
		return nil
	case w.Many:
		return list[i:]
	}
	return list[i : i+1]
}

func parseWord(text string) (Word, error) {
	name, ok := strings.CutPrefix(text, "$")
	if !ok {
		return Word{Text: text}, nil
	}
	name, many := strings.CutSuffix(name, "..")
	list := strings.ReplaceAll(name, "|", " ")
	switch kind, separators, _ := strings.Cut(list, ":"); {
	case name == "*":
		return Word{Source: Operands, Many: true}, nil
	case name == "args":
		return Word{Source: Args, Many: true}, nil
	case name == "stdin":
		return Word{Source: Stdin}, nil
	case name == "program":
		return Word{Source: ProgramName}, nil
	case kind == "before" && separators != "":
		return Word{Source: Before, Text: separators, Many: true}, nil
	case kind == "after" && separators != "":
		return Word{Source: After, Text: separators, Many: true}, nil
	case strings.HasPrefix(name, "-") && many:
		return Word{Source: FlagValues, Text: list, Many: true}, checkFlags(strings.Split(list, " "))
	case strings.HasPrefix(name, "-"):
		return Word{Source: FlagValues, Text: list, Index: -1}, checkFlags(strings.Split(list, " "))
	}
	w := Word{Source: Operands, Index: -1, Many: many}
	if position, ok := strings.CutPrefix(name, "arg"); ok {
		w.Source, name = Args, position
	}
	if name == "last" {
		return w, nil
	}
	n, err := strconv.Atoi(name)
	if err != nil || n < 1 {
		return w, fmt.Errorf("%q is no part of a command line; write one like $1, $2.., $*, $arg1 or $-o|--output", text)
	}
	w.Index = n - 1
	return w, nil
}

func checkFlags(flags []string) error {
	for _, flag := range flags {
		if len(flag) < 2 || flag[0] != '-' || strings.ContainsAny(flag, "|,=") {
			return fmt.Errorf("%q is not a flag; write flags like -o --output", flag)
		}
	}
	return nil
}

// A Pattern is alternatives, each a glob in which a slash is like any other character.
type Pattern []string

// Matches reports whether one of the alternatives matches all of a word.
func (p Pattern) Matches(word string) bool {
	for _, glob := range p {
		if ok, _ := path.Match(glob, hideSlashes(word)); ok { // parsePattern has checked it
			return true
		}
	}
	return false
}

// hideSlashes lets a star match across slashes, by writing them as NUL. A real NUL must not pass for one.
func hideSlashes(s string) string {
	return strings.ReplaceAll(strings.ReplaceAll(s, "\x00", "\x01"), "/", "\x00")
}

func parsePattern(text string) (Pattern, error) {
	p := Pattern(strings.Split(hideSlashes(text), "|"))
	for _, glob := range p {
		if _, err := path.Match(glob, ""); err != nil || glob == "" {
			return nil, fmt.Errorf("%q is not a pattern; write one like delete|destroy|drop-*", text)
		}
	}
	return p, nil
}
