package rego

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/open-policy-agent/opa/v1/ast"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
)

// field returns one of the top-level strings of input, or nil.
func (in *Input) field(name string) ast.Value {
	switch name {
	case "method":
		return ast.String(in.Method)
	case "server":
		return ast.String(in.Server)
	case "tool":
		return ast.String(in.Tool)
	}
	return nil
}

// document builds the parts of input that rules read, apart from args.
func (p *pack) document(in *Input, reads *need) ast.Object {
	doc := ast.NewObject()
	for _, name := range []string{"method", "server", "tool"} {
		if reads.at(name) != nil {
			put(doc, name, in.field(name))
		}
	}
	if need := reads.at("annotations"); need != nil {
		put(doc, "annotations", (&projection{}).document(in.Annotations, need))
	}
	if need := reads.at("result"); need != nil && in.Result != nil {
		put(doc, "result", (&projection{}).document(in.Result, need))
	}
	if need := reads.at("caller"); need != nil {
		caller := ast.NewObject(item("id", ast.String(in.Caller.ID)))
		if need.members["groups"] != nil || len(in.Groups) > 0 { // a rule that compares the whole caller decides as it did before there were groups
			put(caller, "groups", stringArray(in.Groups))
		}
		put(doc, "caller", caller)
	}
	if r := &in.Run; reads.at("run") != nil {
		run := ast.NewObject(item("id", ast.String(r.ID)), item("mode", ast.String(r.Mode)), item("labels", stringArray(r.Labels)))
		if reads.at("run").at("spend") != nil {
			put(run, "spend", ast.NewObject(
				item("calls", ast.Number(strconv.FormatUint(r.Calls, 10))),
				item("tokens", ast.Number(strconv.FormatUint(r.Tokens, 10))),
				item("cost", dollars(r.CostMicros)),
			))
		}
		put(doc, "run", run)
	}
	if need := reads.at("facts"); need != nil {
		facts := ast.NewObject()
		for _, list := range factLists() {
			if need.members[list.name] != nil || need.whole && !list.costly {
				put(facts, list.name, p.records(&in.Facts, list.name))
			}
		}
		if need.at("secrets") != nil {
			put(facts, "secrets", findSecrets(in.Args))
		}
		if need.at("result_secrets") != nil && in.Result != nil {
			put(facts, "result_secrets", findSecrets(in.Result))
		}
		put(doc, "facts", facts)
	}
	return doc
}

func (p *pack) records(f *Facts, list string) ast.Value {
	var terms []*ast.Term
	for r := f.record(list, 0); r != nil; r = f.record(list, len(terms)) {
		obj := ast.NewObject()
		for _, name := range r.fields() {
			put(obj, name, r.field(name))
		}
		if path, ok := r.(*Path); ok {
			var under []string
			for _, param := range p.pathParams {
				if f.Under != nil && slices.ContainsFunc(param.patterns, func(s string) bool { return f.Under(path.Resolved, s) }) {
					under = append(under, param.name)
				}
			}
			put(obj, "under", stringArray(under))
		}
		terms = append(terms, ast.NewTerm(obj))
	}
	return ast.NewArray(terms...)
}

// findSecrets lists each kind of secret once for each top-level argument.
func findSecrets(args []byte) ast.Value {
	found := ast.NewSet()
	c := jsonwalk.New(args)
	var walk func(arg, key string)
	walk = func(arg, key string) {
		switch c.Kind() {
		case '{':
			c.Object(func(member string) {
				if arg == "" {
					walk(member, member)
				} else {
					walk(arg, member)
				}
			})
		case '[':
			c.Array(func() { walk(arg, key) })
		case '"':
			for _, m := range secrets.FindValue(key, jsonwalk.Unquote(c.Raw())) {
				found.Add(ast.ObjectTerm(item("kind", ast.String(m.Kind)), item("arg", ast.String(arg))))
			}
		}
	}
	walk("", "")
	return found.Sorted()
}

// inputSchema is the JSON Schema that OPA checks a pack's use of input against.
func inputSchema() any {
	type schema = map[string]any
	object := func(properties schema) schema { return schema{"type": "object", "properties": properties} }
	array := func(items schema) schema { return schema{"type": "array", "items": items} }
	text, number := schema{"type": "string"}, schema{"type": "number"}
	secret := object(schema{"kind": text, "arg": text})
	facts := schema{"secrets": array(secret), "result_secrets": array(secret)}
	for _, list := range factLists() {
		properties := schema{}
		for _, name := range list.element.fields() {
			if kind := ast.ValueName(list.element.field(name)); kind == "array" {
				properties[name] = array(text)
			} else {
				properties[name] = schema{"type": kind}
			}
		}
		if list.name == "paths" {
			properties["under"] = array(text)
		}
		facts[list.name] = array(object(properties))
	}
	return object(schema{
		"method": text, "server": text, "tool": text, "args": schema{}, "annotations": schema{}, "result": schema{},
		"caller": object(schema{"id": text, "groups": array(text)}),
		"run": object(schema{
			"id": text, "mode": text, "labels": array(text),
			"spend": object(schema{"calls": number, "cost": number, "tokens": number}),
		}),
		"facts": object(facts),
	})
}

func dollars(micros uint64) ast.Number {
	s := fmt.Sprintf("%d.%06d", micros/1e6, micros%1e6)
	for s[len(s)-1] == '0' {
		s = s[:len(s)-1]
	}
	if s[len(s)-1] == '.' {
		s = s[:len(s)-1]
	}
	return ast.Number(s)
}

func stringArray(list []string) ast.Value {
	terms := make([]*ast.Term, len(list))
	for i, s := range list {
		terms[i] = ast.StringTerm(s)
	}
	return ast.NewArray(terms...)
}

func item(key string, v ast.Value) [2]*ast.Term { return ast.Item(ast.StringTerm(key), ast.NewTerm(v)) }

func put(obj ast.Object, key string, v ast.Value) { obj.Insert(ast.StringTerm(key), ast.NewTerm(v)) }
