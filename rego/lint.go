package rego

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/packs"
)

// lint refuses what OPA accepts but would leave a rule that never fires.
func (p *pack) lint(ref string, c *ast.Compiler, m *manifest, params map[string]any) error {
	used := map[*ast.Rule]bool{}
	var rules []*ast.Rule
	for _, path := range slices.Sorted(maps.Keys(c.Modules)) {
		rules = append(rules, c.Modules[path].Rules...)
	}
	read := &need{}
	var errs []error
	for _, r := range rules {
		ast.WalkRefs(r, func(ref ast.Ref) bool {
			switch {
			case ref.HasPrefix(paramsRef()):
				read.add(ref[2:])
				if len(ref) > 2 && m.params != nil {
					name, constant := ref[2].Value.(ast.String)
					if _, ok := params[string(name)]; constant && !ok {
						errs = append(errs, at(r, ref, unknown("parameter", string(name), slices.Sorted(maps.Keys(params)))))
					}
				}
			case ref.HasPrefix(ast.DefaultRootRef):
				targets := c.GetRulesDynamicWithOpts(ref, ast.RulesOptions{})
				if len(targets) == 0 {
					errs = append(errs, at(r, ref, fmt.Sprintf("%v is not in this pack, which sees only its own rules and data.params", ref.ConstantPrefix())))
				}
				for _, target := range targets {
					used[target] = true
				}
			}
			return false
		})
	}
	for _, r := range rules {
		name := ruleName(r)
		nearest := suggest.Nearest(name, effects())
		lower := strings.ToLower(name)
		meant := isSet(r) || strings.HasPrefix(lower, nearest) || lower == "allow" || levenshtein.ComputeDistance(lower, nearest) <= 2
		if name != nearest && !used[r] && meant && len(r.Head.Args) == 0 {
			errs = append(errs, at(r, nil, fmt.Sprintf("nothing uses the rule %q, so it would never fire; did you mean %q?", name, nearest)))
		}
	}
	if len(errs) > 0 {
		return errs[0]
	}
	if len(p.rules) == 0 && p.Programs == nil {
		return fmt.Errorf("%s: the pack has no deny, confirm, warn, withhold, redact, label or lint rule", ref)
	}
	for _, r := range p.rules {
		if stageOf(r.effect) != onCall {
			continue
		}
		reads, _ := analyse(p.reach(c.Modules, c, func(q rule) bool { return q.file == r.file && q.index == r.index }))
		if facts := reads.members["facts"]; reads.members["result"] != nil || facts != nil && facts.members["result_secrets"] != nil {
			return fmt.Errorf("%s:%d: a %s rule runs before there is a result to read; use withhold, redact or label", r.file, r.line, r.effect)
		}
	}
	if m.params == nil && !read.whole {
		valid := slices.Sorted(slices.Values(slices.Concat(slices.Collect(maps.Values(read.spellings))...)))
		for _, name := range slices.Sorted(maps.Keys(params)) {
			if !slices.Contains(valid, name) {
				return fmt.Errorf("pack %s: %s", ref, unknown("parameter", name, valid))
			}
		}
	}
	return p.lintMappings(m)
}

func (p *pack) lintMappings(m *manifest) error {
	var ids []string
	for _, r := range p.rules {
		if r.id == r.effect {
			return nil // its id may be computed
		}
		ids = append(ids, r.id)
	}
	for _, id := range slices.Sorted(maps.Keys(m.ruleLines)) {
		if !slices.Contains(ids, id) {
			return fmt.Errorf("%s:%d: %s", m.path, m.ruleLines[id], unknown("rule", id, ids))
		}
	}
	return nil
}

// checkEvery checks the fields read in "every x in input.facts.LIST { ... }",
// which OPA's type checker does not look into.
func checkEvery(r *ast.Rule) (err error) {
	ast.WalkClosures(r, func(x any) bool {
		every, ok := x.(*ast.Every)
		if !ok {
			return false
		}
		fields := fieldsIn(every.Domain.String())
		ast.WalkRefs(every.Body, func(ref ast.Ref) bool {
			if fields != nil && len(ref) > 1 && ref[0].Equal(every.Value) {
				if name, ok := ref[1].Value.(ast.String); ok && !slices.Contains(fields, string(name)) {
					err = at(r, ref, unknown("field", string(name), fields))
				}
			}
			return false
		})
		return false
	})
	return err
}

// fieldsIn returns the fields that an element of a list in input.facts has, or nil for any other reference.
func fieldsIn(ref string) []string {
	switch ref {
	case "input.facts.paths":
		return append((&Path{}).fields(), "under")
	case "input.facts.secrets", "input.facts.result_secrets":
		return []string{"kind", "arg"}
	}
	for _, list := range factLists() {
		if ref == "input.facts."+list.name {
			return list.element.fields()
		}
	}
	return nil
}

// at places an error at a reference, or else at its rule.
func at(r *ast.Rule, ref ast.Ref, cause string) error {
	loc := r.Location
	if len(ref) > 0 && ref[len(ref)-1].Location != nil {
		loc = ref[len(ref)-1].Location
	}
	return fmt.Errorf("%s:%d: %s", loc.File, loc.Row, cause)
}

// describe rewords OPA's errors as "file:line: cause", one on a line.
func describe(path string, err error) error {
	var list ast.Errors
	if one, ok := errors.AsType[*ast.Error](err); ok {
		list = ast.Errors{one}
	} else if !errors.As(err, &list) {
		return fmt.Errorf("%s: %w", path, err)
	}
	var lines []string
	for _, e := range list {
		where := path
		if e.Location != nil && e.Location.File != "" {
			where = fmt.Sprintf("%s:%d", e.Location.File, max(e.Location.Row, 1))
		}
		lines = append(lines, where+": "+cause(e))
	}
	return errors.New(strings.Join(slices.Compact(lines), "\n"))
}

func cause(e *ast.Error) string {
	if name, ok := strings.CutPrefix(e.Message, "undefined function "); ok && packs.ReachesOut(name) {
		return name + " is not available: packs cannot reach the network, the environment or the disk"
	}
	switch d := e.Details.(type) {
	case nil:
		return e.Message
	case *ast.ParserErrorDetail:
		if strings.ContainsAny(d.Line, "“”‘’") && e.Message == "illegal token" {
			return e.Message + "; the line has curly quotes, so type straight ones"
		}
		return e.Message
	case *ast.RefErrInvalidDetail:
		var valid []string
		for _, v := range d.OneOf {
			if s, ok := v.(ast.String); ok {
				valid = append(valid, string(s))
			}
		}
		if d.Pos < len(d.Ref) && len(valid) > 0 {
			if name, ok := d.Ref[d.Pos].Value.(ast.String); ok {
				return e.Message + ": " + unknown("field", string(name), valid)
			}
		}
	}
	return e.Message + "\n\t" + strings.Join(e.Details.Lines(), "\n\t")
}
