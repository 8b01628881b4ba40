package provenance

import (
	"path"
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
)

const (
	maxPerResult = 4096 // values of each standing
	maxSeenWords = 1000 // of a result's free text, which are kept only to say where a name came from
	maxField     = 2048 // bytes in a value that can vouch
	// maxEchoed bounds the letters and digits of a call whose result can vouch, as each field is looked for in them.
	maxEchoed = 16 << 10
	// maxSearched bounds the bytes that are gone through in looking for echoes. Past it, no field vouches.
	maxSearched = 64 << 20
	// minProse is the length from which the answer to a call that reads nothing counts as foreign all the same.
	minProse = 60
	// These, with a server's name, say that it has been sent to another machine, or to this one.
	wentOut, wentHome = "out ", "home "
)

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
		given := skeleton(g.value)
		echo.WriteString(given)
		if isSmallNumber(given) {
			h.had[[2]string{"given", given}] = true
		}
		if writes {
			h.written(g)
		}
	})
	h.echo = echo.String()
	h.vouching = !failed && (!a.raw || a.prints != "") && len(h.echo) <= maxEchoed && a.reader.vouching.Permits(a.call.Server, a.call.Tool, false)
	if slices.ContainsFunc(a.targets, func(t target) bool { return t.kind == site }) {
		h.keep(vouched.ByUser, mark(wentOut+a.call.Server))
	} else if len(a.call.Facts.Hosts) > 0 && a.call.Server != "" {
		h.keep(vouched.ByUser, mark(wentHome+a.call.Server))
	}
	h.envelope(jsonwalk.New(body))
	return h.values, h.foreign && !a.local && !a.trusted()
}

// written keeps what the agent has put somewhere, so that to read it back vouches for nothing.
func (h *harvest) written(g argument) {
	h.reader.inText(g.value, func(t target) { h.keep(vouched.Written, t) })
	for _, remote := range remotesIn(g.value) {
		h.keep(vouched.Written, h.reader.typed(remote.value))
	}
	if !h.raw && len(g.value) <= maxField && !h.reader.words.Names("prose", g.last()) {
		h.keep(vouched.Written, h.reader.typed(g.value))
	}
}

// echoes reports whether the call's arguments hold a text. It is false once h has searched enough.
func (h *harvest) echoes(text string) bool {
	if isSmallNumber(text) { // which any date would hold
		return h.had[[2]string{"given", text}]
	}
	h.searched = min(h.searched+len(h.echo), maxSearched)
	return h.searched < maxSearched && strings.Contains(h.echo, skeleton(text))
}

func isSmallNumber(text string) bool { return len(text) <= 3 && only(text, digits) }

// skeleton drops all that an echo might spell in another way.
func skeleton(text string) string {
	return strings.Map(func(r rune) rune {
		if isAlphanumeric(r) {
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
		case (key == "text" || key == "stdout" && len(h.call.Facts.Commands) > 0) && c.Kind() == '"':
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
	body := strings.TrimSpace(text)
	if h.structure(body, "") || !h.prose(text) || !h.vouching {
		return
	}
	var cells []cell
	switch h.prints {
	case remotes:
		cells = remotesIn(body)
	case newLink:
		if last := body[strings.LastIndexByte(body, '\n')+1:]; strings.HasPrefix(last, "https://") {
			cells = []cell{{"url", last, true}}
		}
	case "":
		cells = h.layout().cellsIn(text)
	}
	for _, c := range cells {
		switch {
		case c.field && h.structure(c.value, c.key):
		case c.field:
			h.field(c.key, c.value, false)
		case h.reader.vouchesAt(c.key) && !h.echoes(c.value) && h.searched < maxSearched:
			h.keep(vouched.ByField, objectOf(c.value))
		}
	}
}

// structure reads a text as JSON, and reports whether it is that.
func (h *harvest) structure(text, at string) bool {
	values := jsonIn(text)
	if values != nil && string(values[0]) != text { // it was respelt, which drops some words
		h.prose(text)
	}
	free := at == "" && h.reader.isProse(argument{words: h.tool}.last()) // as the bare texts of get_reviews are
	for _, value := range values {
		h.fields(jsonwalk.New(value), at, free)
	}
	return values != nil
}

// fields visits a structure. at is the path of keys to it, and free says that a text there is free text.
func (h *harvest) fields(c *jsonwalk.Cursor, at string, free bool) {
	switch c.Kind() {
	case '{':
		label := ""
		c.Object(func(key string) {
			switch {
			case key == "name" && c.Kind() == '"' && strings.HasSuffix(lowerASCII(at), "headers"): // {"name": "From", "value": ...}
				label = jsonwalk.Unquote(c.Raw())
			case key == "value" && h.reader.namesField(lowerASCII(label)):
				h.member(c, at, label, free)
			default:
				h.member(c, at, key, free)
			}
		})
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
		h.fields(c, at, free || h.reader.isProse(strings.Join(wordsOfKey(key), "_")))
		return
	}
	// SDKs put a tool's plain text under "result".
	free = h.reader.isProse(strings.Join(wordsOfKey(key), "_")) || key == "result" && c.Kind() == '"'
	if key == "value" && slices.ContainsFunc([]string{"addresses", "emails", "numbers", "phones"}, func(end string) bool { return strings.HasSuffix(at, end) }) {
		free = false // as address books have it
	}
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
	if slices.ContainsFunc(whole.targets, func(t target) bool { return t.odd && (t.value != value || strings.Contains(value, " ")) }) || len(whole.targets) > 1 && !only(value, letters+digits+"@.,;_+-'<> ") {
		return
	}
	for _, t := range whole.targets {
		if !h.echoes(t.value) && h.searched < maxSearched {
			h.keep(vouched.ByField, t)
			if t.repository() != "" {
				h.keep(vouched.ByField, nameOf(t.repository()))
			}
		}
	}
}

func (r *Reader) vouchesAt(at string) bool {
	names := func(pattern string) bool {
		within, _ := path.Match("*."+lowerASCII(pattern)+".*", "."+strings.ReplaceAll(at, "/", "_")+".")
		return within
	}
	return slices.ContainsFunc(r.VouchingFields, names) && !slices.ContainsFunc(r.IgnoredFields, names)
}

// prose notes what a free text names, and reports whether it is more than an echo.
func (h *harvest) prose(text string) bool {
	if len(text) <= 2*len(h.echo) && len(h.echo) <= maxEchoed && h.echoes(text) {
		return false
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
	return true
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
