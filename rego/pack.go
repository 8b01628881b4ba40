package rego

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/storage"
	"github.com/open-policy-agent/opa/v1/storage/inmem"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/packs"
)

// A pack has a compiler and a store of its own, so it never sees another.
type pack struct {
	Pack
	rules      []rule
	reads      [stages]*need // of input; nil for a stage with no rules
	literals   [stages]*need // every string in those rules, as spellings
	factless   [stages]bool  // a rule can apply to a call that has no facts
	pathParams []pathParam
	timeLimit  [stages]time.Duration
	program    func() (*program, error)
	memo       *memo
}

// A rule is one definition of deny, confirm or another effect.
type rule struct {
	effect string
	id     string // the constant "rule" of its finding, or else its effect
	guard  guard
	file   string
	line   int
	index  int // among its file's rules
}

type pathParam struct {
	name     string
	patterns []string
}

// A program is a compiled pack, with a query for each of its rules.
type program struct {
	compiler *ast.Compiler
	store    storage.Store
	queries  []ast.Body
}

func loadPack(src Source) (*pack, error) {
	f, err := packs.Read(src.Ref, false)
	if err != nil {
		return nil, err
	}
	if p := outlined(f, src); p != nil {
		return p, nil
	}
	return newPack(f, src)
}

//go:generate go test -run Outlines -outlines

// outlined returns a pack that every hook loads as newPack would, but without parsing it until
// a call passes a guard. That saves an eighth of a hook's time. It returns nil for any other pack.
func outlined(f *packs.Files, src Source) *pack {
	if !f.BuiltIn || len(src.Params) > 0 {
		return nil
	}
	p := outline(src.Ref)
	if p == nil || p.Digest != digest(f, p.Params) {
		return nil
	}
	p.Programs, p.timeLimit, p.memo = programsOf(f), timeLimits(), newMemo()
	p.program = sync.OnceValues(func() (*program, error) {
		whole, err := newPack(f, src)
		if err != nil {
			return nil, err
		}
		return whole.program()
	})
	return p
}

func newPack(f *packs.Files, src Source) (*pack, error) {
	m := &manifest{Pack: Pack{Name: f.Name, Version: "0.0.0"}}
	if f.Manifest != nil {
		var err error
		if m, err = readManifest(f.Manifest); err != nil {
			return nil, err
		}
	}
	p := &pack{Pack: m.Pack, timeLimit: timeLimits()}
	p.Kind = cmp.Or(p.Kind, "policy")
	params, err := p.setParams(m, src.Params)
	if err != nil {
		return nil, fmt.Errorf("pack %s: %w", src.Ref, err)
	}
	if p.Params, err = json.Marshal(params); err != nil {
		return nil, fmt.Errorf("pack %s: %w", src.Ref, err)
	}
	p.Digest, p.Programs = digest(f, p.Params), programsOf(f)
	paramsValue, err := ast.InterfaceToValue(params)
	if err != nil {
		return nil, fmt.Errorf("pack %s: %w", src.Ref, err)
	}

	caps := packs.Capabilities()
	modules := map[string]*ast.Module{}
	trusted := f.BuiltIn
	for _, file := range f.Modules {
		module, err := ast.ParseModuleWithOpts(file.Path, file.Text, ast.ParserOptions{Capabilities: caps, RegoVersion: ast.RegoV1})
		if err != nil {
			return nil, describe(file.Path, err)
		}
		modules[file.Path] = module
		trusted = trusted && len(module.Imports) == 0 && module.Package.Equal(modules[f.Modules[0].Path].Package)
		if err := p.addRules(file.Path, module, paramsValue); err != nil {
			return nil, err
		}
	}
	p.program = sync.OnceValues(func() (*program, error) { return p.compile(modules, caps, params, !trusted) })

	// Tests check the built-in packs. So they are compiled only when a call
	// passes a guard, which a hook process seldom sees.
	if trusted {
		p.findReads(modules, nil, paramsValue)
		p.memo = newMemo()
		return p, nil
	}
	prog, err := p.program()
	if err != nil {
		return nil, describe(src.Ref, err)
	}
	if err := p.lint(src.Ref, prog.compiler, m, params); err != nil {
		return nil, err
	}
	p.findReads(prog.compiler.Modules, prog.compiler, paramsValue)
	return p, nil
}

// setParams lays the given parameters over the defaults. A single file has no
// manifest to declare them, so lint checks them against what its rules read.
func (p *pack) setParams(m *manifest, text json.RawMessage) (map[string]any, error) {
	given, err := decodeParams(text)
	if err != nil {
		return nil, fmt.Errorf("params must be names with values: %w", err)
	}
	if m.params == nil {
		return given, nil
	}
	params := maps.Clone(m.params)
	for _, name := range slices.Sorted(maps.Keys(given)) {
		def, ok := params[name]
		if !ok {
			return nil, fmt.Errorf("%s", unknown("parameter", name, slices.Sorted(maps.Keys(params))))
		}
		if got, want := jsonType(given[name]), jsonType(def); def != nil && got != want {
			return nil, fmt.Errorf("parameter %q must be %s, not %s", name, want, got)
		}
		params[name] = given[name]
	}
	for _, name := range m.pathParams {
		param := pathParam{name: name}
		list, ok := params[name].([]any)
		for _, v := range list {
			s, _ := v.(string)
			ok = ok && s != ""
			param.patterns = append(param.patterns, s)
		}
		if !ok {
			return nil, fmt.Errorf(`parameter %q must be a list of paths; in YAML, a lone ~ needs quotes`, name)
		}
		p.pathParams = append(p.pathParams, param)
	}
	return params, nil
}

func jsonType(v any) string {
	switch v.(type) {
	case nil:
		return "empty"
	case []any:
		return "a list"
	case map[string]any:
		return "a mapping"
	case string:
		return "text"
	case bool:
		return "true or false"
	}
	return "a number"
}

func programsOf(f *packs.Files) (texts map[string]string) {
	for _, file := range f.Programs {
		if texts == nil {
			texts = map[string]string{}
		}
		texts[file.Path] = file.Text
	}
	return texts
}

func digest(f *packs.Files, params []byte) string {
	all := append([]packs.File{{Name: "params", Text: string(params)}}, f.Modules...)
	all = append(all, f.Programs...)
	if f.Manifest != nil {
		all = append(all, *f.Manifest)
	}
	h := sha256.New()
	fmt.Fprint(h, "gatekeeper pack 1\n")
	for _, file := range all {
		text := strings.TrimRight(file.Text, "\n") // editors differ on the last line's end
		fmt.Fprintf(h, "%q %d\n%s", file.Name, len(text), text)
	}
	return hex.EncodeToString(h.Sum(nil))
}

func (p *pack) addRules(path string, module *ast.Module, params ast.Value) error {
	if module.Package.Path.HasPrefix(paramsRef()) {
		return fmt.Errorf("%s:%d: the package name params is taken by the pack's parameters; choose another", path, module.Package.Location.Row)
	}
	for i, r := range module.Rules {
		if err := checkEvery(r); err != nil {
			return err
		}
		name := ruleName(r)
		if !slices.Contains(effects(), name) {
			continue
		}
		if !isSet(r) || len(r.Head.Ref()) != 1 {
			return fmt.Errorf(`%s:%d: %s must be a set of findings; write: %[3]s contains {"rule": "ID", "message": "WHY"} if { ... }`, path, r.Location.Row, name)
		}
		entry := rule{effect: name, id: name, file: path, line: r.Location.Row, index: i}
		if stageOf(name) != onRun {
			entry.guard = guardOf(r.Body, params)
		}
		if finding, ok := r.Head.Key.Value.(ast.Object); ok {
			if id, _ := stringMember(finding, "rule"); id != "" {
				entry.id = id
			}
			if err := checkFinding(name, finding); err != nil {
				return fmt.Errorf("%s:%d: %w", path, r.Location.Row, err)
			}
		}
		if g := entry.guard; g.list == "" && !g.never {
			p.factless[stageOf(name)] = true
		}
		p.rules = append(p.rules, entry)
	}
	return nil
}

func ruleName(r *ast.Rule) string { return r.Head.Ref()[0].String() }

func isSet(r *ast.Rule) bool { return r.Head.RuleKind() == ast.MultiValue }

func paramsRef() ast.Ref { return ast.Ref{ast.DefaultRootDocument, ast.StringTerm("params")} }

func (p *pack) compile(modules map[string]*ast.Module, caps *ast.Capabilities, params map[string]any, check bool) (*program, error) {
	c := newCompiler(caps)
	lints := slices.ContainsFunc(p.rules, func(r rule) bool { return r.effect == "lint" })
	switch {
	case !check:
		c.WithSkipStages(ast.StageCheckTypes, ast.StageCheckRecursion, ast.StageCheckRuleConflicts,
			ast.StageCheckUndefinedFuncs, ast.StageCheckUnsafeBuiltins, ast.StageCheckDeprecatedBuiltins)
	case !lints:
		c.WithSchemas(schemas())
	}
	if c.Compile(modules); c.Failed() {
		return nil, c.Errors
	}
	if check && lints {
		// Lint rules have another input, so the rest is checked without them.
		keep := p.reach(c.Modules, c, func(r rule) bool { return r.effect != "lint" })
		rest := map[string]*ast.Module{}
		for path, m := range modules {
			part := m.Copy()
			rules := part.Rules
			part.Rules, rest[path] = nil, part
			for i, r := range rules {
				if slices.Contains(keep, c.Modules[path].Rules[i]) {
					part.Rules = append(part.Rules, r)
				}
			}
		}
		typed := newCompiler(caps).WithSchemas(schemas())
		if typed.Compile(rest); typed.Failed() {
			return nil, typed.Errors
		}
	}
	prog := &program{
		compiler: c,
		store:    inmem.NewFromObjectWithOpts(map[string]any{"params": params}, inmem.OptReturnASTValuesOnRead(true)),
	}
	for _, r := range p.rules {
		prog.queries = append(prog.queries, queryOf(c.Modules[r.file].Rules[r.index]))
	}
	return prog, nil
}

func newCompiler(caps *ast.Capabilities) *ast.Compiler {
	return ast.NewCompiler().WithCapabilities(caps).WithSkipStages(ast.StageBuildRequiredCapabilities)
}

func schemas() *ast.SchemaSet {
	set := ast.NewSchemaSet()
	set.Put(ast.SchemaRootRef, inputSchema())
	return set
}
