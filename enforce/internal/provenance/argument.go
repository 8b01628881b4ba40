package provenance

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
)

// An argument is one text or number, with the words of its name.
type argument struct {
	words []string
	value string
}

func (g argument) last() string {
	if len(g.words) == 0 {
		return ""
	}
	return g.words[len(g.words)-1]
}

func (g argument) isCalled(names ...string) bool {
	return len(g.words) == 1 && slices.Contains(names, g.words[0])
}

// isCode reports whether an argument is a program that can spell a value without holding it.
func (a *Aim) isCode(g argument) bool {
	if !g.isCalled("code", "script", "expression", "function", "sql", "query") || g.isCalled("query") && slices.Contains(a.tool, "search") {
		return false
	}
	text := lowerASCII(g.value)
	if strings.HasPrefix(text, "select") && strings.Count(text, "select") == 1 && !strings.ContainsAny(text, ";#") && !strings.Contains(text, "/*") {
		text, _, _ = strings.Cut(text, " where ") // a condition only chooses among rows
	}
	return strings.ContainsAny(text, `(|\`)
}

// wordsOfKey goes by the end of a long key, as its words are read again for each element of a list.
func wordsOfKey(key string) []string {
	const longest = 128
	return vocabulary.Split(key[max(len(key)-longest, 0):])
}

// walk visits each text and number. A key that is a value, as in {"bob@example.com": "read"}, is visited too.
func (r *Reader) walk(c *jsonwalk.Cursor, words []string, visit func(argument)) {
	switch c.Kind() {
	case '{':
		c.Object(func(key string) {
			own := wordsOfKey(key)
			if strings.ContainsAny(key, "@./ ") {
				visit(argument{words, key})
				own = nil
			} else if len(own) == 1 && (r.words.Is("handle", own[0]) || key == "value") && len(words) > 0 { // {"user": {"id": 7}}
				own = append(slices.Clone(words[max(len(words)-2, 0):]), "id")
			}
			r.walk(c, own, visit)
		})
	case '[':
		c.Array(func() { r.walk(c, words, visit) })
	case '"':
		visit(argument{words, jsonwalk.Unquote(c.Raw())})
	case 't', 'f':
		g := argument{words, string(c.Raw())}
		if g.last() == "public" && g.value == "true" || g.last() == "private" && g.value == "false" {
			visit(argument{[]string{"visibility"}, "public"})
		}
	case 0, 'n':
		c.Raw()
	default:
		visit(argument{words, string(c.Raw())})
	}
}

// roleOf returns "party" or "place" if an argument's name says that it is one, or "own" if it names the user's side, or a message.
func (a *Aim) roleOf(g argument) string {
	w, noun := a.reader.words, a.reader.nounOf(g.words)
	switch whole := strings.Join(g.words, "_"); {
	case w.Is("nobody", whole):
	case w.Is("counted", g.last()) && len(g.value) <= 2 && only(g.value, digits):
	case w.Names("place", noun):
		return "place"
	case w.Is("own", whole) || len(g.words) > 1 && w.Is("own", g.words[0]) && w.Names("party", noun):
		return "own"
	case w.Names("party", noun) || g.isCalled("login", "handle") || g.isCalled("name") && a.admits():
		return "party"
	case len(g.value) >= 8 && only(g.value, digits+" ") && slices.Contains(g.words, "account"): // as bank_account_details
		return "party"
	}
	return ""
}

// admits reports whether a tool lets somebody in, as add_user does.
func (a *Aim) admits() bool {
	return a.verb == adds && a.reader.words.Names("admitted", argument{words: a.tool}.last())
}

// nounOf returns the last word of a name that is no handle: "user" for user_ids.
func (r *Reader) nounOf(words []string) string {
	for _, word := range slices.Backward(words) {
		if !r.words.Names("handle", word) {
			return word
		}
	}
	return ""
}
