package rego

import "github.com/open-policy-agent/opa/v1/ast"

// A guard is the opening of a rule's body, as far as it is made of tests that
// can be run without OPA:
//
//	input.tool == "query"
//	data.params.hosts != []
//	some p in input.facts.paths
//	p.access in {"read", "write"}
//	not p.in_workspace
//
// None of these can raise an error, so when a guard fails, evaluation would
// have stopped there with no finding. Most calls fail every guard.
type guard struct {
	never   bool   // a test on data.params fails
	call    []test // on input's own strings
	list    string // in input.facts, or ""
	element []test // on one element of list
}

// A test holds when a field is among values, or with negated, when it is not.
type test struct {
	field   string
	values  []ast.Value
	negated bool
}

func (t *test) holds(v ast.Value) bool {
	if v == nil {
		return true // not a field that the guard can see: leave it to OPA
	}
	for _, want := range t.values {
		if v.Compare(want) == 0 {
			return !t.negated
		}
	}
	return t.negated
}

func (g *guard) passes(in *Input) bool {
	if g.never {
		return false
	}
	for i := range g.call {
		if t := &g.call[i]; !t.holds(in.field(t.field)) {
			return false
		}
	}
	if g.list == "" {
		return true
	}
elements:
	for i := 0; ; i++ {
		r := in.Facts.record(g.list, i)
		if r == nil {
			return false
		}
		for j := range g.element {
			if t := &g.element[j]; !t.holds(r.field(t.field)) {
				continue elements
			}
		}
		return true
	}
}

// guardOf reads the guard from a body as it was parsed.
func guardOf(body ast.Body, params ast.Value) (g guard) {
	var element ast.Value
	for _, expr := range body {
		if len(expr.With) > 0 {
			break
		}
		if v, list := iteration(expr); list != "" && g.list == "" {
			element, g.list = v, list
			continue
		}
		subject, t, ok := testOf(expr)
		switch {
		case ok && subject.Compare(ast.InputRootRef) == 0 && (&Input{}).field(t.field) != nil:
			g.call = append(g.call, t)
		case ok && subject.Compare(paramsRef()) == 0:
			if v, err := params.Find(ast.Ref{ast.StringTerm(t.field)}); err == nil && !t.holds(v) {
				g.never = true
			}
		case ok && element != nil && subject.Compare(element) == 0:
			g.element = append(g.element, t)
		default:
			return g
		}
	}
	return g
}

// iteration recognises "some v in input.facts.LIST".
func iteration(expr *ast.Expr) (v ast.Value, list string) {
	some, ok := expr.Terms.(*ast.SomeDecl)
	if !ok || len(some.Symbols) != 1 {
		return nil, ""
	}
	call, ok := some.Symbols[0].Value.(ast.Call)
	if !ok || len(call) != 3 {
		return nil, ""
	}
	if _, ok := call[1].Value.(ast.Var); !ok {
		return nil, ""
	}
	for _, list := range factLists() {
		if call[2].Value.Compare(ast.Ref{ast.InputRootDocument, ast.StringTerm("facts"), ast.StringTerm(list.name)}) == 0 {
			return ast.Ref{call[1]}, list.name
		}
	}
	return nil, ""
}

// testOf recognises x.f, x.f == c, x.f != c and x.f in {c, ...}, and their negations.
func testOf(expr *ast.Expr) (subject ast.Value, t test, ok bool) {
	var left *ast.Term
	switch terms := expr.Terms.(type) {
	case *ast.Term:
		left, t = terms, test{values: []ast.Value{ast.Boolean(false)}, negated: true}
	case []*ast.Term:
		if len(terms) != 3 {
			return nil, t, false
		}
		left = terms[1]
		set, isSet := terms[2].Value.(ast.Set)
		switch op := terms[0].String(); {
		case op == ast.Equal.Name || op == ast.NotEqual.Name:
			t = test{values: []ast.Value{terms[2].Value}, negated: op == ast.NotEqual.Name}
		case op == ast.Member.Name && isSet:
			set.Foreach(func(v *ast.Term) { t.values = append(t.values, v.Value) })
		default:
			return nil, t, false
		}
	default:
		return nil, t, false
	}
	for _, v := range t.values {
		if !ast.IsConstant(v) {
			return nil, t, false
		}
	}
	ref, ok := left.Value.(ast.Ref)
	if !ok || len(ref) < 2 {
		return nil, t, false
	}
	field, ok := ref[len(ref)-1].Value.(ast.String)
	t.field, t.negated = string(field), t.negated != expr.Negated
	return ref[:len(ref)-1], t, ok
}
