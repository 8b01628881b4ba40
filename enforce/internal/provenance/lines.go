package provenance

import (
	"slices"
	"strings"
	"unicode"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
)

// Many servers print their records as lines of "Key: value", as lists or as YAML, and paste a
// stranger's text among them. So a line is a field only until free text begins, as that text
// could spell any later line. The exceptions are YAML, which indents it, and a search's links.

// A cell is a value in a printed record. Unless it is a field, it can only name an object.
type cell struct {
	key, value string
	field      bool
}

// A layout is what a tool's name says of how it prints its results.
type layout struct {
	*Reader
	lists   bool // several records
	talk    bool // messages
	page    bool // a document, all of which is its author's
	hits    bool // those of a search, which have a link each
	receipt bool // for something new, in its first line
	own     bool // parties or a receipt, where even a value with no key is the server's
	single  bool // it may answer with one value and no more
}

func (a *Aim) layout() layout {
	w, words := a.reader.words, a.tool
	if i := slices.IndexFunc(words, func(word string) bool { return w.Is("preposition", word) }); i > 0 {
		words = words[:i]
	}
	nouns := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return w.Is("lists", word) || w.Is("filler", word) })
	subject := argument{words: append(vocabulary.Split(a.call.Server), nouns...)}.last() // the server's, for contacts/search
	l := layout{Reader: a.reader, receipt: a.verb == adds && a.reader.hasWord("makes", words)}
	l.lists = slices.ContainsFunc(words, func(word string) bool { return w.Is("lists", word) }) || isPlural(subject) || subject == "history"
	l.talk = w.Names("talk", subject) || a.reader.isProse(subject)
	l.page = w.Is("document", subject) && !l.lists && !l.receipt
	l.hits = slices.Contains(words, "search") && !isPlural(subject) && !l.talk
	l.own = l.receipt || l.lists && w.Names("directory", subject)
	l.single = l.own || w.Is("directory", subject) || w.Is("handle", subject) || w.Is("place", subject)
	return l
}

func isPlural(word string) bool {
	return strings.HasSuffix(word, "s") && !slices.Contains([]string{"status", "address"}, word)
}

// A record is the one that is being read.
type record struct {
	sure, doubtful []cell // before and after its free text
	list           string // the key of the items that follow
	indent         int    // of the key that held free text, or -1
	folds          int    // the indentation from which a line goes on with a value of YAML's, or 0
	inText         bool   // the last line was, or began, free text
	ended          bool   // no later line can be told from its text
	hadText        bool   // and not only a gap
}

// cellsIn returns the cells of a text that is not all JSON.
func (l layout) cellsIn(text string) []cell {
	body, message := strings.TrimSpace(text), l.talk && !l.lists && !l.receipt
	if l.single && !strings.ContainsFunc(body, unicode.IsSpace) {
		return []cell{{"", strings.Trim(body, `"`), true}}
	}
	if first, rest, _ := strings.Cut(body, "\n"); l.isHeading(cutMargin(first)) {
		body = strings.TrimSpace(rest)
	}
	switch {
	case l.page:
		return nil
	case message:
	case jsonIn(body) != nil:
		return []cell{{"", body, true}}
	default:
		if cells := l.tableIn(body); cells != nil {
			return cells
		}
	}
	if !l.talk && !l.lists && !l.receipt && l.isLetter(body) {
		return nil
	}
	cells := l.recordsIn(text)
	if l.talk && !l.receipt {
		return l.headersAmong(cells)
	}
	if len(cells) == 1 && !l.lists && !l.single {
		cells[0].field = false // one line with a colon is as likely a sentence
	}
	return cells
}

// isLetter reports whether a text has a sentence under no key, so that its author may have written the lines above too.
func (l layout) isLetter(text string) bool {
	for line := range strings.Lines(text) {
		margin, rest := cutMargin(line)
		key, _ := cutKey(rest)
		if l.isProse(key) && !l.words.Is("one-line", key) {
			return false
		}
		if key == "" && margin == "" && isRemark(strings.TrimRight(rest, edges)) {
			return true
		}
	}
	return false
}

// headersAmong keeps what a message's envelope has. With no sender, a line that names a recipient is the message's text.
func (l layout) headersAmong(cells []cell) []cell {
	hasSender := slices.ContainsFunc(cells, func(c cell) bool { return l.words.Is("origin", c.key) })
	return slices.DeleteFunc(cells, func(c cell) bool {
		isID := l.words.Is("handle", c.key[strings.LastIndexByte(c.key, '_')+1:])
		return !isID && !l.words.Is("origin", c.key) && (!hasSender || !l.words.Is("header", c.key)) && (c.key != "" || !c.field)
	})
}

// recordsIn returns the cells of a text's lines.
func (l layout) recordsIn(text string) (cells []cell) {
	var later []cell // than some free text
	r, opening, indent, afterGap := record{indent: -1}, "", 0, true
	afterText, yaml := false, false
	endRecord := func() {
		if afterText {
			later = append(later, r.sure...)
		} else {
			cells = append(cells, r.sure...)
		}
		later, afterText, yaml = append(later, r.doubtful...), afterText || r.hadText, yaml && !r.ended
		r = record{indent: -1}
	}
	for line := range strings.Lines(text) {
		if len(cells)+len(later)+len(r.sure)+len(r.doubtful) > maxPerResult || r.ended && !l.lists {
			break
		}
		margin, rest := cutMargin(line)
		key, _ := cutKey(rest)
		switch shape := strings.TrimLeft(margin, digits) + ":" + key; {
		case !strings.ContainsFunc(rest, isAlphanumeric):
			if opening != "" {
				r.beginText(indent)
			}
			afterGap = true
			continue
		case opening == "" && l.isHeading(margin, rest):
			continue
		case opening == "":
			opening, yaml = shape, key != "" && strings.HasPrefix(rest, key)
		case l.lists && shape == opening && (shape != ":" || afterGap || !r.hadText):
			endRecord()
		}
		indent = len(margin)
		if l.hits && r.ended && strings.HasSuffix(opening, ":title") && l.words.Is("place", key) {
			link, _ := l.split(rest, "", false)
			r.addLink(link)
		} else {
			l.read(&r, margin, rest, margin != "" || l.hits && afterGap && key == "")
		}
		afterGap, l.own, l.receipt = false, l.own && !l.receipt, false
	}
	endRecord()
	for _, c := range later {
		if yaml || l.hits && strings.Contains(c.value, "://") {
			cells = append(cells, c)
		}
	}
	return cells
}

func (l layout) isHeading(margin, text string) bool {
	first, _, _ := strings.Cut(lowerASCII(text), " ")
	switch {
	case strings.Contains(margin, "#"):
		return !l.hits && !isRemark(text)
	case strings.HasSuffix(text, ":"):
		return l.lists || l.receipt || strings.HasSuffix(lowerASCII(text), " details:")
	case l.lists && margin == "":
		return l.words.Is("heading", first) && (!l.own || !strings.Contains(text, ": "))
	}
	return first == "thread:" || strings.Contains(margin, "---") || strings.Contains(margin, "===")
}

// beginText notes that what follows a line may be somebody's words. With no indentation, nothing shows where they end.
func (r *record) beginText(indent int) {
	if !r.inText {
		r.inText, r.indent, r.list, r.ended = true, indent, "", r.ended || indent == 0
	}
}

// addLink takes the link that follows a hit's description. Of two, either may be part of that.
func (r *record) addLink(cells []cell) {
	if r.list == "" && !slices.ContainsFunc(r.sure, func(c cell) bool { return strings.Contains(c.value, "://") }) {
		r.doubtful, r.list = cells, "links"
	} else {
		r.doubtful = nil
	}
}

// read adds a line to a record. An item is one with a bullet, or the first of a hit.
func (l layout) read(r *record, margin, text string, item bool) {
	switch {
	case r.ended || r.inText && len(margin) > r.indent || r.folds > 0 && len(margin) >= r.folds:
		r.hadText = true
		return
	case len(margin) < r.indent:
		r.doubtful, r.ended, r.hadText = nil, true, true
		return
	}
	key, value := cutKey(text)
	cells, free := l.split(text, r.list, item)
	speaks := key != "" && !l.namesField(key) && !l.isProse(key) && (l.talk && r.sure == nil || value == "" && strings.Count(key, "_") > 1)
	free = free || l.talk && isRemark(value) && !l.words.Is("one-line", key) && len(cells) == 1
	r.inText, r.folds = false, 0
	if value != "" && key != "" && strings.HasPrefix(text, key) {
		r.folds = len(margin) + 1
	}
	if r.indent < 0 {
		r.sure = append(r.sure, cells...)
	} else {
		r.doubtful = append(r.doubtful, cells...)
	}
	switch {
	case free || speaks && !l.own || key == "" && r.list == "" && margin == "" && (!l.own || isRemark(text)):
		r.beginText(len(margin))
		r.hadText = true
	case key != "" && (value == "" || l.lists && isPlural(key)):
		r.list = key
	case key != "":
		r.list = ""
	}
}

// split returns the cells of a line, up to any free text, and whether such text may go on below.
// A value with no key is of the key before it.
func (l layout) split(line, key string, item bool) (cells []cell, free bool) {
	first, rest := cutKey(line)
	if first != "" && (l.lists || l.receipt) && !l.talk && !l.isProse(first) && jsonIn(rest) != nil {
		return []cell{{first, rest, true}}, false
	}
	sound, linked := true, false // no words of a stranger's have come yet
	for i, part := range partsOf(line) {
		if i == maxCells {
			return cells, true
		}
		own, value := cutKey(part)
		if own != "" {
			key = own
		}
		words := strings.Count(value, " ") + 1
		if (l.isProse(key) || l.words.Is("one-line", key)) && (own != "" || i == 0) {
			return cells, !l.words.Is("one-line", key)
		}
		if last := value[strings.LastIndexByte(value, ' ')+1:]; l.receipt && strings.Contains(last, "://") && !strings.ContainsAny(last, `"'`) {
			value, words = last, 1
		}
		if words > maxCellWords && !l.receipt && (i > 0 || !item || own != "" && !l.hits) {
			return cells, true
		}
		hit := l.hits && !linked && (item || i == 0) && words == 1 && strings.Contains(value, "://")
		sound = sound && (l.namesField(key) || key == "" && words == 1 || l.lists && !l.talk)
		linked = linked || hit
		isSender := i == 0 && key == "" && l.lists && strings.HasSuffix(value, ">") && !isRemark(value) // Name <address>
		if key != "" || l.lists || l.own {
			cells = append(cells, cell{key, strings.Trim(value, ` '"`), l.own || hit || isSender || sound && l.namesField(key)})
		}
		sound = sound && !isRemark(value)
		names := l.own && !isRemark(value) && (i == 0 || own != "" || words == 1) // further words may describe
		if names || sound && l.lists && !l.talk {
			cells = append(cells, idsIn(part, key, names)...)
		}
	}
	return cells, false
}

// idsIn returns the words that are written as ids, handles or addresses are.
func idsIn(text, key string, field bool) (cells []cell) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ' ' || r == '=' }) {
		if strings.ContainsAny(word, digits+"@#") {
			cells = append(cells, cell{key, strings.Trim(word, edges), field})
		}
	}
	return cells
}

// isRemark reports whether a text has several words in lower case, as no name has.
func isRemark(text string) bool {
	return len(slices.DeleteFunc(strings.Fields(text), func(word string) bool { return !only(word, letters[len(capitals):]) })) > 1
}

// Past these, a value is a sentence, and a line is free text.
const maxCellWords, maxCells = 6, 256

func (r *Reader) isProse(key string) bool {
	return r.words.Names("prose", key[strings.LastIndexByte(key, '_')+1:]) && !r.words.Is("label", key)
}

// namesField tells "From:" from the name of a speaker, and from the start of a sentence.
func (r *Reader) namesField(key string) bool {
	last := key[strings.LastIndexByte(key, '_')+1:]
	if last != key && (r.words.Is("preposition", last) || strings.Count(key, "_") > 1 && last != "id") {
		return r.words.Is("label", key)
	}
	return slices.ContainsFunc([]string{"party", "place", "handle", "label"}, func(class string) bool { return r.words.Names(class, last) })
}

func partsOf(line string) []string {
	_, value := cutKey(line)
	if _, isNumber := accountOf(value); isNumber { // a phone's may have brackets
		return []string{line}
	}
	for _, separator := range []string{" | ", " - ", " – ", " — ", ", ", "; ", ". ", "\t", "(", ")", "[", "]"} {
		line = strings.ReplaceAll(line, separator, "\n")
	}
	return slices.DeleteFunc(strings.Split(line, "\n"), func(part string) bool { return !strings.ContainsFunc(part, isAlphanumeric) })
}

// cutMargin cuts off a line's indentation, with its bullet or number, and drops its emphasis.
func cutMargin(line string) (margin, text string) {
	line = strings.TrimRightFunc(line, unicode.IsSpace)
	line = strings.ReplaceAll(strings.ReplaceAll(line, "**", ""), "`", "")
	text = strings.TrimLeft(line, " \t")
	if marker, rest, found := strings.Cut(text, " "); found && (!strings.ContainsFunc(marker, isAlphanumeric) ||
		only(marker, digits+".)") && strings.ContainsAny(marker[len(marker)-1:], ".)")) {
		text = strings.TrimLeft(rest, " ")
	}
	return line[:len(line)-len(text)], text
}

// cutKey returns the key of "Key: value" in snake case, or "" and the whole text.
func cutKey(text string) (key, value string) {
	const longest = 32
	key, value, found := strings.Cut(text+" ", ": ")
	if !found || len(key) > longest || !only(key, letters+digits+" _-") {
		return "", strings.TrimSpace(text)
	}
	return strings.Join(vocabulary.Split(key), "_"), strings.TrimSpace(value)
}

func isAlphanumeric(r rune) bool { return unicode.IsLetter(r) || unicode.IsDigit(r) }
