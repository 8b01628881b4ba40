package install

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"github.com/pelletier/go-toml/v2"
	"github.com/pelletier/go-toml/v2/unstable"
)

// maxDepth is how deep the items of a document are noted. Nothing deeper is edited.
const maxDepth = 6

// strict returns the text with spaces in place of comments and trailing commas.
func (d *document) strict() []byte {
	text, last := []byte(d.text), byte('[')
	for i := 0; i < len(text); i++ {
		for end := d.skip(i); i < end; i++ {
			text[i] = ' '
		}
		if i == len(text) {
			break
		}
		c := text[i]
		if c == '"' {
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		} else if c == ',' && !strings.ContainsRune("[{,:", rune(last)) {
			if next := d.skip(i + 1); next < len(text) && (text[next] == ']' || text[next] == '}') {
				text[i] = ' '
			}
		}
		last = c
	}
	return text
}

func (d *document) parseJSON() error {
	text := d.strict()
	if err := json.Unmarshal(text, &d.data, jsontext.AllowInvalidUTF8(true)); err != nil {
		var syntax *jsontext.SyntacticError
		if errors.As(err, &syntax) {
			return fmt.Errorf("line %d: %w", 1+strings.Count(d.text[:min(int(syntax.ByteOffset), len(text))], "\n"), syntax.Err)
		}
		d.data = nil
	}
	if d.data == nil {
		return errors.New("it does not hold a JSON object")
	}
	dec := jsontext.NewDecoder(bytes.NewReader(text), jsontext.AllowInvalidUTF8(true))
	next := func() int { return len(text) - len(bytes.TrimLeft(text[dec.InputOffset():], space+",:")) }
	var walk func(p path, start int) error
	walk = func(p path, start int) (err error) {
		at, kind := len(d.items), dec.PeekKind()
		d.items = append(d.items, item{path: p, start: start, value: next()})
		defer func() { d.items[at].end = int(dec.InputOffset()) }()
		if kind != '{' && kind != '[' || len(p) == maxDepth {
			return dec.SkipValue()
		}
		_, err = dec.ReadToken()
		for i := 0; err == nil && dec.PeekKind() != '}' && dec.PeekKind() != ']'; i++ {
			child, start := p.at(i), next()
			if kind == '{' {
				key, err := dec.ReadToken()
				if err != nil {
					return err
				}
				child = p.to(key.String())
				d.names = append(d.names, name{child, start, int(dec.InputOffset())})
			}
			err = walk(child, start)
		}
		if err == nil {
			_, err = dec.ReadToken()
		}
		return err
	}
	return walk(nil, next())
}

func (d *document) parseTOML() error {
	if err := toml.Unmarshal([]byte(d.text), &d.data); err != nil {
		var syntax *toml.DecodeError
		if errors.As(err, &syntax) {
			line, _ := syntax.Position()
			return fmt.Errorf("line %d: %w", line, err)
		}
		return err
	}
	var parser unstable.Parser
	var table path
	for parser.Reset([]byte(d.text)); parser.NextExpression(); {
		switch e := parser.Expression(); e.Kind {
		case unstable.Table:
			table = d.keyOf(nil, e)
		case unstable.ArrayTable:
			table = d.keyOf(nil, e).to("") // no server is in one
		case unstable.KeyValue:
			d.keyValue(table, e, true)
		}
	}
	return parser.Error()
}

func span(n *unstable.Node) (start, end int) {
	return int(n.Raw.Offset), int(n.Raw.Offset + n.Raw.Length)
}

// keyOf notes the parts of a dotted key, and returns where it leads.
func (d *document) keyOf(p path, n *unstable.Node) path {
	for parts := n.Key(); parts.Next(); {
		start, end := span(parts.Node())
		p = p.to(string(parts.Node().Data))
		d.names = append(d.names, name{p, start, end})
	}
	return slices.Clip(p)
}

func (d *document) keyValue(table path, n *unstable.Node, statement bool) {
	it := item{path: d.keyOf(table, n), statement: statement}
	it.start, it.end = span(n)
	last := d.names[len(d.names)-1]
	it.dotted, it.value = d.text[it.start:last.start], len(d.text)-len(strings.TrimLeft(d.text[last.end:], " \t="))
	d.items = append(d.items, it)
	for i, children := 0, n.Value().Children(); children.Next(); i++ {
		switch child := children.Node(); child.Kind {
		case unstable.KeyValue:
			d.keyValue(it.path, child, false)
		case unstable.String:
			start, end := span(child)
			d.items = append(d.items, item{path: it.path.at(i), start: start, value: start, end: end})
		}
	}
}
