// Package yamlfile reads the YAML that people write, strictly, into structs
// with yaml tags. Each error gives the file, the line and the cause.
//
// Keys match in any letter case. An unknown key is an error that names the
// nearest valid one. A single value stands for a list of one. An empty list or
// section is as if absent, but a missing value is an error. A json.RawMessage takes any value, as JSON.
package yamlfile

import (
	"encoding"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"
	"github.com/goccy/go-yaml/token"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// A hinter is a struct that knows the fix for some keys that it lacks. It returns "" for others.
type hinter interface{ KeyHint(key string) string }

// Aliases can make a small file expand without end, so both are bounded.
const (
	maxDepth = 64
	maxNodes = 1 << 20
)

// A Shorthand is a struct that may also be written as a single value.
type Shorthand interface{ SetShorthand(text string) error }

// Read decodes a file into the value that into points to.
func Read(path string, into any) (*Source, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	return Decode(path, text, into)
}

// Decode is like [Read] for a file's text, as [textfile.Read] returns it.
func Decode(path string, text []byte, into any) (*Source, error) {
	tokens, err := tokenize(path, string(text))
	if err != nil {
		return nil, err
	}
	tree, err := parser.Parse(tokens, 0)
	var syntax yaml.Error
	if errors.As(err, &syntax) && syntax.GetToken() != nil {
		line := syntax.GetToken().Position.Line
		return nil, fmt.Errorf("%s:%d: %s%s", path, line, syntax.GetMessage(), hint(string(text), line, syntax.GetMessage()))
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	d := &decoder{Source: &Source{Path: path, lines: map[string]int{}, quoted: map[string]bool{}}, anchors: map[string]ast.Node{}}
	var body ast.Node
	for _, doc := range tree.Docs {
		switch doc.Body.(type) {
		case nil, *ast.CommentGroupNode, *ast.DirectiveNode:
		default:
			if body != nil {
				return nil, d.fail(doc.Body, "a second YAML document starts here; remove the --- line")
			}
			body = doc.Body
		}
	}
	if body == nil {
		return d.Source, nil
	}
	return d.Source, d.decode(body, reflect.ValueOf(into).Elem(), "")
}

// hint names the fix for the syntax errors that pasted text brings.
func hint(text string, number int, message string) string {
	lines := strings.Split(text, "\n")
	switch line := lines[min(max(number, 1), len(lines))-1]; {
	case strings.HasPrefix(line, "```"):
		return "; remove the Markdown fence"
	case strings.HasPrefix(strings.TrimLeft(line, " "), "\t"):
		return "; indent with spaces"
	case strings.Contains(line, "\u00a0"):
		return "; the line has a no-break space, so type its spaces again"
	case strings.Contains(message, "reserved character") || strings.Contains(message, "alias"):
		return `; put a value that starts with @ or * in quotes, as in "@read-only"`
	}
	return ""
}

type decoder struct {
	*Source
	anchors      map[string]ast.Node
	depth, nodes int
}

func (d *decoder) fail(n ast.Node, format string, args ...any) error {
	return fmt.Errorf("%s:%d: %s", d.Path, n.GetToken().Position.Line, fmt.Sprintf(format, args...))
}

// resolve looks through anchors, aliases and tags.
func (d *decoder) resolve(n ast.Node) (ast.Node, error) {
	for {
		if d.nodes++; d.nodes > maxNodes || d.depth > maxDepth {
			return nil, d.fail(n, "the file expands to more than %d values, or %d levels", maxNodes, maxDepth)
		}
		switch node := n.(type) {
		case *ast.AnchorNode:
			n, d.anchors[node.Name.GetToken().Value] = node.Value, node.Value
		case *ast.TagNode:
			if node.Start.Value != "!!str" {
				return nil, d.fail(n, "the tag %s is not supported; put a value that starts with ! in quotes", node.Start.Value)
			}
			n = node.Value
		case *ast.AliasNode:
			name := node.Value.GetToken().Value
			if n = d.anchors[name]; n == nil {
				return nil, d.fail(node, "*%s names no anchor; put a value that starts with * in quotes", name)
			}
		default:
			return n, nil
		}
	}
}

func (d *decoder) decode(n ast.Node, v reflect.Value, key string) error {
	n, err := d.resolve(n)
	if err != nil || n == nil {
		return err
	}
	if n.Type() == ast.NullType {
		if holdsMany(v.Type()) {
			return nil
		}
		return d.fail(n, "%s has no value; give it one, or remove it", key)
	}
	if word := n.GetToken().Value; n.GetToken().Type == token.StringType && strings.IndexAny(word, "“”‘’") == 0 {
		return d.fail(n, "%s starts with a curly quote; use straight quotes", key)
	}
	d.depth++
	defer func() { d.depth-- }()
	if v.Kind() == reflect.Pointer {
		v.Set(reflect.New(v.Type().Elem()))
		v = v.Elem()
	}
	text, isScalar := scalar(n)
	switch target := v.Addr().Interface().(type) {
	case *json.RawMessage:
		*target, err = d.appendJSON(nil, n, key)
		return err
	case encoding.TextUnmarshaler:
		if !isScalar {
			return d.fail(n, "%s takes a single value", key)
		}
		return d.explain(n, key, target.UnmarshalText([]byte(text)))
	case Shorthand:
		if isScalar {
			return d.explain(n, key, target.SetShorthand(text))
		}
	}
	switch v.Kind() {
	case reflect.Struct, reflect.Map:
		return d.mapping(n, v, key)
	case reflect.Slice:
		return d.sequence(n, v, key)
	}
	if !isScalar {
		return d.fail(n, "%s takes a single value", key)
	}
	return d.explain(n, key, setScalar(v, text))
}

// holdsMany reports whether a type is a list or a section, which may well be empty.
func holdsMany(t reflect.Type) bool {
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return (t.Kind() == reflect.Struct || t.Kind() == reflect.Map || t.Kind() == reflect.Slice) &&
		!reflect.PointerTo(t).Implements(reflect.TypeFor[encoding.TextUnmarshaler]())
}

func (d *decoder) explain(n ast.Node, key string, err error) error {
	if err == nil {
		return nil
	}
	return d.fail(n, "%s: %v", key, err)
}

func scalar(n ast.Node) (text string, ok bool) {
	switch n := n.(type) {
	case *ast.LiteralNode:
		return n.Value.Value, true
	case *ast.StringNode:
		return withTabs(n.Token, n.Value), true
	case ast.ScalarNode:
		return n.GetToken().Value, true
	case *ast.MappingNode:
		return rejoin(n)
	}
	return "", false
}

// rejoin undoes a fault of the parser, which takes a:b in [a:b, c] for a key and a value.
func rejoin(n *ast.MappingNode) (text string, ok bool) {
	if n.IsFlowStyle && n.Start.Type == token.MappingStartType || len(n.Values) != 1 {
		return "", false
	}
	pair := n.Values[0]
	key, keyOK := scalar(pair.Key)
	value, valueOK := scalar(pair.Value)
	colon, next := pair.Start, pair.Start.Next
	adjacent := next != nil && next.Position.Line == colon.Position.Line && next.Position.Column == colon.Position.Column+1
	return key + ":" + value, keyOK && valueOK && adjacent && pair.Key.GetToken().Indicator != token.QuotedScalarIndicator
}

func setScalar(v reflect.Value, text string) error {
	switch v.Kind() {
	case reflect.Bool:
		switch strings.ToLower(text) {
		case "true", "yes", "on":
			v.SetBool(true)
		case "false", "no", "off":
			v.SetBool(false)
		default:
			return fmt.Errorf("%q is not true or false", text)
		}
	case reflect.Int, reflect.Int64, reflect.Uint64:
		n, err := strconv.ParseUint(strings.ReplaceAll(text, "_", ""), 10, 63)
		if err != nil {
			return fmt.Errorf("%q is not a whole number from 0", text)
		}
		v.Set(reflect.ValueOf(n).Convert(v.Type()))
	case reflect.Float64:
		n, err := strconv.ParseFloat(text, 64)
		if err != nil {
			return fmt.Errorf("%q is not a number such as 0.5", text)
		}
		v.SetFloat(n)
	default:
		v.SetString(text)
	}
	return nil
}

func (d *decoder) sequence(n ast.Node, v reflect.Value, key string) error {
	items := []ast.Node{n}
	list, isList := n.(*ast.SequenceNode)
	if isList {
		items = list.Values
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		at := join(key, strconv.Itoa(i))
		d.lines[at], d.quoted[at] = item.GetToken().Position.Line, isList && isQuoted(item)
		if err := d.decode(item, v.Index(i), at); err != nil {
			return err
		}
	}
	return nil
}

func (d *decoder) mapping(n ast.Node, v reflect.Value, key string) error {
	pairs, ok := n.(*ast.MappingNode)
	if !ok {
		return d.fail(n, "expected keys with values here, as in `key: value`")
	}
	if v.Kind() == reflect.Map && v.IsNil() {
		v.Set(reflect.MakeMap(v.Type()))
	}
	same := fold
	if v.Kind() == reflect.Map {
		same = asTyped
	}
	all, err := d.merged(pairs, same)
	if err != nil {
		return err
	}
	seen := map[string]bool{}
	for _, pair := range all {
		name, ok := scalar(pair.Key)
		if !ok {
			return d.fail(pair.Key, "a key must be plain text; put one that starts with * in quotes")
		}
		var target reflect.Value
		if v.Kind() == reflect.Map {
			target = reflect.New(v.Type().Elem()).Elem()
		} else {
			var valid []string
			typed := name
			if target, name = field(v, fold(typed), &valid); !target.IsValid() {
				if h, ok := v.Interface().(hinter); ok && h.KeyHint(fold(typed)) != "" {
					return d.fail(pair.Key, "unknown key %q; %s", join(key, typed), h.KeyHint(fold(typed)))
				}
				return d.fail(pair.Key, "unknown key %q; did you mean %q?", join(key, typed), join(key, suggest.Nearest(typed, valid)))
			}
		}
		if seen[name] {
			return d.fail(pair.Key, "the key %q is given twice", join(key, name))
		}
		seen[name], d.lines[join(key, name)] = true, pair.Key.GetToken().Position.Line
		d.quoted[join(key, name)] = isQuoted(pair.Value)
		if v.Kind() == reflect.Map {
			d.quoted[join(key, name)] = isQuoted(pair.Key)
		}
		if err := d.decode(pair.Value, target, join(key, name)); err != nil {
			return err
		}
		if v.Kind() == reflect.Map {
			v.SetMapIndex(reflect.ValueOf(name), target)
		}
	}
	return nil
}

// field finds a struct's field by its tag, also in embedded structs, and lists the tags that it passes.
func field(v reflect.Value, name string, valid *[]string) (_ reflect.Value, tag string) {
	for f, value := range v.Fields() {
		switch tag := f.Tag.Get("yaml"); {
		case f.Anonymous && f.Type.Kind() == reflect.Struct:
			if found, tag := field(value, name, valid); found.IsValid() {
				return found, tag
			}
		case tag == "":
		case fold(tag) == name:
			return value, tag
		default:
			*valid = append(*valid, tag)
		}
	}
	return reflect.Value{}, ""
}

func fold(key string) string { return strings.ReplaceAll(strings.ToLower(key), "-", "_") }

func join(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}
