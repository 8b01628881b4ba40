package rego

import "github.com/open-policy-agent/opa/v1/ast"

// A loss is an element of input.facts.losses. See [Facts.Losses].
type loss string

func (loss) fields() []string { return []string{"message"} }

func (l loss) field(name string) ast.Value {
	if name != "message" {
		return nil
	}
	return ast.String(l)
}
