// Package yamlfile reads the YAML that people write, strictly, into structs
// with yaml tags. Each error gives the file, the line and the cause.
//
// Keys match in any letter case. An unknown key is an error that names the
// nearest valid one. A single value stands for a list of one, and a key with no
// value is as if absent. A json.RawMessage takes any value, as JSON.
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

	"github.com/gatekeeper/gatekeeper/internal/suggest"
	"github.com/gatekeeper/gatekeeper/internal/textfile"
)

// Aliases can make a small file expand without end, so both are bounded.
const (
	maxDepth = 64
	maxNodes = 1 << 20
)

// A Shorthand is a struct that may also be written as a single value.
type Shorthand interface{ SetShorthand(text string) error }

// A Source knows the lines of a file that was read.
type Source struct {
	Path  string
	lines map[string]int
}

// Empty reports whether the file has no keys.
func (s *Source) Empty() bool { return len(s.lines) == 0 }

// Line returns the line of a key, or 0.
func (s *Source) Line(key string) int { return s.lines[key] }

// Errorf returns an error about a key, such as "servers.files.url" or "allow.0".
func (s *Source) Errorf(key, format string, args ...any) error {
	err := fmt.Errorf(format, args...)
	for s != nil && key != "" {
		if line, ok := s.lines[key]; ok {
			return fmt.Errorf("%s:%d: %w", s.Path, line, err)
		}
		key = key[:max(strings.LastIndex(key, "."), 0)]
	}
	return err
}

// Read decodes a file into the value that into points to.
func Read(path string, into any) (*Source, error) {
	text, err := textfile.Read(path)
	if err != nil {
		return nil, err
	}
	tree, err := parser.ParseBytes(text, 0)
	var syntax yaml.Error
	if errors.As(err, &syntax) && syntax.GetToken() != nil {
		hint := ""
		if strings.Contains(syntax.GetMessage(), "reserved character") || strings.Contains(syntax.GetMessage(), "alias") {
			hint = `; put a value that starts with @ or * in quotes, as in "@read-only"`
		}
		return nil, fmt.Errorf("%s:%d: %s%s", path, syntax.GetToken().Position.Line, syntax.GetMessage(), hint)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	d := &decoder{Source: &Source{path, map[string]int{}}, anchors: map[string]ast.Node{}}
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
	if err != nil || n == nil || n.Type() == ast.NullType {
		return err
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
		*target, err = d.appendJSON(nil, n)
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
		return n.Value, true
	case ast.ScalarNode:
		return n.GetToken().Value, true
	}
	return "", false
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
	if list, ok := n.(*ast.SequenceNode); ok {
		items = list.Values
	}
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		at := join(key, strconv.Itoa(i))
		d.lines[at] = item.GetToken().Position.Line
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
	seen := map[string]bool{}
	for _, pair := range pairs.Values {
		if pair.Key.IsMergeKey() {
			if err := d.decode(pair.Value, v, key); err != nil {
				return err
			}
			continue
		}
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
			name = strings.ReplaceAll(strings.ToLower(name), "-", "_")
			if target = field(v, name, &valid); !target.IsValid() {
				return d.fail(pair.Key, "unknown key %q; did you mean %q?", join(key, typed), join(key, suggest.Nearest(name, valid)))
			}
		}
		if seen[name] {
			return d.fail(pair.Key, "the key %q is given twice", join(key, name))
		}
		seen[name], d.lines[join(key, name)] = true, pair.Key.GetToken().Position.Line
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
func field(v reflect.Value, name string, valid *[]string) reflect.Value {
	for f, value := range v.Fields() {
		switch tag := f.Tag.Get("yaml"); {
		case f.Anonymous && f.Type.Kind() == reflect.Struct:
			if found := field(value, name, valid); found.IsValid() {
				return found
			}
		case tag == "":
		case tag == name:
			return value
		default:
			*valid = append(*valid, tag)
		}
	}
	return reflect.Value{}
}

func join(key, name string) string {
	if key == "" {
		return name
	}
	return key + "." + name
}

// appendJSON keeps the digits of a number as they were typed.
func (d *decoder) appendJSON(out []byte, n ast.Node) ([]byte, error) {
	n, err := d.resolve(n)
	if err != nil {
		return nil, err
	}
	d.depth++
	defer func() { d.depth-- }()
	quote := func(out []byte, n ast.Node) []byte {
		text, _ := scalar(n)
		quoted, _ := json.Marshal(text) // a string always encodes
		return append(out, quoted...)
	}
	switch n := n.(type) {
	case nil, *ast.NullNode:
		return append(out, "null"...), nil
	case *ast.BoolNode:
		return strconv.AppendBool(out, n.Value), nil
	case *ast.IntegerNode, *ast.FloatNode:
		if text, _ := scalar(n); json.Valid([]byte(text)) {
			return append(out, text...), nil
		}
	case *ast.SequenceNode:
		out = append(out, '[')
		for i := 0; i < len(n.Values) && err == nil; i++ {
			out, err = d.appendJSON(comma(out, i), n.Values[i])
		}
		return append(out, ']'), err
	case *ast.MappingNode:
		out = append(out, '{')
		for i := 0; i < len(n.Values) && err == nil; i++ {
			out, err = d.appendJSON(append(quote(comma(out, i), n.Values[i].Key), ':'), n.Values[i].Value)
		}
		return append(out, '}'), err
	}
	return quote(out, n), nil
}

func comma(out []byte, index int) []byte {
	if index > 0 {
		return append(out, ',')
	}
	return out
}
