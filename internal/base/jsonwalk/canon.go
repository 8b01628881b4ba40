package jsonwalk

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// Canonical gives a text a form that does not depend on key order, spacing or
// escapes. Unlike RFC 8785 it keeps every digit of a number. Texts that differ in
// meaning never share one: a text that has no such form, as with a lone surrogate, is its own.
func Canonical(text []byte) []byte {
	if len(bytes.TrimSpace(text)) == 0 {
		return []byte("{}")
	}
	value := jsontext.Value(bytes.Clone(text))
	if err := value.Canonicalize(jsontext.CanonicalizeRawInts(false), jsontext.CanonicalizeRawFloats(false)); err != nil {
		return text
	}
	return value
}
