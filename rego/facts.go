package rego

import (
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"
)

// A record is an element of one of the lists in input.facts. Its field method
// returns nil for a name that it lacks.
type record interface {
	fields() []string
	field(name string) ast.Value
}

// A factList is a list of records in input.facts.
type factList struct {
	name    string
	element record
	costly  bool // it is there only for a rule that names it
}

func factLists() []factList {
	return []factList{
		{"paths", &Path{}, false}, {"commands", &Command{}, false}, {"hosts", &Host{}, false},
		{"risks", &Risk{}, true}, {"losses", loss(""), true}, {"unvouched", &Target{}, true},
	}
}

func (*Path) fields() []string {
	return []string{"typed", "resolved", "access", "zone", "credential", "program", "in_workspace", "recursive", "destructive", "dynamic"}
}

func (p *Path) field(name string) ast.Value {
	switch name {
	case "typed":
		return ast.String(p.Typed)
	case "resolved":
		return ast.String(p.Resolved)
	case "access":
		return ast.String(p.Access)
	case "zone":
		return ast.String(p.Zone)
	case "credential":
		return ast.String(p.Credential)
	case "program":
		return ast.String(p.Program)
	case "in_workspace":
		return ast.Boolean(p.InWorkspace)
	case "recursive":
		return ast.Boolean(p.Recursive)
	case "destructive":
		return ast.Boolean(p.Destructive)
	case "dynamic":
		return ast.Boolean(p.Dynamic)
	}
	return nil
}

func (*Command) fields() []string {
	return []string{"program", "args", "via", "effect", "branches", "dynamic"}
}

func (c *Command) field(name string) ast.Value {
	switch name {
	case "program":
		return ast.String(c.Program)
	case "args":
		return stringArray(c.Args)
	case "via":
		return stringArray(c.Via)
	case "effect":
		return ast.String(c.Effect)
	case "branches":
		return stringArray(c.Branches)
	case "dynamic":
		return ast.Boolean(c.Dynamic)
	}
	return nil
}

func (*Host) fields() []string {
	return []string{"name", "class", "scheme", "program", "port", "metadata"}
}

func (h *Host) field(name string) ast.Value {
	switch name {
	case "name":
		return ast.String(h.Name)
	case "class":
		return ast.String(h.Class)
	case "scheme":
		return ast.String(h.Scheme)
	case "program":
		return ast.String(h.Program)
	case "port":
		return ast.Number(strconv.Itoa(h.Port))
	case "metadata":
		return ast.Boolean(h.Metadata)
	}
	return nil
}

func (*Risk) fields() []string { return []string{"kind", "program", "via", "loses", "safer"} }

func (r *Risk) field(name string) ast.Value {
	switch name {
	case "kind":
		return ast.String(r.Kind)
	case "program":
		return ast.String(r.Program)
	case "via":
		return stringArray(r.Via)
	case "loses":
		return ast.String(r.Loses)
	case "safer":
		return ast.String(r.Safer)
	}
	return nil
}

// A loss is an element of input.facts.losses. See [Facts.Losses].
type loss string

func (loss) fields() []string { return []string{"message"} }

func (l loss) field(name string) ast.Value {
	if name != "message" {
		return nil
	}
	return ast.String(l)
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

func (f *Facts) empty() bool {
	return len(f.Paths)+len(f.Commands)+len(f.Hosts)+len(f.Risks)+len(f.Unvouched) == 0
}

// record returns element i of a list in input.facts, or nil past its end.
func (f *Facts) record(list string, i int) record {
	switch {
	case list == "paths" && i < len(f.Paths):
		return &f.Paths[i]
	case list == "commands" && i < len(f.Commands):
		return &f.Commands[i]
	case list == "hosts" && i < len(f.Hosts):
		return &f.Hosts[i]
	case list == "losses" && f.Losses != nil && i < len(f.Losses()):
		return loss(f.Losses()[i])
	case list == "risks" && i < len(f.Risks):
		return &f.Risks[i]
	case list == "unvouched" && i < len(f.Unvouched):
		return &f.Unvouched[i]
	}
	return nil
}
