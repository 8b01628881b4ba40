// Package rego loads policy packs and judges calls with them, on embedded OPA.
//
// Start with [Load], then call [Engine.Judge] for each call. Packs can only
// tighten a decision, and cannot reach the network, the environment or the
// disk. docs/packs.md describes what a pack holds and what its rules see.
package rego

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
)

// A Source says where a pack comes from.
type Source struct {
	// Ref is a built-in pack's name, a folder with pack.yaml, or one .rego file.
	Ref string
	// Params is a JSON object, or empty. Its members replace the defaults in
	// pack.yaml, and rules read the result as data.params.
	Params json.RawMessage
}

// A Pack describes a loaded pack.
type Pack struct {
	Name, Version, Kind string
	// Digest is the hex SHA-256 of the pack's decoded text and its parameters.
	// It does not depend on where the files lie or how they are encoded.
	Digest          string
	RequiresSignals []string
	Mappings        []Mapping
}

// A Mapping points from a rule to a clause of a framework.
type Mapping struct{ Rule, Framework, Ref string }

// A Finding is one rule's objection to a call.
type Finding struct {
	Effect  string // "deny", "confirm" or "warn"
	Rule    string // "pack@version:rule"
	Message string // with secrets masked
}

// An AmbiguousError reports two keys of one object in the arguments that differ
// only in case, where the policy reads that key. A server could use either.
type AmbiguousError struct{ Key, Other string }

func (e *AmbiguousError) Error() string {
	return fmt.Sprintf("the argument keys %q and %q differ only in case; send one of them", e.Key, e.Other)
}

// An Engine judges calls with a fixed set of packs. It is safe for concurrent use.
type Engine struct{ packs []*pack }

// Load reads and checks packs. An error gives the file, the line and the cause.
func Load(ctx context.Context, sources []Source) (*Engine, error) {
	e := &Engine{}
	for _, src := range sources {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		p, err := loadPack(src)
		if err != nil {
			return nil, err
		}
		switch i := slices.IndexFunc(e.packs, func(q *pack) bool { return q.Name == p.Name }); {
		case i < 0:
			e.packs = append(e.packs, p)
		case e.packs[i].Digest != p.Digest:
			return nil, fmt.Errorf("%s: a different pack named %q is already loaded; rename one, as rule ids must be unique", src.Ref, p.Name)
		}
	}
	return e, nil
}

// Packs describes the loaded packs, in the order of their sources.
func (e *Engine) Packs() []Pack {
	packs := make([]Pack, len(e.packs))
	for i, p := range e.packs {
		packs[i] = p.Pack
		packs[i].RequiresSignals = slices.Clone(p.RequiresSignals)
		packs[i].Mappings = slices.Clone(p.Mappings)
	}
	return packs
}

// Reads reports whether any rule may read a top-level field of input, such as
// "facts" or "annotations". If none does, the caller need not fill it in.
func (e *Engine) Reads(field string) bool {
	return slices.ContainsFunc(e.packs, func(p *pack) bool { return p.reads.at(field) != nil })
}

// Judge returns the findings of all packs on a call: denials first, then
// confirmations, then warnings, each sorted by rule and message. A rule that
// fails, or runs for more than a second or past the end of ctx, denies in its
// own name. The only error is an [*AmbiguousError].
func (e *Engine) Judge(ctx context.Context, in Input) ([]Finding, error) {
	var findings []Finding
	for _, p := range e.packs {
		found, err := p.judge(ctx, &in)
		if err != nil {
			return nil, err
		}
		findings = append(findings, found...)
	}
	slices.SortFunc(findings, compareFindings)
	return slices.Compact(findings), nil
}

func compareFindings(a, b Finding) int {
	return cmp.Or(
		cmp.Compare(slices.Index(effects(), a.Effect), slices.Index(effects(), b.Effect)),
		cmp.Compare(a.Rule, b.Rule),
		cmp.Compare(a.Message, b.Message),
	)
}

// effects returns the names of the rules that judge a call, strongest first.
func effects() []string { return []string{"deny", "confirm", "warn"} }
