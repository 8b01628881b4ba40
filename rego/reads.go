package rego

import (
	"slices"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// A need is the part of a document that rules may read. A nil need is none of it.
type need struct {
	whole     bool
	members   map[string]*need    // by folded key
	spellings map[string][]string // by folded key, as rules write it
}

// at returns what is needed of a member, given its folded key.
func (n *need) at(folded string) *need {
	switch {
	case n == nil:
		return nil
	case n.whole:
		return n
	}
	return n.members[folded]
}

// add notes a reference. From its first step that is not a constant key,
// everything is needed.
func (n *need) add(path ast.Ref) {
	for _, step := range path {
		key, ok := step.Value.(ast.String)
		if !ok {
			break
		}
		folded := n.spell(string(key))
		if n.members == nil {
			n.members = map[string]*need{}
		}
		if n.members[folded] == nil {
			n.members[folded] = &need{}
		}
		n = n.members[folded]
	}
	n.whole = true
}

func (n *need) spell(key string) (folded string) {
	folded = jsonwalk.Fold(key)
	if n.spellings == nil {
		n.spellings = map[string][]string{}
	}
	if !slices.Contains(n.spellings[folded], key) {
		n.spellings[folded] = append(n.spellings[folded], key)
	}
	return folded
}

// reach returns the chosen rules and all that they use. Without a compiler it
// goes by names, which holds for modules that import nothing.
func (p *pack) reach(modules map[string]*ast.Module, c *ast.Compiler, chosen func(rule) bool) (rules []*ast.Rule) {
	add := func(r *ast.Rule) {
		if !slices.Contains(rules, r) {
			rules = append(rules, r)
		}
	}
	for _, r := range p.rules {
		if chosen(r) {
			add(modules[r.file].Rules[r.index])
		}
	}
	named := map[ast.Var][]*ast.Rule{}
	for _, m := range modules {
		for _, r := range m.Rules {
			named[ast.Var(ruleName(r))] = append(named[ast.Var(ruleName(r))], r)
		}
	}
	for i := 0; i < len(rules); i++ {
		ast.NewGenericVisitor(func(x any) bool {
			var used []*ast.Rule
			if v, ok := x.(ast.Var); ok && c == nil {
				used = named[v]
			} else if ref, ok := x.(ast.Ref); ok && c != nil && ref.HasPrefix(ast.DefaultRootRef) {
				used = c.GetRulesDynamicWithOpts(ref, ast.RulesOptions{})
			}
			for _, r := range used {
				add(r)
			}
			return false
		}).Walk(rules[i])
	}
	return rules
}

// findReads notes what the rules of each stage read of input.
func (p *pack) findReads(modules map[string]*ast.Module, c *ast.Compiler, params ast.Value) {
	for s := range stages {
		if rules := p.reach(modules, c, func(r rule) bool { return stageOf(r.effect) == s }); len(rules) > 0 {
			p.reads[s], p.literals[s] = analyse(rules, params)
		}
	}
}

// analyse returns what rules read of input, and the strings in them and in
// values. Their imports must be resolved.
func analyse(rules []*ast.Rule, values ...ast.Value) (reads, literals *need) {
	reads, literals = &need{}, &need{}
	var vis *ast.GenericVisitor
	vis = ast.NewGenericVisitor(func(x any) bool {
		switch x := x.(type) {
		case *ast.Head:
			// A finding's own keys say nothing about the arguments.
			if x.Key != nil {
				if finding, ok := x.Key.Value.(ast.Object); ok {
					finding.Foreach(func(_, v *ast.Term) { vis.Walk(v) })
					return true
				}
			}
		case ast.Ref:
			if x.HasPrefix(ast.InputRootRef) {
				reads.add(x[1:])
				for _, step := range x[min(2, len(x)):] {
					vis.Walk(step)
				}
				return true
			}
		case ast.String:
			literals.spell(string(x))
		}
		return false
	})
	for _, r := range rules {
		vis.Walk(r)
	}
	for _, v := range values {
		vis.Walk(v)
	}
	return reads, literals
}

// A projection converts the needed parts of a JSON text.
//
// Go servers match keys without regard to case, and others exactly. So where
// a rule may read a key, two spellings of it are an error, and one spelling
// that is not the rule's means that the call is judged again with the rule's.
type projection struct {
	// literals holds the pack's strings. Where rules read a whole value, any of
	// them may be the key that is looked up. If nil, case is not considered.
	literals *need
	respell  bool // use the rules' spelling

	differs bool // respell would change the result
	err     error
}

func (p *projection) document(text []byte, n *need) ast.Value {
	c := jsonwalk.New(text)
	if k := c.Kind(); k == 0 || k == 'n' {
		return ast.NewObject()
	}
	return p.value(c, n)
}

func (p *projection) value(c *jsonwalk.Cursor, n *need) ast.Value {
	switch c.Kind() {
	case '{':
		return p.object(c, n)
	case '[':
		var terms []*ast.Term
		c.Array(func() {
			if n.whole {
				terms = append(terms, ast.NewTerm(p.value(c, n)))
			}
		})
		return ast.NewArray(terms...)
	case '"':
		return ast.String(jsonwalk.Unquote(c.Raw()))
	case 't', 'f':
		return ast.Boolean(c.Raw()[0] == 't')
	case '-', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9':
		return ast.Number(c.Raw())
	}
	c.Raw()
	return ast.Null{}
}

func (p *projection) object(c *jsonwalk.Cursor, n *need) ast.Value {
	obj := ast.NewObject()
	var seen map[string]string
	c.Object(func(key string) {
		folded := jsonwalk.Fold(key)
		member := n.at(folded)
		if member == nil {
			return
		}
		v := p.value(c, member)
		var spellings []string
		if p.literals != nil {
			if spellings = n.spellings[folded]; n.whole {
				spellings = p.literals.spellings[folded]
			}
		}
		if len(spellings) > 0 {
			if other, ok := seen[folded]; ok && p.err == nil {
				p.err = &AmbiguousError{Key: other, Other: key}
			}
			if seen == nil {
				seen = map[string]string{}
			}
			seen[folded] = key
			p.differs = p.differs || len(spellings) > 1 || spellings[0] != key
		}
		if !p.respell || len(spellings) == 0 {
			put(obj, key, v)
			return
		}
		for _, s := range spellings {
			put(obj, s, v)
		}
	})
	return obj
}
