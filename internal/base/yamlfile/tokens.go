package yamlfile

import (
	"fmt"
	"strings"

	"github.com/goccy/go-yaml/lexer"
	"github.com/goccy/go-yaml/token"
)

// The parser gives each value its whole path as a string, so depth and long keys
// cost it quadratic memory. Both are bounded on the tokens, before it runs.
const (
	// Tokens count a level in braces twice. The decoder applies the exact limit.
	maxOpen      = 2*maxDepth + 2
	maxPathBytes = 64 << 20
	firstLook    = 16 << 10 // bytes
)

// tokenize reads ever longer starts of a text, so that one which is too deep is refused before it is all tokens.
func tokenize(path, text string) (token.Tokens, error) {
	for size := firstLook; ; size *= 4 {
		tokens := lexer.Tokenize(text[:min(size, len(text))])
		var open nesting
		paths := 0
		for _, t := range tokens {
			open = open.after(t)
			paths += open.top().path
			switch {
			case len(open) > maxOpen:
				return nil, fmt.Errorf("%s:%d: the file has more than %d levels", path, t.Position.Line, maxDepth)
			case paths > maxPathBytes:
				return nil, fmt.Errorf("%s:%d: the file has too many values under long keys; shorten the keys", path, t.Position.Line)
			}
		}
		if size >= len(text) {
			return tokens, nil
		}
	}
}

// A nesting is the brackets, keys and list items that a token lies in.
type nesting []level

type level struct {
	indent  int  // twice the column, and one more for an item, which may stand right under its key
	path    int  // about the bytes of its path
	bracket bool // it is [ or {
	inFlow  bool // it is or lies in one
}

func (n nesting) top() level {
	if len(n) == 0 {
		return level{}
	}
	return n[len(n)-1]
}

func (n nesting) after(t *token.Token) nesting {
	switch t.Type {
	case token.SequenceStartType, token.MappingStartType:
		return append(n, level{path: n.top().path + 1, bracket: true, inFlow: true})
	case token.CollectEntryType:
		return n.toBracket()
	case token.SequenceEndType, token.MappingEndType:
		if n = n.toBracket(); n.top().bracket {
			return n[:len(n)-1]
		}
	case token.SequenceEntryType, token.MappingKeyType:
		return n.enter(2*t.Position.Column+1, "")
	case token.MappingValueType:
		if key := t.Prev; key != nil {
			return n.enter(2*key.Position.Column, key.Value)
		}
	}
	return n
}

func (n nesting) toBracket() nesting {
	for n.top().inFlow && !n.top().bracket {
		n = n[:len(n)-1]
	}
	return n
}

// enter opens a key or an item, which outside brackets ends those that are indented as far.
func (n nesting) enter(indent int, key string) nesting {
	for len(n) > 0 && !n.top().inFlow && n.top().indent >= indent {
		n = n[:len(n)-1]
	}
	return append(n, level{indent: indent, path: n.top().path + len(key) + 1, inFlow: n.top().inFlow})
}

// withTabs undoes a fault of the lexer, which drops a tab between the words of a plain value.
func withTabs(t *token.Token, value string) string {
	typed := strings.TrimSpace(t.Origin)
	if t.Type == token.StringType && strings.Contains(typed, "\t") && strings.ReplaceAll(typed, "\t", "") == value {
		return typed
	}
	return value
}
