package wire

import (
	"bytes"
	"cmp"
	"fmt"
	"hash/maphash"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// A Scanner checks messages, one at a time.
type Scanner struct {
	// Strict is for a client's messages. It also refuses a duplicate key at any
	// depth, and invalid UTF-8: most parsers take those, but not all alike.
	Strict   bool
	MaxDepth int

	data   []byte
	m      *Message
	err    *Error
	keys   []key // of the objects that are open
	seed   maphash.Seed
	folded [48]byte
}

type key struct {
	hash uint64
	at   int
}

// Trim removes a byte order mark.
func Trim(data []byte) []byte { return bytes.TrimPrefix(data, []byte("\xef\xbb\xbf")) }

// Scan checks that data is one JSON-RPC message, and notes its parts in m.
func (s *Scanner) Scan(data []byte, m *Message) *Error {
	*m = Message{Raw: data}
	if err := s.check(data, m, envelope); err != nil {
		return err
	}
	if data[skipSpace(data, 0)] != '{' {
		return &Error{CodeInvalidRequest, "the message is not a JSON object"}
	}
	return m.classify()
}

// ScanBody is like Scan for a result or an error on its own.
func (s *Scanner) ScanBody(data []byte, m *Message) *Error {
	*m = Message{Raw: data}
	return s.check(data, m, body)
}

// IsBatch reports whether data starts as an array.
func IsBatch(data []byte) bool {
	i := skipSpace(data, 0)
	return i < len(data) && data[i] == '['
}

// Batch checks that data is an array of 1 to limit values, and returns them.
func (s *Scanner) Batch(data []byte, limit int) ([][]byte, *Error) {
	if err := s.check(data, nil, opaque); err != nil {
		return nil, err
	}
	var members [][]byte
	c := jsonwalk.New(data)
	c.Array(func() {
		if len(members) <= limit {
			members = append(members, c.Raw())
		}
	})
	if len(members) == 0 || len(members) > limit {
		return nil, &Error{CodeInvalidRequest, fmt.Sprintf("a batch must have 1 to %d messages", limit)}
	}
	return members, nil
}

func (s *Scanner) check(data []byte, m *Message, as role) *Error {
	if s.seed == (maphash.Seed{}) {
		s.seed = maphash.MakeSeed()
	}
	s.data, s.m, s.err, s.keys = data, m, nil, s.keys[:0]
	if end := s.value(skipSpace(data, 0), 0, as); end >= 0 {
		if end = skipSpace(data, end); end < len(data) {
			s.syntax(end, "more follows the end of the message")
		}
	}
	s.data, s.m = nil, nil
	if cap(s.keys) > 1<<16 {
		s.keys = nil
	}
	return s.err
}

// Each method below takes the offset of a value and returns the offset after
// it, or -1 once it has set s.err.

func (s *Scanner) fail(code int, format string, args ...any) int {
	s.err = &Error{code, fmt.Sprintf(format, args...)}
	return -1
}

func (s *Scanner) syntax(at int, what string) int {
	if at >= len(s.data) {
		what = "the message ends too soon"
	}
	return s.fail(CodeParse, "invalid JSON at byte %d: %s", at, what)
}

func (s *Scanner) value(i, depth int, as role) int {
	if i >= len(s.data) {
		return s.syntax(i, "")
	}
	switch c := s.data[i]; c {
	case '"':
		end, _ := s.text(i)
		return end
	case '{', '[':
		if depth >= s.MaxDepth {
			return s.fail(CodeInvalidRequest, "the message is nested deeper than the depth limit of %d (limits.depth in the config)", s.MaxDepth)
		}
		if c == '{' {
			return s.object(i, depth+1, as)
		}
		return s.array(i, depth+1)
	case 't':
		return s.literal(i, "true")
	case 'f':
		return s.literal(i, "false")
	case 'n':
		return s.literal(i, "null")
	}
	return s.number(i)
}

func (s *Scanner) is(i int, c byte) bool { return i < len(s.data) && s.data[i] == c }

func (s *Scanner) array(i, depth int) int {
	if i = skipSpace(s.data, i+1); s.is(i, ']') {
		return i + 1
	}
	for {
		if i = s.value(i, depth, opaque); i < 0 {
			return -1
		}
		switch i = skipSpace(s.data, i); {
		case s.is(i, ','):
			i = skipSpace(s.data, i+1)
		case s.is(i, ']'):
			return i + 1
		default:
			return s.syntax(i, "expected , or ]")
		}
	}
}

func (s *Scanner) object(i, depth int, as role) int {
	if i = skipSpace(s.data, i+1); s.is(i, '}') {
		return i + 1
	}
	first := len(s.keys)
	for {
		if i = s.member(i, depth, as); i < 0 {
			return -1
		}
		switch i = skipSpace(s.data, i); {
		case s.is(i, ','):
			i = skipSpace(s.data, i+1)
		case s.is(i, '}'):
			if at := s.duplicate(s.keys[first:]); at >= 0 {
				return s.fail(CodeInvalidRequest, "ambiguous message: duplicate key at byte %d", at)
			}
			s.keys = s.keys[:first]
			return i + 1
		default:
			return s.syntax(i, "expected , or }")
		}
	}
}

func (s *Scanner) member(at, depth int, in role) int {
	if !s.is(at, '"') {
		return s.syntax(at, "expected a key")
	}
	i, escaped := s.text(at)
	if i < 0 {
		return -1
	}
	name := s.data[at+1 : i-1]
	if escaped && (s.Strict || in != opaque) {
		name = []byte(jsonwalk.Unquote(s.data[at:i]))
	}
	if s.Strict {
		s.keys = append(s.keys, key{maphash.Bytes(s.seed, name), at})
	}
	if i = skipSpace(s.data, i); !s.is(i, ':') {
		return s.syntax(i, "expected :")
	}
	i = skipSpace(s.data, i+1)
	if in == opaque {
		return s.value(i, depth, opaque)
	}

	slot, spelling, as := s.m.slot(in, s.fold(name))
	if slot == nil || s.Strict && in == body && !isParameter(spelling) {
		return s.value(i, depth, opaque)
	}
	if misspelt := string(name) != spelling; misspelt || *slot != nil {
		format := "ambiguous message: duplicate key %q"
		if misspelt {
			format = "ambiguous message: a key differs from %q only in case"
		}
		if in == envelope {
			return s.fail(CodeInvalidRequest, format, spelling)
		}
		if s.m.Unclear == nil {
			s.m.Unclear = &Error{CodeInvalidRequest, fmt.Sprintf(format, spelling)}
		}
		return s.value(i, depth, opaque)
	}
	end := s.value(i, depth, as)
	if end >= 0 {
		*slot = s.data[i:end]
	}
	return end
}

// fold returns a key as the most lenient parser matches it: without regard to
// case, and up to its first NUL.
func (s *Scanner) fold(name []byte) []byte {
	folded := s.folded[:0]
	for _, c := range name {
		switch {
		case c == 0 || len(folded) == cap(folded):
			return folded
		case c >= utf8.RuneSelf:
			text, _, _ := strings.Cut(string(name[:min(len(name), 4*cap(folded))]), "\x00")
			return []byte(jsonwalk.Fold(text))
		case 'A' <= c && c <= 'Z':
			c += 'a' - 'A'
		}
		folded = append(folded, c)
	}
	return folded
}

// duplicate returns the offset of a key that repeats another, or -1.
func (s *Scanner) duplicate(keys []key) int {
	sorted := len(keys) > 16
	if sorted {
		slices.SortFunc(keys, func(a, b key) int { return cmp.Compare(a.hash, b.hash) })
	}
	for i, a := range keys {
		for _, b := range keys[i+1:] {
			if a.hash == b.hash && s.name(a) == s.name(b) {
				return max(a.at, b.at)
			}
			if sorted && a.hash != b.hash {
				break
			}
		}
	}
	return -1
}

func (s *Scanner) name(k key) string {
	end, _ := s.text(k.at)
	return jsonwalk.Unquote(s.data[k.at:end])
}

func (s *Scanner) literal(i int, word string) int {
	if end := i + len(word); end <= len(s.data) && string(s.data[i:end]) == word {
		return end
	}
	return s.syntax(i, "expected a value")
}

func (s *Scanner) number(i int) int {
	if s.is(i, '-') {
		i++
	}
	if s.is(i, '0') {
		i++
	} else {
		i = s.digits(i)
	}
	if i >= 0 && s.is(i, '.') {
		i = s.digits(i + 1)
	}
	if i >= 0 && (s.is(i, 'e') || s.is(i, 'E')) {
		if i++; s.is(i, '+') || s.is(i, '-') {
			i++
		}
		i = s.digits(i)
	}
	return i
}

func (s *Scanner) digits(start int) int {
	i := start
	for i < len(s.data) && isDigit(s.data[i]) {
		i++
	}
	if i == start {
		return s.syntax(i, "expected a value")
	}
	return i
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isHex(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

func isSpace(c byte) bool { return c <= ' ' && (c == ' ' || c == '\n' || c == '\r' || c == '\t') }

func skipSpace(data []byte, i int) int {
	for i < len(data) && isSpace(data[i]) {
		i++
	}
	return i
}
