package commands

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

func parseStep(verb string, rest []string) (Step, error) {
	s := Step{Verb: verb}
	if err := oneOf("keyword", verb, declarations+" "+fileVerbs+" "+readingVerbs+" "+runningVerbs+" "+namingVerbs+" "+riskVerbs); err != nil {
		return s, err
	}
	if among(verb, riskVerbs) {
		return parseRiskStep(verb, rest)
	}
	if among(verb, namingVerbs) {
		if len(rest) == 0 {
			return s, fmt.Errorf("%q needs a name after it", verb)
		}
		s.Name, rest = rest[0], rest[1:]
	}
	if err := s.addWords(rest); err != nil {
		return s, err
	}
	return s, s.check()
}

func (s *Step) addWords(fields []string) (err error) {
	for i := 0; i < len(fields) && err == nil; i++ {
		switch field := fields[i]; {
		case field == "recursively":
			s.Recursively = true
		case field == "if-path":
			s.IfPath = true
		case field == "separately":
			s.Separately = true
		case field == "except" && i+1 < len(fields):
			i++
			s.Except, err = parsePattern(fields[i])
		case field == "#":
			err = errors.New("a comment needs a line of its own")
		default:
			var w Word
			w, err = parseWord(field)
			s.Words = append(s.Words, w)
		}
	}
	return err
}

func (s *Step) check() error {
	takesWords := s.Name == "" || s.Verb == "as"
	switch {
	case takesWords && len(s.Words) == 0 && s.Verb != "guess":
		return fmt.Errorf("%q needs something to act on, such as $1 or $*", s.Verb)
	case !takesWords && len(s.Words) > 0:
		return fmt.Errorf("%q takes one name, and nothing after it", s.Verb)
	case s.Recursively && !among(s.Verb, fileVerbs+" "+readingVerbs):
		return fmt.Errorf(`"recursively" goes with a step on files, not with %q`, s.Verb)
	case s.Separately && s.Verb != "shell":
		return fmt.Errorf(`"separately" goes with "shell", not with %q`, s.Verb)
	case s.Verb == "effect":
		return oneOf(s.Verb, s.Name, effects)
	case s.Verb == "output":
		return oneOf(s.Verb, s.Name, outputs)
	case s.Verb == "routine":
		return oneOf(s.Verb, s.Name, routines)
	}
	return nil
}

func parseCondition(fields []string) (condition Condition, err error) {
	for _, alternative := range splitAt(fields, "or") {
		var tests []Test
		for _, part := range splitAt(alternative, "and") {
			test, err := parseTest(part)
			if err != nil {
				return nil, err
			}
			tests = append(tests, test)
		}
		condition = append(condition, tests)
	}
	return condition, nil
}

func splitAt(fields []string, separator string) (parts [][]string) {
	for {
		i := slices.Index(fields, separator)
		if i < 0 {
			return append(parts, fields)
		}
		parts, fields = append(parts, fields[:i]), fields[i+1:]
	}
}

func parseTest(fields []string) (t Test, err error) {
	if len(fields) > 0 && fields[0] == "not" {
		t.Not, fields = true, fields[1:]
	}
	if len(fields) == 0 {
		return t, errors.New(`a test is missing; write one like "flag --force" or "verb delete"`)
	}
	first, rest := fields[0], fields[1:]
	t.Kind = first
	switch {
	case first == "flag":
		t.Flags = strings.Join(rest, " ")
		return t, checkFlags(rest)
	case among(first, "verb says") && len(rest) > 0:
		t.Patterns, err = parseVerbs(rest)
		return t, err
	case among(first, "own live remote") && len(rest) == 0:
		return t, nil
	case first[0] != '$':
	case len(rest) == 0:
		t.Kind = "given"
		t.Word, err = parseWord(first)
		return t, err
	case len(rest) == 2 && rest[0] == "is":
		return t, t.compare(first, rest[1])
	}
	return t, fmt.Errorf(`%q is not a test; write one like "flag -f --force", "verb db reset|drop" or "$1 is a|b"`, strings.Join(fields, " "))
}

// compare makes t the test "left is right".
func (t *Test) compare(left, right string) (err error) {
	if t.Word, err = parseWord(left); err != nil {
		return err
	}
	if right[0] == '$' {
		t.Kind = "equals"
		t.Other, err = parseWord(right)
		return err
	}
	pattern, err := parsePattern(right)
	t.Kind, t.Patterns = "is", []Pattern{pattern}
	return err
}

func parseVerbs(fields []string) (patterns []Pattern, err error) {
	for _, field := range fields {
		if field[0] == '-' {
			return nil, fmt.Errorf(`%q is a flag, not a verb; write "and flag %s"`, field, field)
		}
		pattern, err := parsePattern(strings.ToLower(field))
		if err != nil {
			return nil, err
		}
		patterns = append(patterns, pattern)
	}
	return patterns, nil
}
