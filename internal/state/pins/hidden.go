package pins

import (
	"fmt"
	"slices"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// Invisible returns the first few kinds of character in a definition that a
// model reads and a person does not see, as U+200B. Spacing and emoji's styles are none.
func (s Sighting) Invisible() (found []string) {
	const most = 8
	var last rune
	check := func(text string) {
		for _, r := range text {
			inEmoji := (r == '\ufe0f' || r == '\u200d') && (unicode.IsSymbol(last) || last == '\ufe0f' && r != last)
			last = r
			if r >= ' ' && r <= '~' || unicode.IsSpace(r) || inEmoji || !plain.Hidden(r) || len(found) == most {
				continue
			}
			if code := fmt.Sprintf("%U", r); !slices.Contains(found, code) {
				found = append(found, code)
			}
		}
	}
	c := jsonwalk.New(s.Definition)
	var walk func()
	walk = func() {
		switch c.Kind() {
		case '{':
			c.Object(func(key string) { check(key); walk() })
		case '[':
			c.Array(walk)
		case '"':
			check(jsonwalk.Unquote(c.Raw()))
		}
	}
	walk()
	return found
}
