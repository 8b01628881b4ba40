package rego

import "github.com/open-policy-agent/opa/v1/ast"

// A Target is something in a call that nobody vouches for. See docs/provenance.md.
type Target struct {
	// Kind is "address", "site", "account", "name" or "audience". Or it is "irreversible" or
	// "credential", for a call that does such a thing, and there is no Value.
	// Or it is "risk", and Value says, unquoted, what a command would lose.
	Kind   string `json:"kind"`
	Value  string `json:"value"`   // in quotes, with escapes for all but ASCII
	SeenIn string `json:"seen_in"` // the call in whose result it first appeared, or ""
}

func (*Target) fields() []string { return []string{"kind", "value", "seen_in"} }

func (t *Target) field(name string) ast.Value {
	switch name {
	case "kind":
		return ast.String(t.Kind)
	case "value":
		return ast.String(t.Value)
	case "seen_in":
		return ast.String(t.SeenIn)
	}
	return nil
}
