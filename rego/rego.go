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
	"errors"
	"fmt"
	"maps"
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
	// Params is the JSON object that rules see as data.params.
	Params json.RawMessage
	// Descriptions has a line for each rule under "rules" in pack.yaml.
	Descriptions map[string]string
	// Programs has the text of the pack's .programs files, by path.
	Programs map[string]string
}

// A Mapping points from a rule to a clause of a framework.
type Mapping struct{ Rule, Framework, Ref string }

// A Finding is what one rule has to say about a call, a result or a run.
type Finding struct {
	// Effect is "deny", "confirm" or "warn" for a call, "withhold", "redact" or
	// "label" for a result, and "lint" for a run.
	Effect  string
	Rule    string // "pack@version:rule"
	Message string // with secrets masked

	Approvers int    // of "confirm": how many people must approve; 0 if the rule does not say
	Label     string // of "label": what to mark the run with
	Severity  string // of "lint": "info", "warn" or "error"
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
		packs[i].Params = slices.Clone(p.Params)
		packs[i].Programs = maps.Clone(p.Programs)
		packs[i].Descriptions = maps.Clone(p.Descriptions)
	}
	return packs
}

// Rules returns the sorted ids, as "pack:rule", that are written as constants
// in a rule or listed in a pack.yaml.
func (e *Engine) Rules() []string {
	var ids []string
	for _, p := range e.packs {
		for _, r := range p.rules {
			ids = append(ids, p.Name+":"+r.id)
		}
		for id := range p.Descriptions {
			ids = append(ids, p.Name+":"+id)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// Reads reports whether any call rule may read a top-level field of input, such
// as "facts" or "annotations". If none does, the caller need not fill it in.
// It also answers for "facts.risks", which a rule reads only by naming it.
func (e *Engine) Reads(field string) bool { return e.reads(onCall, field) }

// ResultReads is like [Engine.Reads] for result rules.
func (e *Engine) ResultReads(field string) bool { return e.reads(onResult, field) }

func (e *Engine) reads(s stage, field string) bool {
	return slices.ContainsFunc(e.packs, func(p *pack) bool {
		facts := p.reads[s].at("facts")
		return p.reads[s].at(field) != nil ||
			field == "facts.risks" && facts != nil && facts.members["risks"] != nil ||
			field == "args" && facts.at("secrets") != nil ||
			field == "result" && s == onResult && facts.at("result_secrets") != nil
	})
}

// JudgesResults reports whether any pack has a result rule.
func (e *Engine) JudgesResults() bool {
	return slices.ContainsFunc(e.packs, func(p *pack) bool { return p.reads[onResult] != nil })
}

// Judge returns the findings of all packs on a call: denials first, then
// confirmations, then warnings, each sorted by rule and message. A rule that
// fails, or runs for more than a second or past the end of ctx, denies in its
// own name. The only error is an [*AmbiguousError].
func (e *Engine) Judge(ctx context.Context, in Input) ([]Finding, error) {
	return e.judge(ctx, onCall, &in)
}

// JudgeResult is like [Engine.Judge] for in.Result. The order is "withhold",
// "redact" (mask the secrets in it), "label". A rule that fails withholds.
func (e *Engine) JudgeResult(ctx context.Context, in Input) ([]Finding, error) {
	return e.judge(ctx, onResult, &in)
}

func (e *Engine) judge(ctx context.Context, s stage, in *Input) ([]Finding, error) {
	var findings []Finding
	for _, p := range e.packs {
		found, err := p.judge(ctx, s, in)
		if err != nil {
			return nil, err
		}
		findings = append(findings, found...)
	}
	return sorted(findings), nil
}

// Lint returns the findings of all lint rules, whose whole input is the JSON
// document run. Their use of it is not checked at load. A rule that fails, or
// runs for more than 30 seconds, gives an error finding in its own name.
func (e *Engine) Lint(ctx context.Context, run json.RawMessage) ([]Finding, error) {
	if !json.Valid(run) {
		return nil, errors.New("the run to lint is not valid JSON")
	}
	var findings []Finding
	for _, p := range e.packs {
		if live := p.live(onRun, &Input{}); len(live) > 0 {
			found, _ := p.evaluate(ctx, live, (&projection{}).document(run, p.reads[onRun]))
			findings = append(findings, found...)
		}
	}
	return sorted(findings), ctx.Err()
}

func sorted(findings []Finding) []Finding {
	slices.SortFunc(findings, func(a, b Finding) int {
		return cmp.Or(
			cmp.Compare(slices.Index(effects(), a.Effect), slices.Index(effects(), b.Effect)),
			cmp.Compare(a.Rule, b.Rule), cmp.Compare(a.Message, b.Message),
			cmp.Compare(a.Label, b.Label), cmp.Compare(a.Severity, b.Severity), cmp.Compare(b.Approvers, a.Approvers),
		)
	})
	return slices.Compact(findings)
}

// effects returns the names of the rules that the engine runs, strongest first.
func effects() []string {
	return []string{"deny", "confirm", "warn", "withhold", "redact", "label", "lint"}
}

// A stage is what a rule judges.
type stage int

const (
	onCall stage = iota
	onResult
	onRun
	stages
)

func stageOf(effect string) stage {
	switch effect {
	case "withhold", "redact", "label":
		return onResult
	case "lint":
		return onRun
	}
	return onCall
}
