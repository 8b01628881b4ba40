package wire

import (
	"bytes"
	"encoding/json"
)

// A Sketch is what can be told of a message that is malformed, or too large to
// keep: enough to address an error. Write the message to it, in any pieces.
type Sketch struct {
	// HasVersion, HasMethod and HasOutcome tell whether the keys jsonrpc, method,
	// and result or error were seen at the top level.
	HasVersion, HasMethod, HasOutcome bool

	id                []byte
	ids               int
	token             []byte // the top-level key or value being read
	inID              bool
	depth             int
	inString, escaped bool
	done              bool
}

// SketchOf returns the Sketch of a whole message.
func SketchOf(data []byte) *Sketch {
	s := new(Sketch)
	s.Add(Trim(data))
	return s
}

// ID returns the message's id, or nil if it has no single valid one.
func (s *Sketch) ID() []byte {
	id := s.id
	if s.inID {
		id = s.token
	}
	if id = bytes.TrimSpace(id); s.ids != 1 || !json.Valid(id) || Key(id) == "" {
		return nil
	}
	return bytes.ToValidUTF8(id, []byte("\ufffd"))
}

// Answers returns the id of a response, or nil. The message need not have ended.
func (s *Sketch) Answers() []byte {
	if s.inID || !s.HasOutcome { // more digits may follow
		return nil
	}
	return s.ID()
}

// Add reads the next piece of the message.
func (s *Sketch) Add(piece []byte) {
	for i := 0; i < len(piece) && !s.done; i++ {
		if s.inString && !s.escaped && (s.depth > 1 || len(s.token) > maxID) {
			for i < len(piece) && piece[i] != '"' && piece[i] != '\\' {
				i++
			}
			if i == len(piece) {
				return
			}
		}
		c := piece[i]
		switch {
		case s.escaped:
			s.escaped = false
		case s.inString:
			s.escaped, s.inString = c == '\\', c != '"'
		case s.depth == 0 && c != '{':
			s.done = !isSpace(c)
		case c == '"':
			s.inString = true
		case c == '{' || c == '[':
			if s.depth++; s.depth == 1 {
				continue
			}
		case s.depth == 1 && (c == ':' || c == ',' || c == '}'):
			s.endToken(c)
			continue
		case c == '}' || c == ']':
			s.depth--
		}
		if s.depth == 1 && len(s.token) <= maxID {
			s.token = append(s.token, c)
		}
	}
}

func (s *Sketch) endToken(by byte) {
	if s.inID {
		s.id, s.inID = bytes.Clone(s.token), false
	}
	if by == ':' {
		switch String(bytes.TrimSpace(s.token)) {
		case "id":
			s.ids++
			s.inID = true
		case "jsonrpc":
			s.HasVersion = true
		case "method":
			s.HasMethod = true
		case "result", "error":
			s.HasOutcome = true
		}
	}
	s.token, s.done = s.token[:0], by == '}'
}
