package facts

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
)

// maxConditionDepth is how deep brackets are followed. A deeper condition counts as always true.
const maxConditionDepth = 16

// narrowed reports whether the DELETE or UPDATE at a token has a condition that leaves some rows out.
func (s statement) narrowed(from int) bool {
	rest := s[from:].split("returning")[0]
	if len(rest.split("limit top join")) > 1 {
		return true
	}
	parts := rest.split("where")
	return len(parts) > 1 && !parts[1].isAlwaysTrue(head(s.names(from+1)), 0)
}

// split cuts at the words that are outside brackets, and ends at a bracket that it has not opened.
func (s statement) split(words string) (parts []statement) {
	depth, start := 0, 0
	for i, word := range s {
		switch {
		case word == "(":
			depth++
		case word == ")" && depth == 0:
			return append(parts, s[start:i])
		case word == ")":
			depth--
		case depth == 0 && in(word, words):
			parts, start = append(parts, s[start:i]), i+1
		}
	}
	return append(parts, s[start:])
}

// isAlwaysTrue reports whether a condition takes every row of a table.
func (s statement) isAlwaysTrue(table string, depth int) bool {
	if depth > maxConditionDepth {
		return true
	}
	holds := func(part statement) bool { return part.isAlwaysTrue(table, depth+1) }
	if parts := s.split("or"); len(parts) > 1 {
		return slices.ContainsFunc(parts, holds)
	}
	if parts := s.split("and"); len(parts) > 1 {
		return !slices.ContainsFunc(parts, func(part statement) bool { return !holds(part) })
	}
	if s.at(0) == "(" && len(s[1:].split("")[0]) == len(s)-2 {
		return holds(s[1 : len(s)-1])
	}
	return len(s) == 0 || s.comparesAll(table)
}

// comparesAll is isAlwaysTrue for a single comparison. It takes a key to be a positive number.
func (s statement) comparesAll(table string) bool {
	left, rest := s[0], strings.Join(s[1:], "")
	right := strings.TrimLeft(rest, "<>=!")
	operator := strings.TrimSuffix(rest, right)
	a, errLeft := strconv.ParseFloat(left, 64)
	b, errRight := strconv.ParseFloat(right, 64)
	isKey := in(left[strings.LastIndexAny(left, `."`)+1:], "id rowid pk")
	switch {
	case rest == "":
		return left == "true" || errLeft == nil && a != 0
	case errLeft == nil && errRight == nil:
		return in(operator, [...]string{"< <= <> !=", "= == <= >=", "> >= <> !="}[cmp.Compare(a, b)+1])
	case isKey && errRight == nil:
		return b <= 0 && in(operator, "> <> !=") || b <= 1 && operator == ">="
	}
	return left == right && in(operator, "= == <= >=") || left+rest == "notfalse" || isKey && rest == "isnotnull" ||
		in(rest, "like'% ilike'%") || rest == "in(select"+left+"from"+table+")"
}
