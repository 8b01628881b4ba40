package jsonwalk

import (
	"bytes"
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

func decode(c *Cursor) any {
	switch c.Kind() {
	case '{':
		members := map[string]any{}
		c.Object(func(key string) { members[key] = decode(c) })
		return members
	case '[':
		elements := []any{}
		c.Array(func() { elements = append(elements, decode(c)) })
		return elements
	case '"':
		return Unquote(c.Raw())
	}
	switch raw := string(c.Raw()); raw {
	case "true", "false":
		return raw == "true"
	case "null":
		return nil
	default:
		return json.Number(raw)
	}
}

// A valid text reads as encoding/json reads it, and any other ends without a panic.
func FuzzCursor(f *testing.F) {
	for _, text := range []string{
		` {"a" : [1.0e3, true, null, {}], "b\\":"\"\\\"", "\u0061b":"\ud800\ud83d\ude00"}`, `[[],[""]]`, `-0`, "\"\xff\"", `{"a`, `[}`, `{1:`, `]`,
	} {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		got := decode(New(text))
		var want any
		dec := json.NewDecoder(bytes.NewReader(text))
		if dec.UseNumber(); !json.Valid(text) || dec.Decode(&want) != nil {
			return
		}
		if !reflect.DeepEqual(got, want) {
			t.Errorf("got %#v, want %#v", got, want)
		}
		if raw := New(text).Raw(); !bytes.Equal(raw, bytes.TrimSpace(text)) {
			t.Errorf("skipping took %q", raw)
		}
	})
}

func TestFoldAgreesWithEqualFold(t *testing.T) {
	keys := []string{"path", "PATH", "paths", "pathſ", "\u212aey", "Key", "é", "É", "ı", "i", "İ"}
	for _, a := range keys {
		for _, b := range keys {
			if (Fold(a) == Fold(b)) != strings.EqualFold(a, b) {
				t.Errorf("%q and %q fold to %q and %q", a, b, Fold(a), Fold(b))
			}
		}
	}
}
