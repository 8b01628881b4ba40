package wire

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"unicode/utf8"
)

// Most of a large message is inside strings, so those are read eight bytes at a time.
const (
	ones  = 0x0101010101010101
	highs = 0x8080808080808080
	// After so many plain bytes, a string is likely to go on that way.
	longRun = 128
)

// stops sets the high bit of the first byte of w that is a quote, a backslash
// or a control character. Later bytes may be marked wrongly.
func stops(w uint64) uint64 {
	// Flipping bit 1 moves the quote to 0x20, just above the control characters.
	return (((w ^ 0x02*ones) - 0x21*ones) | ((w ^ '\\'*ones) - ones)) &^ w & highs
}

// text is like the Scanner's other methods, and also reports whether the string has an escape.
func (s *Scanner) text(start int) (end int, escaped bool) {
	data := s.data
	var seen uint64 // has a high bit set if the string may not be ASCII
	for i, run := start+1, 0; ; run = 0 {
		for ; i+8 <= len(data); i += 8 {
			w := binary.LittleEndian.Uint64(data[i:])
			seen |= w
			if found := stops(w); found != 0 {
				i += bits.TrailingZeros64(found) / 8
				break
			}
			if run += 8; run == longRun {
				n, high := plainRun(data[i+8:])
				i, seen = i+n, seen|high
			}
		}
		for ; i < len(data) && data[i] != '"' && data[i] != '\\' && data[i] >= ' '; i++ {
			seen |= uint64(data[i])
		}
		switch {
		case i >= len(data) || data[i] < ' ':
			return s.syntax(i, "a control character in a string"), false
		case data[i] == '"':
			if seen&highs != 0 && s.Strict && !utf8.Valid(data[start:i]) {
				return s.syntax(start, "a string is not valid UTF-8"), false
			}
			return i + 1, escaped
		case i+1 < len(data) && isShortEscape(data[i+1]):
			i += 2
		case i+5 < len(data) && data[i+1] == 'u' && isHex(data[i+2]) && isHex(data[i+3]) && isHex(data[i+4]) && isHex(data[i+5]):
			i += 6
		default:
			return s.syntax(i, "a bad escape in a string"), false
		}
		escaped = true
	}
}

func isShortEscape(c byte) bool {
	const letters = 1<<('b'-'a') | 1<<('f'-'a') | 1<<('n'-'a') | 1<<('r'-'a') | 1<<('t'-'a')
	return uint32(letters)>>(c-'a')&1 != 0 || c == '"' || c == '\\' || c == '/'
}

// plainRun returns the length of a start of text that has no byte that stops
// would mark, and its words ORed together. It may fall short of the first such byte.
func plainRun(text []byte) (n int, seen uint64) {
	for size := 512; ; size = min(2*size, 16<<10) {
		window := text[n:min(n+size, len(text))]
		if i := bytes.IndexByte(window, '\\'); i >= 0 {
			window = window[:i]
		}
		if i := bytes.IndexByte(window, '"'); i >= 0 {
			window = window[:i]
		}
		var control uint64
		rest := window
		for ; len(rest) >= 32; rest = rest[32:] {
			a, b := binary.LittleEndian.Uint64(rest), binary.LittleEndian.Uint64(rest[8:])
			c, d := binary.LittleEndian.Uint64(rest[16:]), binary.LittleEndian.Uint64(rest[24:])
			control |= (a-' '*ones)&^a | (b-' '*ones)&^b | (c-' '*ones)&^c | (d-' '*ones)&^d
			seen |= a | b | c | d
		}
		if control&highs != 0 {
			return n, seen
		}
		if n += len(window) - len(rest); len(window) < size {
			return n, seen
		}
	}
}
