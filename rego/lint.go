package rego

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/gatekeeper/gatekeeper/internal/suggest"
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
	if len(p.rules) == 0 {
		return fmt.Errorf("%s: the pack has no deny, confirm or warn rule", ref)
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
	for i, to := range m.Mappings {
		if !slices.Contains(ids, to.Rule) {
			return fmt.Errorf("%s:%d: %s", m.path, m.mappingLines[i], unknown("rule", to.Rule, ids))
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
	if !errors.As(err, &list) {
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
	if name, ok := strings.CutPrefix(e.Message, "undefined function "); ok && reachesOut(name) {
		return name + " is not available: packs cannot reach the network, the environment or the disk"
	}
	switch d := e.Details.(type) {
	case nil, *ast.ParserErrorDetail:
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
