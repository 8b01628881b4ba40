// Package content decides how much of a text the journal may hold.
package content

import (
	"bytes"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The levels of record.content.
const (
	Hashes = "hashes"
	Heads  = "heads"
	Full   = "full"
)

// The sizes of heads, in bytes.
const (
	PromptHead = 2 << 10
	ArgsHead   = 8 << 10
	ResultHead = 4 << 10
)

// Text commits to data, and keeps as much of it as level allows, with secrets masked.
func Text(level string, data []byte, head int) recorder.Content {
	return keep(level, data, head, func(b []byte) []byte { return []byte(secrets.Mask(string(b))) })
}

// JSON is like [Text] for a JSON text, which stays valid unless it is cut.
func JSON(level string, data []byte, head int) recorder.Content {
	return keep(level, data, head, secrets.MaskJSON)
}

func keep(level string, data []byte, limit int, mask func([]byte) []byte) recorder.Content {
	c := recorder.Commit(data)
	if level == Full {
		limit = recorder.MaxText
	} else if level != Heads {
		return c
	}
	// Masking comes first: half a secret would not be recognised.
	text := mask(data)
	c.Masked = !bytes.Equal(text, data)
	text = bytes.ToValidUTF8(text, []byte("\ufffd"))
	c.Text, c.Truncated = string(Cut(text, limit)), len(text) > limit
	return c
}

// Cut returns at most limit bytes of text, ending on a character boundary.
func Cut[T string | []byte](text T, limit int) T {
	if len(text) <= limit {
		return text
	}
	for limit > 0 && !utf8.RuneStart(text[limit]) {
		limit--
	}
	return text[:limit]
}
