package secrets

import (
	"bytes"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// MaskJSON masks the secrets in the strings of a JSON text, keys included,
// however they are escaped. Every other byte stays as it is, so a valid text
// stays valid. With no secret in it, the result is raw itself.
func MaskJSON(raw []byte) []byte {
	var out []byte
	copied, key, inList := 0, "", false
	for pos := 0; ; {
		n := bytes.IndexByte(raw[pos:], '"')
		if n < 0 {
			break
		}
		for _, b := range raw[pos : pos+n] {
			switch {
			case b == '[':
				inList = true // each of its strings has the list's key
			case b == '{' || b == ']' || b == ',' && !inList:
				key, inList = "", false
			}
		}
		start := pos + n
		quoted := jsonwalk.New(raw[start:]).Raw()
		pos = start + len(quoted)
		text := jsonwalk.Unquote(quoted)
		at := position{body: quoted[1:max(len(quoted)-1, 1)]}
		for _, m := range FindValue(key, text) {
			out = append(out, raw[copied:start+1+at.seek(m.Start)]...)
			out = append(out, m.mask()...)
			copied = start + 1 + at.seek(m.End)
		}
		if rest := bytes.TrimLeft(raw[pos:], " \t\r\n"); len(rest) > 0 && rest[0] == ':' {
			key = text
		}
	}
	if out == nil {
		return raw
	}
	return append(out, raw[copied:]...)
}

// A position moves through the body of a JSON string and its decoded text in step.
type position struct {
	body         []byte
	raw, decoded int
}

// seek moves forward to an offset in the decoded text, and returns that in the body.
func (p *position) seek(decoded int) int {
	for p.decoded < decoded && p.raw < len(p.body) {
		rest := p.body[p.raw:]
		r, size := utf8.DecodeRune(rest)
		if unit, ok := escapedUnit(rest); ok {
			if r, size = unit, 6; utf16.IsSurrogate(unit) {
				low, _ := escapedUnit(rest[6:])
				if r = utf16.DecodeRune(unit, low); r != utf8.RuneError {
					size = 12
				}
			}
		} else if r == '\\' {
			size = min(2, len(rest))
		}
		p.raw += size
		p.decoded += utf8.RuneLen(r)
	}
	return p.raw
}

// escapedUnit reads a leading \uXXXX.
func escapedUnit(b []byte) (rune, bool) {
	if len(b) < 6 || b[0] != '\\' || b[1] != 'u' {
		return 0, false
	}
	n, err := strconv.ParseUint(string(b[2:6]), 16, 16)
	return rune(n), err == nil
}
