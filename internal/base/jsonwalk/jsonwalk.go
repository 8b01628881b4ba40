// Package jsonwalk picks values out of a JSON text in one pass, decoding only
// what the caller asks for. It does not validate: on a malformed text it
// still ends, without a panic, but what it reports means nothing.
package jsonwalk

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/go-json-experiment/json/jsontext"
)

// maxDepth bounds the stack. It is that of encoding/json, and far beyond what
// the proxy admits.
const maxDepth = 10000

// A Cursor stands before one value of a JSON text.
type Cursor struct {
	text       []byte
	pos, depth int
}

// New returns a Cursor at the start of text.
func New(text []byte) *Cursor { return &Cursor{text: text} }

// Kind returns the first byte of the next value, or 0 at the end of the text.
func (c *Cursor) Kind() byte {
	for ; c.pos < len(c.text); c.pos++ {
		switch b := c.text[c.pos]; b {
		case ' ', '\t', '\r', '\n', ',', ':':
		default:
			return b
		}
	}
	return 0
}

// Object consumes an object, calling member with the cursor before each value.
// A value that member does not consume is skipped.
func (c *Cursor) Object(member func(key string)) {
	c.each(true, func(key []byte) { member(Unquote(key)) })
}

// Members is like Object, but gives each key as it is written.
func (c *Cursor) Members(member func(key []byte)) {
	c.each(true, member)
}

// Array is like Object for the elements of an array.
func (c *Cursor) Array(element func()) {
	c.each(false, func([]byte) { element() })
}

func (c *Cursor) each(keyed bool, visit func([]byte)) {
	if c.Kind() == 0 || c.depth >= maxDepth {
		c.Raw()
		return
	}
	c.pos++
	c.depth++
	for k := c.Kind(); k != 0 && k != '}' && k != ']'; k = c.Kind() {
		var key []byte
		if keyed {
			key = c.Raw()
			c.Kind()
		}
		before := c.pos
		if visit(key); c.pos == before {
			c.Raw()
		}
	}
	c.depth--
	c.pos = min(c.pos+1, len(c.text))
}

// Raw consumes the next value and returns its bytes.
func (c *Cursor) Raw() []byte {
	k := c.Kind()
	start := c.pos
	for depth := 0; c.pos < len(c.text); k = c.Kind() {
		switch k {
		case '"':
			c.skipString()
		case '{', '[':
			depth++
			c.pos++
		case '}', ']':
			depth--
			c.pos++
		default:
			for c.pos < len(c.text) && strings.IndexByte(",:]} \t\r\n", c.text[c.pos]) < 0 {
				c.pos++
			}
		}
		if depth <= 0 {
			break
		}
	}
	return c.text[start:c.pos]
}

func (c *Cursor) skipString() {
	for c.pos++; ; {
		n := bytes.IndexByte(c.text[c.pos:], '"')
		if n < 0 {
			c.pos = len(c.text)
			return
		}
		quote := c.pos + n
		c.pos = quote + 1
		slashes := 0
		for c.text[quote-1-slashes] == '\\' {
			slashes++
		}
		if slashes%2 == 0 {
			return
		}
	}
}

// Unquote decodes a JSON string. As in encoding/json, a lone surrogate or
// invalid UTF-8 becomes U+FFFD.
func Unquote(raw []byte) string {
	if len(raw) < 2 || raw[0] != '"' {
		return ""
	}
	if body := raw[1 : len(raw)-1]; bytes.IndexByte(body, '\\') < 0 && utf8.Valid(body) {
		return string(body)
	}
	// The error reports the replacement; the text is complete all the same.
	text, _ := jsontext.AppendUnquote(make([]byte, 0, len(raw)), raw)
	return string(text)
}

// Fold returns a key in a form that two keys share exactly when they are equal
// under Unicode simple folding, which is how Go servers match them. ASCII
// letters come out in lower case.
func Fold(key string) string {
	return strings.Map(func(r rune) rune {
		if r >= utf8.RuneSelf {
			for start, f := r, unicode.SimpleFold(r); f != start; f = unicode.SimpleFold(f) {
				r = min(r, f)
			}
		}
		if 'A' <= r && r <= 'Z' {
			r += 'a' - 'A'
		}
		return r
	}, key)
}
