package search

import (
	"bytes"
	"strings"
	"unicode"

	"github.com/go-json-experiment/json/jsontext"
)

// A needle finds a text in any letter case.
type needle struct {
	text string // in lower case
	// piece is the longest part of it that a journal's line holds byte for byte, but for the case of ASCII letters.
	piece []byte
	skip  [256]int // Horspool's table for piece
}

func newNeedle(text string) *needle {
	n := &needle{text: strings.ToLower(text)}
	respelt := func(r rune) bool {
		return r < ' ' || r == '"' || r == '\\' || r > unicode.MaxASCII && unicode.SimpleFold(r) != r
	}
	for piece := range strings.FieldsFuncSeq(n.text, respelt) {
		if len(piece) > len(n.piece) {
			n.piece = []byte(piece)
		}
	}
	for b := range n.skip {
		n.skip[b] = len(n.piece)
	}
	for i, b := range n.piece {
		n.skip[b] = len(n.piece) - 1 - i
		if 'a' <= b && b <= 'z' {
			n.skip[b-'a'+'A'] = n.skip[b]
		}
	}
	return n
}

// mayBeIn reports false only for a line of a journal that cannot hold the text.
func (n *needle) mayBeIn(line []byte) bool {
	if len(n.piece) == 0 {
		return true
	}
	for end := len(n.piece) - 1; end < len(line); {
		if skip := n.skip[line[end]]; skip > 0 {
			end += skip
		} else if bytes.EqualFold(line[end+1-len(n.piece):end+1], n.piece) {
			return true
		} else {
			end++
		}
	}
	return hasSpeltOut(line)
}

// hasSpeltOut reports whether the JSON that a line quotes has an escape, \u or \/, that may stand for any letter.
func hasSpeltOut(line []byte) bool {
	for {
		i := bytes.IndexByte(line, '\\')
		if i < 0 || i+2 >= len(line) {
			return false
		}
		if line[i+1] == '\\' && (line[i+2] == 'u' || line[i+2] == '/') {
			return true
		}
		line = line[i+2:]
	}
}

func (n *needle) in(texts ...string) bool {
	for _, text := range texts {
		if strings.Contains(strings.ToLower(text), n.text) {
			return true
		}
	}
	return false
}

// inJSON looks in a JSON text as it is written, and in what its strings mean. It may be cut short.
func (n *needle) inJSON(text string) bool {
	return n.in(text) || strings.Contains(text, `\`) && n.in(unescape(text))
}

// unescape replaces the escapes of a JSON text, also in a last string that has no end.
func unescape(text string) string {
	var out []byte
	for {
		_, rest, found := strings.Cut(text, `"`)
		if !found {
			return string(out)
		}
		end := 0
		for end < len(rest) && rest[end] != '"' {
			if rest[end] == '\\' {
				end++
			}
			end++
		}
		end = min(end, len(rest))
		out, _ = jsontext.AppendUnquote(out, `"`+rest[:end]+`"`) // it appends what comes before a fault
		out, text = append(out, 0), rest[min(end+1, len(rest)):]
	}
}
