package wire

import (
	"bytes"
	"slices"

	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// An Edit replaces Old, which must be a slice of the text being edited, with New.
type Edit struct{ Old, New []byte }

// offset returns where part starts in whole. Slices of one array end at the same place.
func offset(whole, part []byte) int { return cap(whole) - cap(part) }

// Splice returns a copy of text with the edits made, or text itself if there
// are none. The edits must not overlap.
func Splice(text []byte, edits ...Edit) []byte {
	if len(edits) == 0 {
		return text
	}
	slices.SortStableFunc(edits, func(a, b Edit) int { return offset(text, a.Old) - offset(text, b.Old) })
	size := len(text)
	for _, e := range edits {
		size += len(e.New) - len(e.Old)
	}
	out, done := make([]byte, 0, size), 0
	for _, e := range edits {
		at := offset(text, e.Old)
		out = append(append(out, text[done:at]...), e.New...)
		done = at + len(e.Old)
	}
	return append(out, text[done:]...)
}

// Set returns the edit that gives an object's member a value. old is the
// member's present value, or nil if the object has no such member.
func Set(object, old []byte, key string, value []byte) Edit {
	if old != nil {
		return Edit{old, value}
	}
	member := slices.Concat(Quote(key), []byte(":"), value)
	if !IsEmpty(object) {
		member = append(member, ',')
	}
	return Edit{object[1:1], member}
}

// Member returns the value of an object's member, or nil.
func Member(object []byte, key string) (value []byte) {
	if IsObject(object) {
		c := jsonwalk.New(object)
		c.Object(func(k string) {
			if k == key {
				value = c.Raw()
			}
		})
	}
	return value
}

// Without returns a copy of a valid object that lacks the given members.
func Without(object []byte, keys ...string) []byte {
	return Select(object, func(key string, _ []byte) bool { return !slices.Contains(keys, key) })
}

// Select returns a copy of a valid object with only the members that keep accepts.
func Select(object []byte, keep func(key string, value []byte) bool) []byte {
	c := jsonwalk.New(object)
	kept := sieve{text: object, out: []byte{'{'}, next: 1}
	c.Object(func(key string) {
		value := c.Raw()
		kept.add(value, keep(key, value))
	})
	return kept.end()
}

// Merge returns an object with the members of two. The second must have some.
func Merge(first, second []byte) []byte {
	if IsEmpty(first) {
		return second
	}
	return slices.Concat(first[:len(first)-1], []byte(","), second[1:])
}

// Filter returns a copy of a valid array with only the elements that keep accepts.
func Filter(array []byte, keep func(element []byte) bool) []byte {
	c := jsonwalk.New(array)
	kept := sieve{text: array, out: []byte{'['}, next: 1}
	c.Array(func() {
		element := c.Raw()
		kept.add(element, keep(element))
	})
	return kept.end()
}

// A sieve copies some members or elements of text, with the spacing that they have.
type sieve struct {
	text, out []byte
	next      int
}

func (s *sieve) add(value []byte, keep bool) {
	end := offset(s.text, value) + len(value)
	piece := s.text[s.next:end]
	if keep {
		if len(s.out) == 1 && s.next > 1 {
			_, piece, _ = bytes.Cut(piece, []byte(","))
		}
		s.out = append(s.out, piece...)
	}
	s.next = end
}

func (s *sieve) end() []byte { return append(s.out, s.text[s.next:]...) }

// Quote returns text as a JSON string. Invalid UTF-8 becomes U+FFFD.
func Quote(text string) []byte {
	quoted, _ := jsontext.AppendQuote(nil, text) // the error only reports that replacement
	return quoted
}
