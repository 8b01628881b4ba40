package search

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// Decoding a record takes a hundred times as long as looking at its line, so a search
// first looks. A quote within a JSON string is escaped, so no text can pass for a key.

// member returns the first string of a line that follows key, as it is written, and the rest of the line.
func member(line []byte, key string) (value, rest []byte) {
	_, rest, _ = bytes.Cut(line, []byte(key))
	value, rest, _ = bytes.Cut(rest, []byte(`"`))
	return value, rest
}

const lineStart = `{"v":1,"seq":`

// A header is the start of a record's line.
type header struct{ id, prev, time, kind, body []byte }

// headerOf reports false for a line that this release would not have written.
func headerOf(line []byte) (h header, ok bool) {
	rest, ok := bytes.CutPrefix(line, []byte(lineStart))
	rest = bytes.TrimLeft(rest, "0123456789")
	next := func(key string) (value []byte) {
		if ok {
			rest, ok = bytes.CutPrefix(rest, []byte(key))
		}
		end := bytes.IndexByte(rest, '"')
		if ok = ok && end >= 0; ok {
			value, rest = rest[:end], rest[end+1:]
		}
		return value
	}
	h.id = next(`,"id":"`)
	h.prev = next(`,"prev":"`)
	h.time = next(`,"time":"`)
	h.kind = next(`,"type":"`)
	h.body = rest
	return h, ok
}

func (h header) is(t recorder.Type) bool { return string(h.kind) == string(t) }

func (h header) at() (t time.Time) {
	_ = t.UnmarshalText(h.time) // decoding the record reports it
	return t
}

// A chain checks that each line of a journal holds the hash of the one before.
type chain struct {
	lines  int
	hash   []byte
	broken string // says where
}

func (c *chain) follow(line []byte, h header, ok bool) {
	switch c.lines++; {
	case c.broken != "":
	case !ok:
		c.broken = fmt.Sprintf("record %d is not as Gatekeeper writes one", c.lines)
	case !bytes.Equal(h.prev, c.hash):
		c.broken = fmt.Sprintf("record %d does not follow the one before: the journal was changed", c.lines)
	}
	sum := sha256.Sum256(line)
	c.hash = hex.AppendEncode(c.hash[:0], sum[:])
}
