package install

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/go-json-experiment/json/jsontext"
)

// A path leads to a value, by keys and by indexes in decimal.
type path []string

func (p path) to(keys ...string) path { return slices.Concat(p, keys) }

func (p path) at(i int) path { return p.to(strconv.Itoa(i)) }

// An item is where a member or an element stands in the text.
type item struct {
	path              path
	start, value, end int
	dotted            string // what stands before the last part of a TOML key
	statement         bool   // a line of TOML, which no comma follows
}

// A name is one place where a key is written. TOML may repeat a table's.
type name struct {
	path       path
	start, end int
}

// A document is a settings file that is edited by splices, so that all else
// stays as it was. After its first error, edits do nothing.
type document struct {
	toml   bool
	script bool // it is not parsed
	text   string
	data   map[string]any
	items  []item
	names  []name
	err    error
}

func parse(text string, toml bool) *document {
	d := &document{toml: toml}
	d.reset(text)
	return d
}

func (d *document) reset(text string) {
	*d = document{toml: d.toml, script: d.script, text: text}
	if d.toml {
		d.err = d.parseTOML()
	} else if !d.script {
		d.err = d.parseJSON()
	}
}

func (d *document) clone() *document {
	twin := *d
	twin.reset(d.text)
	return &twin
}

func (d *document) splice(start, end int, with string) {
	if d.err == nil {
		d.reset(d.text[:start] + with + d.text[end:])
	}
}

// get returns a value as encoding/json would, or nil.
func (d *document) get(p path) (value any) {
	value = d.data
	for _, key := range p {
		switch v := value.(type) {
		case map[string]any:
			value = v[key]
		case []any:
			i, err := strconv.Atoi(key)
			if err != nil || i >= len(v) {
				return nil
			}
			value = v[i]
		default:
			return nil
		}
	}
	return value
}

func as[T any](value any) T { v, _ := value.(T); return v }

// words returns an array of strings, and whether that is all it holds.
func words(value any) (list []string, ok bool) {
	items, ok := value.([]any)
	for _, item := range items {
		word, isText := item.(string)
		list, ok = append(list, word), ok && isText
	}
	return list, ok
}

func (d *document) find(p path) item {
	i := slices.IndexFunc(d.items, func(it item) bool { return slices.Equal(it.path, p) })
	if i < 0 {
		d.err = cmp.Or(d.err, fmt.Errorf("%s is not written in a form that can be edited", strings.Join(p, ".")))
		return item{}
	}
	return d.items[i]
}

// children returns the members or elements of a value, in the order of the text.
func (d *document) children(p path) (list []item) {
	for _, it := range d.items {
		if len(it.path) == len(p)+1 && slices.Equal(it.path[:len(p)], p) {
			list = append(list, it)
		}
	}
	return list
}

// literal returns a value as it is written.
func (d *document) literal(p path) string { it := d.find(p); return d.text[it.value:it.end] }

func (d *document) set(p path, literal string) { it := d.find(p); d.splice(it.value, it.end, literal) }

// rename changes a key, which must need no quotes that the old one lacks.
func (d *document) rename(p path, key string) {
	text := d.text
	for _, n := range slices.Backward(d.names) {
		if slices.Equal(n.path, p) {
			if c := text[n.start]; c == '"' || c == '\'' {
				n.start, n.end = n.start+1, n.end-1
			}
			text = text[:n.start] + key + text[n.end:]
		}
	}
	d.splice(0, len(d.text), text)
}

// quote writes a string for JSON and TOML alike.
func quote(text string) string {
	literal, _ := jsontext.AppendQuote(nil, text) // invalid UTF-8 is replaced
	return string(literal)
}

func quoteAll(texts ...string) (literals []string) {
	for _, text := range texts {
		literals = append(literals, quote(text))
	}
	return literals
}

func (d *document) eol() string {
	if i := strings.IndexByte(d.text, '\n'); i > 0 && d.text[i-1] == '\r' {
		return "\r\n"
	} else if i < 0 && strings.Contains(d.text, "\r") {
		return "\r"
	}
	return "\n"
}

// indent returns that of the line at an offset, and whether nothing else precedes the offset.
func (d *document) indent(offset int) (indent string, first bool) {
	before := d.text[strings.LastIndexAny(d.text[:offset], "\r\n")+1 : offset]
	rest := strings.TrimLeft(before, " \t")
	return before[:len(before)-len(rest)], rest == ""
}

func (d *document) lineEnd(offset int) int {
	if i := strings.IndexAny(d.text[offset:], "\r\n"); i >= 0 {
		return offset + i
	}
	return len(d.text)
}

// step returns one level of the file's indentation.
func (d *document) step() string {
	for _, it := range d.children(nil) {
		if indent, first := d.indent(it.start); first && indent != "" {
			return indent
		}
	}
	return "  "
}

// member writes a member, or without a key an element. A JSON literal may have lines, indented by tabs.
func (d *document) member(key, literal, indent string, ownLine bool) string {
	switch {
	case d.toml:
		return key + " = " + literal
	case ownLine:
		literal = strings.NewReplacer("\n", d.eol()+indent, "\t", d.step()).Replace(literal)
	default:
		literal = strings.NewReplacer(",\n", ", ", "\n", "", "\t", "").Replace(literal)
	}
	if key == "" {
		return literal
	}
	return quote(key) + ": " + literal
}

// comma returns the offset of the comma that follows an offset, or -1.
func (d *document) comma(offset int) int {
	if offset = d.skip(offset); strings.HasPrefix(d.text[offset:], ",") {
		return offset
	}
	return -1
}

// skip passes over space and comments.
func (d *document) skip(offset int) int {
	for {
		rest := strings.TrimLeft(d.text[offset:], space)
		offset = len(d.text) - len(rest)
		switch {
		case d.toml && strings.HasPrefix(rest, "#"), !d.toml && strings.HasPrefix(rest, "//"):
			offset = d.lineEnd(offset)
		case !d.toml && strings.HasPrefix(rest, "/*") && strings.Contains(rest[2:], "*/"):
			offset += strings.Index(rest[2:], "*/") + 4
		default:
			return offset
		}
	}
}

const space = " \t\r\n"

// insertAfter adds a sibling after an item. [document.remove] undoes it exactly.
func (d *document) insertAfter(p path, key, literal string) {
	it := d.find(p)
	indent, ownLine := d.indent(it.start)
	text, newLine, end := it.dotted+d.member(key, literal, indent, ownLine), d.eol()+indent, d.lineEnd(it.end)
	switch comma := d.comma(it.end); {
	case it.statement:
		d.splice(end, end, newLine+text)
	case !ownLine:
		d.splice(it.end, it.end, ", "+text)
	case comma > end || !strings.HasPrefix(strings.TrimLeft(d.text[it.end:end], ", \t"), "//"):
		d.splice(it.end, it.end, ","+newLine+text)
	case comma >= 0: // the comment stays on its line
		d.splice(end, end, newLine+text+",")
	default:
		d.splice(it.end, end, ","+d.text[it.end:end]+newLine+text)
	}
}

// add adds a last member or element to a value.
func (d *document) add(p path, key, literal string) {
	if list := d.children(p); len(list) > 0 {
		d.insertAfter(list[len(list)-1].path, key, literal)
		return
	}
	it := d.find(p)
	if d.err != nil {
		return
	}
	outer, _ := d.indent(it.value)
	text := d.member(key, literal, outer+d.step(), true)
	if !d.toml {
		text = d.eol() + outer + d.step() + text
		if !strings.ContainsAny(d.text[it.value:it.end], "\r\n") {
			text += d.eol() + outer
		}
	}
	d.splice(it.value+1, it.value+1, text)
}

// prepend puts elements at the start of the array at p. If there is none, it makes one after a sibling.
func (d *document) prepend(p, sibling path, literals []string) {
	text := strings.Join(literals, ", ")
	if d.get(p) == nil {
		d.insertAfter(sibling, p[len(p)-1], "["+text+"]")
	} else if list := d.children(p); len(list) == 0 {
		at := d.find(p).value + 1
		d.splice(at, at, text)
	} else if indent, ownLine := d.indent(list[0].start); ownLine {
		d.splice(list[0].start, list[0].start, text+","+d.eol()+indent)
	} else {
		d.splice(list[0].start, list[0].start, text+", ")
	}
}

// remove takes out a member or an element, and no comment around it.
func (d *document) remove(p path) {
	it, siblings := d.find(p), d.children(p[:len(p)-1])
	if d.err != nil {
		return
	}
	i := slices.IndexFunc(siblings, func(s item) bool { return s.start == it.start })
	before := len(strings.TrimRight(d.text[:it.start], space))
	prior, next := -1, d.comma(it.end)
	if i > 0 {
		prior = d.comma(siblings[i-1].end)
	}
	// Its line goes too, unless what follows would end up in a comment.
	start := it.start
	if end := d.lineEnd(it.end); strings.Trim(d.text[it.end:end], ", \t") == "" {
		start = before
	}
	switch {
	case it.statement:
		lead := strings.TrimRight(d.text[:it.start], " \t")
		d.splice(max(start, len(strings.TrimSuffix(strings.TrimSuffix(lead, "\n"), "\r"))), it.end, "")
	case prior >= 0 && prior == before-1:
		d.splice(prior, it.end, "")
	case i == 0 && len(siblings) > 1:
		after := len(d.text) - len(strings.TrimLeft(d.text[next+1:], space))
		d.splice(it.start, after, d.text[it.end:next])
	case next >= 0:
		d.splice(start, next+1, d.text[it.end:next])
	case prior >= 0:
		d.splice(prior, it.end, d.text[prior+1:start])
	default:
		d.splice(start, it.end, "")
	}
}

// tidy deals with a value that an undo may have emptied. It goes, unless the
// file had it before, or it holds a comment.
func (d *document) tidy(p path, original *document) {
	empty := func(value any) bool {
		members, isObject := value.(map[string]any)
		elements, isArray := value.([]any)
		return isObject && len(members) == 0 || isArray && len(elements) == 0
	}
	written := slices.ContainsFunc(d.items, func(it item) bool { return slices.Equal(it.path, p) })
	if !written || !empty(d.get(p)) || strings.Trim(d.literal(p), space+"[]{}") != "" {
		return
	}
	if empty(original.get(p)) {
		d.set(p, original.literal(p))
	} else if len(p) > 0 {
		d.remove(p)
	}
}
