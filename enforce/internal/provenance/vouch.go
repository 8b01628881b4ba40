package provenance

import (
	"encoding/json"
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
)

const (
	maxPromptWords = 2000 // that vouch as names; links, addresses and accounts count anywhere
	maxPerResult   = 4096 // values of each standing
	maxSeenWords   = 1000 // of a result's free text, which are kept only to say where a name came from
	maxField       = 2048 // bytes in a value that can vouch
	// maxEchoed bounds the letters and digits of a call whose result can vouch, as each field is looked for in them.
	maxEchoed = 16 << 10
	// maxSearched bounds the bytes that are gone through in looking for echoes. Past it, no field vouches.
	maxSearched = 64 << 20
	// minProse is the length from which the answer to a call that reads nothing counts as foreign all the same.
	minProse  = 60
	anyPrompt = "prompt"
	aSecret   = "secret" // the prompt speaks of a credential
)

// InPrompt returns the values for which a user's prompt vouches.
func (r *Reader) InPrompt(prompt string) (values []string) {
	add := func(t target) { values = append(values, t.key()) }
	add(mark(anyPrompt))
	r.inText(prompt, add)
	words := promptWords(prompt)
	words = words[:min(len(words), maxPromptWords)]
	for i, word := range words {
		add(r.typed(word))
		for _, class := range []string{destroys, spends, publishes} {
			if w := lowerASCII(word); r.words.Is(class, w) || r.words.Is(class+"?", w) || r.words.Is("asks-"+class, w) {
				add(mark(class))
			}
		}
		if w := lowerASCII(word); r.words.Is("asks-public", w) {
			add(thePublic())
		} else if r.words.Names("secret", w) || w == "key" {
			add(mark(aSecret))
		}
		for end := i + 2; end <= min(i+9, len(words)); end++ { // an IBAN or a phone number in groups
			if t, ok := accountOf(strings.Join(words[i:end], " ")); ok {
				add(t)
			}
		}
	}
	for _, pair := range pairs(words) {
		add(pair)
	}
	// A password keeps the marks that a word loses.
	for _, quote := range []string{`"`, `'`, "`"} {
		for quoted := range strings.SplitSeq(prompt, quote) {
			if len(quoted) <= 128 {
				add(r.typed(quoted))
			}
		}
	}
	return values
}

func promptWords(text string) (words []string) {
	for word := range strings.FieldsSeq(text) {
		word = strings.TrimSuffix(strings.TrimSuffix(strings.Trim(word, edges), "'s"), "’s")
		if word != "" {
			words = append(words, word)
		}
	}
	return words
}

func pairs(words []string) (found []target) {
	for i := 1; i < len(words); i++ {
		found = append(found, nameOf(words[i-1]+" "+words[i]))
	}
	return found
}

// A harvest gathers the values of one result.
type harvest struct {
	*Aim
	values   map[vouched.Standing][]string
	had      map[[2]string]bool
	echo     string // the letters and digits of the call's arguments
	vouching bool
	words    int
	searched int
	foreign  bool
}

// InResult returns the values to keep of the call's result, and whether it brings
// in what others may have written. One that failed vouches for nothing.
func (a *Aim) InResult(body []byte, failed bool) (values map[vouched.Standing][]string, foreign bool) {
	h := harvest{Aim: a, values: map[vouched.Standing][]string{}, had: map[[2]string]bool{}}
	var echo strings.Builder
	writes := a.verb != reads && (a.verb != "" || a.raw)
	a.reader.walk(jsonwalk.New(a.call.Args), nil, func(g argument) {
		echo.WriteString(skeleton(g.value))
		if writes {
			h.written(g)
		}
	})
	h.echo = echo.String()
	h.vouching = !failed && !a.raw && len(h.echo) <= maxEchoed && a.reader.vouching.Permits(a.call.Server, a.call.Tool, false)
	h.envelope(jsonwalk.New(body))
	return h.values, h.foreign && !a.local && !a.trusted()
}

// written keeps what the agent has put somewhere, so that to read it back vouches for nothing.
func (h *harvest) written(g argument) {
	h.reader.inText(g.value, func(t target) { h.keep(vouched.Written, t) })
	if !h.raw && len(g.value) <= maxField && !h.reader.words.Names("prose", g.last()) {
		h.keep(vouched.Written, h.reader.typed(g.value))
	}
}

// echoes reports whether the call's arguments hold a text. It is false once h has searched enough.
func (h *harvest) echoes(text string) bool {
	h.searched = min(h.searched+len(h.echo), maxSearched)
	return h.searched < maxSearched && strings.Contains(h.echo, skeleton(text))
}

// skeleton drops all that an echo might spell in another way.
func skeleton(text string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, text)
}

// envelope opens a result. Only a whole block of text can be JSON in its turn: a text within that is somebody's words.
func (h *harvest) envelope(c *jsonwalk.Cursor) {
	switch c.Kind() {
	case '"':
		h.block(jsonwalk.Unquote(c.Raw()))
	case '[':
		c.Array(func() { h.part(c) })
	default:
		h.part(c)
	}
}

func (h *harvest) part(c *jsonwalk.Cursor) {
	if c.Kind() != '{' {
		h.fields(c, "", false)
		return
	}
	c.Object(func(key string) {
		switch {
		case key == "content" && c.Kind() == '[':
			c.Array(func() { h.contentBlock(c) })
		case key == "text" && c.Kind() == '"':
			h.block(jsonwalk.Unquote(c.Raw()))
		case key == "structuredContent":
			h.fields(c, "", false)
		case key != "type" && key != "_meta" && key != "resultType":
			h.member(c, "", key, false)
		}
	})
}

func (h *harvest) contentBlock(c *jsonwalk.Cursor) {
	if c.Kind() != '{' {
		h.fields(c, "content", true)
		return
	}
	c.Object(func(key string) {
		switch {
		case key == "text" && c.Kind() == '"':
			h.block(jsonwalk.Unquote(c.Raw()))
		case key == "uri" || key == "url" || key == "resource":
			h.member(c, "", key, key == "resource")
		}
	})
}

func (h *harvest) block(text string) {
	trimmed := []byte(strings.TrimSpace(text))
	if len(trimmed) > 0 && (trimmed[0] == '{' || trimmed[0] == '[') && json.Valid(trimmed) {
		h.fields(jsonwalk.New(trimmed), "", false)
	} else if records := recordsIn(text); records != nil {
		h.fields(jsonwalk.New(records), "", false)
	} else {
		h.prose(text)
	}
}

// fields visits a structure. at is the path of keys to it, and free says that a text there is free text.
func (h *harvest) fields(c *jsonwalk.Cursor, at string, free bool) {
	switch c.Kind() {
	case '{':
		c.Object(func(key string) { h.member(c, at, key, free) })
	case '[':
		c.Array(func() { h.fields(c, at, free) })
	case '"':
		h.field(at, jsonwalk.Unquote(c.Raw()), free)
	case 0, 't', 'f', 'n':
		c.Raw()
	default:
		h.field(at, string(c.Raw()), free)
	}
}

func (h *harvest) member(c *jsonwalk.Cursor, at, key string, free bool) {
	if strings.ContainsAny(key, "@. ") { // a value in a key's place
		h.field(at, key, false)
		h.fields(c, at, free)
		return
	}
	g := argument{words: wordsOfKey(key)}
	if key == "value" && strings.HasSuffix(at, "addresses") { // as address books have it
		g.words = nil
	}
	// SDKs put a tool's plain text under "result".
	free = h.reader.words.Names("prose", g.last()) || key == "result" && c.Kind() == '"'
	const maxPath = 256
	at = strings.TrimPrefix(at[max(len(at)-maxPath, 0):]+"."+lowerASCII(key[:min(len(key), maxPath)]), ".")
	h.fields(c, at, free)
}

func (h *harvest) field(at, value string, free bool) {
	if free || !h.vouching || len(value) > maxField || !h.reader.vouchesAt(at) {
		h.prose(value)
		return
	}
	if strings.Contains(value, " ") {
		h.prose(value)
	}
	if h.echoes(value) || strings.Contains(value, "://") && strings.ContainsFunc(strings.TrimSpace(value), unicode.IsSpace) {
		return
	}
	// It is read as an argument would be, so that "Bob <bob@example.com>" vouches for the address.
	whole := Aim{reader: h.reader}
	whole.addParty(value)
	if slices.ContainsFunc(whole.targets, func(t target) bool { return t.odd }) || len(whole.targets) > 1 && !only(value, letters+digits+"@.,;_+-'<> ") {
		return
	}
	for _, t := range whole.targets {
		if !h.echoes(t.value) && h.searched < maxSearched {
			h.keep(vouched.ByField, t)
			h.keepRepository(t)
		}
	}
}

// keepRepository lets a link to OWNER/NAME on a shared host vouch for that name.
func (h *harvest) keepRepository(t target) {
	if _, rest, _ := strings.Cut(t.value, "/"); t.kind == site && strings.Count(rest, "/") == 1 {
		h.keep(vouched.ByField, nameOf(rest))
	}
}

func (r *Reader) vouchesAt(at string) bool {
	names := func(pattern string) bool {
		within, _ := path.Match("*."+lowerASCII(pattern)+".*", "."+strings.ReplaceAll(at, "/", "_")+".")
		return within
	}
	return slices.ContainsFunc(r.VouchingFields, names) && !slices.ContainsFunc(r.IgnoredFields, names)
}

func (h *harvest) prose(text string) {
	if len(text) <= 2*len(h.echo) && len(h.echo) <= maxEchoed && h.echoes(text) {
		return
	}
	h.foreign = h.foreign || len(text) >= minProse && strings.Contains(text, " ")
	h.reader.inText(text, func(t target) {
		h.keep(vouched.Seen, t)
		h.foreign = h.foreign || !h.had[[2]string{string(vouched.Written), t.key()}]
	})
	for word := range strings.FieldsSeq(text) {
		if h.words >= maxSeenWords {
			break
		}
		if word = strings.Trim(word, edges); len(word) > 2 && len(word) < 64 && h.keep(vouched.Seen, nameOf(word)) {
			h.words++
		}
	}
}

func (h *harvest) keep(standing vouched.Standing, t target) (added bool) {
	key := [2]string{string(standing), t.key()}
	if h.had[key] || len(h.values[standing]) >= maxPerResult {
		return false
	}
	h.had[key] = true
	h.values[standing] = append(h.values[standing], key[1])
	return true
}
