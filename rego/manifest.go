package rego

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/goccy/go-yaml"
	yamlast "github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/gatekeeper/gatekeeper/internal/suggest"
	"github.com/gatekeeper/gatekeeper/rego/internal/source"
)

// A manifest is a pack.yaml. It is read from the syntax tree, which has line
// numbers and keeps "version: 1.10" as it was typed.
type manifest struct {
	Pack
	params     map[string]any
	pathParams []string
	ruleLines  map[string]int // where a mapping or a description first names a rule

	path string
	err  error // the first
}

func readManifest(f *source.File) (*manifest, error) {
	m := &manifest{path: f.Path, params: map[string]any{}, ruleLines: map[string]int{}}
	tree, err := parser.ParseBytes([]byte(f.Text), 0)
	var syntax yaml.Error
	switch {
	case errors.As(err, &syntax) && syntax.GetToken() != nil:
		return nil, fmt.Errorf("%s:%d: %s", f.Path, syntax.GetToken().Position.Line, syntax.GetMessage())
	case err != nil:
		return nil, fmt.Errorf("%s: %w", f.Path, err)
	}
	var pathParams yamlast.Node
	signals := func(n yamlast.Node) { m.RequiresSignals = m.strings(n) }
	for _, doc := range tree.Docs {
		m.mapping(doc.Body, keys{
			"name":                     func(n yamlast.Node) { m.Name = m.word(n) },
			"version":                  func(n yamlast.Node) { m.Version = m.word(n) },
			"kind":                     func(n yamlast.Node) { m.Kind = m.word(n) },
			"description":              func(n yamlast.Node) { m.scalar(n) },
			"params":                   m.readParams,
			"path_params":              func(n yamlast.Node) { m.pathParams, pathParams = m.strings(n), n },
			"mappings":                 m.readMappings,
			"rules":                    m.readDescriptions,
			"x-assay.requires_signals": signals,
			"x-assay": func(n yamlast.Node) {
				m.mapping(n, keys{"requires_signals": signals, "mappings": m.readMappings})
			},
		})
	}
	for _, name := range m.pathParams {
		if _, ok := m.params[name]; !ok {
			m.fail(pathParams, "%s", unknown("parameter", name, slices.Sorted(maps.Keys(m.params))))
		}
	}
	if m.err == nil && (m.Name == "" || m.Version == "") {
		m.err = fmt.Errorf("%s:1: a pack needs a name and a version", f.Path)
	}
	return m, m.err
}

type keys map[string]func(yamlast.Node)

func (m *manifest) fail(n yamlast.Node, format string, args ...any) {
	if m.err == nil {
		m.err = fmt.Errorf("%s:%d: %s", m.path, n.GetToken().Position.Line, fmt.Sprintf(format, args...))
	}
}

func (m *manifest) mapping(n yamlast.Node, valid keys) {
	switch n := n.(type) {
	case nil, *yamlast.NullNode, *yamlast.CommentGroupNode, *yamlast.DirectiveNode:
	case *yamlast.MappingNode:
		for _, pair := range n.Values {
			key := m.scalar(pair.Key)
			if read := valid[strings.ToLower(key)]; read != nil {
				read(pair.Value)
			} else {
				m.fail(pair.Key, "%s", unknown("key", key, slices.Sorted(maps.Keys(valid))))
			}
		}
	default:
		m.fail(n, "expected keys with values here")
	}
}

func (m *manifest) sequence(n yamlast.Node) []yamlast.Node {
	switch n := n.(type) {
	case *yamlast.SequenceNode:
		return n.Values
	case *yamlast.NullNode:
	default:
		m.fail(n, "expected a list here, such as [a, b]")
	}
	return nil
}

func (m *manifest) scalar(n yamlast.Node) string {
	switch n := n.(type) {
	case *yamlast.LiteralNode:
		return n.Value.Value
	case *yamlast.NullNode:
	case *yamlast.StringNode, *yamlast.IntegerNode, *yamlast.FloatNode, *yamlast.BoolNode:
		return strings.TrimSpace(n.GetToken().Value)
	default:
		m.fail(n, "expected text here")
	}
	return ""
}

// word reads text that becomes part of rule ids.
func (m *manifest) word(n yamlast.Node) string {
	s := m.scalar(n)
	if strings.ContainsAny(s, "@:\t\n") {
		m.fail(n, `%q must not hold "@", ":" or a line break, as rule ids are pack@version:rule`, s)
	}
	return s
}

func (m *manifest) strings(n yamlast.Node) (list []string) {
	for _, v := range m.sequence(n) {
		list = append(list, m.scalar(v))
	}
	return list
}

func (m *manifest) readMappings(n yamlast.Node) {
	for _, entry := range m.sequence(n) {
		var to Mapping
		m.mapping(entry, keys{
			"rule":      func(n yamlast.Node) { to.Rule = m.scalar(n) },
			"framework": func(n yamlast.Node) { to.Framework = m.scalar(n) },
			"ref":       func(n yamlast.Node) { to.Ref = m.scalar(n) },
		})
		if to.Rule == "" || to.Framework == "" || to.Ref == "" {
			m.fail(entry, "a mapping needs a rule, a framework and a ref")
		}
		m.Mappings = append(m.Mappings, to)
		m.mention(to.Rule, entry)
	}
}

func (m *manifest) readDescriptions(n yamlast.Node) {
	rules, ok := n.(*yamlast.MappingNode)
	if !ok {
		m.mapping(n, nil) // empty, or an error
		return
	}
	m.Descriptions = map[string]string{}
	for _, pair := range rules.Values {
		id := m.scalar(pair.Key)
		m.Descriptions[id] = strings.Join(strings.Fields(m.scalar(pair.Value)), " ")
		m.mention(id, pair.Key)
	}
}

func (m *manifest) mention(rule string, n yamlast.Node) {
	if m.ruleLines[rule] == 0 {
		m.ruleLines[rule] = n.GetToken().Position.Line
	}
}

func (m *manifest) readParams(n yamlast.Node) {
	var params any
	err := yaml.NodeToValue(n, &params)
	var text []byte
	if err == nil {
		text, err = json.Marshal(params)
	}
	if err == nil {
		m.params, err = decodeParams(text)
	}
	if err != nil {
		m.fail(n, "params must be names with default values that JSON can hold")
	}
}

func decodeParams(text []byte) (map[string]any, error) {
	var params map[string]any
	if len(bytes.TrimSpace(text)) > 0 {
		dec := json.NewDecoder(bytes.NewReader(text))
		dec.UseNumber()
		if err := dec.Decode(&params); err != nil {
			return nil, err
		}
	}
	if params == nil {
		params = map[string]any{}
	}
	return params, nil
}

// unknown words the error for a name that is not among the valid ones.
func unknown(what, name string, valid []string) string {
	if len(valid) == 0 {
		return fmt.Sprintf("unknown %s %q; there are none", what, name)
	}
	return fmt.Sprintf("unknown %s %q; did you mean %q?", what, name, suggest.Nearest(name, valid))
}
