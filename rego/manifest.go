package rego

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/yamlfile"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/packs"
)

// A manifest is a pack.yaml, checked.
type manifest struct {
	Pack
	params     map[string]any
	pathParams []string
	ruleLines  map[string]int // where a mapping or a description first names a rule
	path       string
}

// A manifestFile is a pack.yaml as it is written.
type manifestFile struct {
	Name        string            `yaml:"name"`
	Version     string            `yaml:"version"`
	Kind        string            `yaml:"kind"`
	Description string            `yaml:"description"`
	Params      json.RawMessage   `yaml:"params"`
	PathParams  []string          `yaml:"path_params"`
	Rules       map[string]string `yaml:"rules"`
	Mappings    []mappingEntry    `yaml:"mappings"`
	Signals     []string          `yaml:"x-assay.requires_signals"`
	Assay       struct {
		Signals  []string       `yaml:"requires_signals"`
		Mappings []mappingEntry `yaml:"mappings"`
	} `yaml:"x-assay"`
}

type mappingEntry struct {
	Rule      string `yaml:"rule"`
	Framework string `yaml:"framework"`
	Ref       string `yaml:"ref"`
}

func readManifest(f *packs.File) (*manifest, error) {
	var in manifestFile
	lines, err := yamlfile.Decode(f.Path, []byte(f.Text), &in)
	if err != nil {
		return nil, err
	}
	m := &manifest{path: f.Path, pathParams: in.PathParams, ruleLines: map[string]int{}}
	m.Pack = Pack{Name: in.Name, Version: in.Version, Kind: in.Kind, RequiresSignals: append(in.Signals, in.Assay.Signals...)}
	for _, word := range [][2]string{{"name", in.Name}, {"version", in.Version}, {"kind", in.Kind}} {
		if strings.ContainsAny(word[1], "@:\t\n") {
			return nil, lines.Errorf(word[0], `%q must not hold "@", ":" or a line break, as rule ids are pack@version:rule`, word[1])
		}
	}
	if m.Name == "" || m.Version == "" {
		return nil, fmt.Errorf("%s:1: a pack needs a name and a version", f.Path)
	}
	if m.params, err = decodeParams(in.Params); err != nil {
		return nil, lines.Errorf("params", "params must be names with default values")
	}
	for _, name := range m.pathParams {
		if _, ok := m.params[name]; !ok {
			return nil, lines.Errorf("path_params", "%s", unknown("parameter", name, slices.Sorted(maps.Keys(m.params))))
		}
	}
	if in.Rules != nil {
		m.Descriptions = map[string]string{}
	}
	for id, text := range in.Rules {
		m.Descriptions[id], m.ruleLines[id] = strings.Join(strings.Fields(text), " "), lines.Line("rules."+id)
	}
	return m, cmp.Or(m.addMappings(lines, "mappings.", in.Mappings), m.addMappings(lines, "x-assay.mappings.", in.Assay.Mappings))
}

func (m *manifest) addMappings(lines *yamlfile.Source, prefix string, entries []mappingEntry) error {
	for i, to := range entries {
		key := fmt.Sprint(prefix, i)
		if to.Rule == "" || to.Framework == "" || to.Ref == "" {
			return lines.Errorf(key, "a mapping needs a rule, a framework and a ref")
		}
		m.Mappings, m.ruleLines[to.Rule] = append(m.Mappings, Mapping(to)), cmp.Or(m.ruleLines[to.Rule], lines.Line(key))
	}
	return nil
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
