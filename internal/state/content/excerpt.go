package content

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// half is how much is kept of each end. A test log has its verdict at the end.
const half = 4 << 20

// An Excerpt is an [io.Writer] that keeps the start and the end. The zero Excerpt is empty.
type Excerpt struct {
	sum        hash.Hash
	size       int
	start, end []byte
}

// ExcerptOf returns the Excerpt of a text.
func ExcerptOf(text []byte) *Excerpt {
	e := &Excerpt{}
	_, _ = e.Write(text) // it cannot fail
	return e
}

func (e *Excerpt) Write(p []byte) (int, error) {
	if e.sum == nil {
		e.sum = sha256.New()
	}
	e.sum.Write(p)
	e.size += len(p)
	room := min(half-len(e.start), len(p))
	e.start, e.end = append(e.start, p[:room]...), append(e.end, p[room:]...)
	if len(e.end) > 2*half {
		e.end = append(e.end[:0], e.end[len(e.end)-half:]...)
	}
	return len(p), nil
}

// Content returns the hash and size of the whole, and if asked its text, with
// secrets masked. A line in the text says where something is left out.
func (e *Excerpt) Content(withText bool) recorder.Content {
	c := recorder.Commit(nil)
	if e.sum != nil {
		c = recorder.Content{SHA256: hex.EncodeToString(e.sum.Sum(nil)), Size: e.size}
	}
	if !withText {
		return c
	}
	mask := func(text string) string {
		masked := secrets.Mask(text)
		c.Masked = c.Masked || masked != text
		return masked
	}
	if c.Truncated = e.size > 2*half; c.Truncated {
		// Each cut falls between lines, or else words: half a secret would not be recognised.
		start, end := e.start, e.end[len(e.end)-half:]
		start = start[:boundary(start, bytes.LastIndexAny)+1]
		if i := boundary(end, bytes.IndexAny); i >= 0 {
			end = afterCutKey(end[i+1:])
		} else {
			end = nil
		}
		c.Text = fmt.Sprintf("%s\n[gatekeeper: %d bytes are left out here]\n%s", mask(string(start)), e.size-len(start)-len(end), mask(string(end)))
	} else {
		c.Text = mask(string(e.start) + string(e.end))
	}
	c.Text = strings.ToValidUTF8(c.Text, "\ufffd")
	c.Text, c.Truncated = Cut(c.Text, recorder.MaxText), c.Truncated || len(c.Text) > recorder.MaxText
	return c
}

func boundary(text []byte, find func([]byte, string) int) int {
	if i := find(text, "\n"); i >= 0 {
		return i
	}
	return find(text, " \t\r")
}

// afterCutKey drops the rest of a private key whose first line was left out.
func afterCutKey(text []byte) []byte {
	before, after, found := bytes.Cut(text[:min(len(text), 16<<10)], []byte("-----END "))
	if found && !bytes.Contains(before, []byte("-----BEGIN ")) && bytes.Contains(after[:min(len(after), 40)], []byte("PRIVATE KEY")) {
		return text[len(before):]
	}
	return text
}
