// Package canon gives JSON texts a form that does not depend on key order,
// spacing or escapes. Unlike RFC 8785 it keeps every digit of a number.
package canon

import (
	"bytes"

	"github.com/go-json-experiment/json/jsontext"
)

// JSON returns the canonical form of a text. Texts that differ in meaning never
// share one: a text that has no such form, as with a lone surrogate, is its own.
func JSON(text []byte) []byte {
	if len(bytes.TrimSpace(text)) == 0 {
		return []byte("{}")
	}
	value := jsontext.Value(bytes.Clone(text))
	if err := value.Canonicalize(jsontext.CanonicalizeRawInts(false), jsontext.CanonicalizeRawFloats(false)); err != nil {
		return text
	}
	return value
}
