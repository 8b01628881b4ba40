// Package lint judges a finished run with the lint rules of packs. [Load] them
// once, and call [Linter.Lint] for each task. docs/lint.md describes their input.
package lint

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/signals"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// RuleCompleteness is the rule of a finding on a signal that a pack requires.
const RuleCompleteness = "gatekeeper@1:completeness"

const defaultMaxRework = 0.3

// A Severity is [Info], [Warning] or [Error].
type Severity = config.Severity

// The severities, lowest first.
const (
	Info    Severity = "info"
	Warning Severity = "warning"
	Error   Severity = "error"
)

// ParseSeverity reads a severity as people type it.
func ParseSeverity(text string) (s Severity, err error) {
	err = s.UnmarshalText([]byte(text))
	return s, err
}

func rank(s Severity) int { return slices.Index([]Severity{Info, Warning, Error}, s) }

// A Finding is what a rule has against a run.
type Finding struct {
	Rule     string   `json:"rule"` // pack@version:rule
	Severity Severity `json:"severity"`
	Message  string   `json:"message"`
}

// A Gap is a check that lacks its data. It is neither a finding nor a pass.
type Gap struct {
	Rule   string `json:"rule"`
	Reason string `json:"reason"`
}

// A Check is the verdict of one rule.
type Check struct {
	Rule   string `json:"rule"`
	Status string `json:"status"` // "pass", "gap", "off", or the severity of its worst finding
	Detail string `json:"detail,omitempty"`
}

// A Result is what the packs make of one task.
type Result struct {
	Target   string                  `json:"target"`
	Run      string                  `json:"run"`
	Proof    evidence.Proof          `json:"verified_by"`
	Shadow   bool                    `json:"shadow"`
	Notes    []string                `json:"notes"`
	Checks   []Check                 `json:"checks"`
	Findings []Finding               `json:"findings"`
	Gaps     []Gap                   `json:"harness_gaps"`
	Closure  *evidence.ClosureReport `json:"closure"`
}

// Failing returns the findings at or above a severity.
func (r *Result) Failing(threshold Severity) []Finding {
	return slices.DeleteFunc(slices.Clone(r.Findings), func(f Finding) bool { return rank(f.Severity) < rank(threshold) })
}

// A Linter holds packs and settings. It is safe for concurrent use.
type Linter struct {
	engine   *rego.Engine
	settings config.Lint
	parser   *enforce.Gate // has no rules: it reads arguments as a live gate does
}

// Sources returns the packs that flags name, or else the config's, or else cicd-starter.
func Sources(cfg *config.File, flags []string) ([]rego.Source, error) {
	packs, resolve := cfg.Lint.Packs, cfg.Resolve
	if len(flags) > 0 {
		packs, resolve = nil, filepath.Clean
		for _, ref := range flags {
			packs = append(packs, config.Pack{Use: ref})
		}
	} else if packs == nil {
		packs = []config.Pack{{Use: "cicd-starter"}}
	}
	return config.Sources(packs, resolve)
}

// Load reads packs, and checks their signals against the registry.
func Load(ctx context.Context, sources []rego.Source, settings config.Lint) (*Linter, error) {
	engine, err := rego.Load(ctx, sources)
	if err != nil {
		return nil, err
	}
	for _, p := range engine.Packs() {
		for _, name := range p.RequiresSignals {
			if err := signals.Check(name); err != nil {
				return nil, fmt.Errorf("pack %s: requires_signals: %w", p.Name, err)
			}
		}
	}
	settings.MaxRework = cmp.Or(settings.MaxRework, new(defaultMaxRework))
	if !(*settings.MaxRework >= 0 && *settings.MaxRework <= 1000) {
		return nil, errors.New("lint.max_rework must be a share of the changed lines, such as 0.3")
	}
	store, err := recorder.OpenStore(recorder.Options{Home: filepath.Join(os.TempDir(), "gatekeeper-unused")}) // never written
	if err != nil {
		return nil, err
	}
	parser, err := enforce.New(ctx, store, enforce.Policy{Mode: enforce.Autonomous}, enforce.Events{})
	return &Linter{engine, settings, parser}, err
}

// Packs describes the loaded packs.
func (l *Linter) Packs() []rego.Pack { return l.engine.Packs() }

// Lint judges a task.
func (l *Linter) Lint(ctx context.Context, t *evidence.Task) (*Result, error) {
	var packs []recorder.Pack
	for _, p := range l.Packs() {
		packs = append(packs, recorder.Pack{Name: p.Name, Version: p.Version, Kind: p.Kind, Digest: p.Digest, RequiresSignals: p.RequiresSignals})
	}
	closure, err := t.Closure(packs)
	if err != nil {
		return nil, err
	}
	input, err := l.input(ctx, t, closure)
	if err != nil {
		return nil, err
	}
	said, err := l.engine.Lint(ctx, input)
	if err != nil {
		return nil, err
	}
	d, err := t.Detail()
	if err != nil {
		return nil, err
	}
	r := &Result{t.Target, t.Run(), t.Proof, t.Shadow(), t.Notes(), []Check{}, []Finding{}, []Gap{}, closure}
	l.sort(r, slices.Concat(said, violated(packs, d.Violations), incomplete(closure.Completeness)))
	return r, nil
}

// violated returns what the packs' own rules refused while the run was going.
func violated(packs []recorder.Pack, violations []recorder.Violation) (findings []rego.Finding) {
	seen := map[rego.Finding]bool{}
	for _, v := range violations {
		f := rego.Finding{Rule: v.Rule, Severity: "error", Message: v.Tool + ": " + v.Message}
		if !seen[f] && slices.ContainsFunc(packs, func(p recorder.Pack) bool { return strings.HasPrefix(v.Rule, p.Name+"@") }) {
			seen[f], findings = true, append(findings, f)
		}
	}
	return findings
}

func incomplete(c evidence.Completeness) (findings []rego.Finding) {
	for _, name := range c.Unknown {
		findings = append(findings, rego.Finding{Rule: RuleCompleteness, Severity: "warn", Message: "A pack requires the signal " + name + ", which was not recorded."})
	}
	for _, name := range c.Redacted {
		findings = append(findings, rego.Finding{Rule: RuleCompleteness, Severity: "info", Message: "A pack requires the signal " + name + ", which is held only as a hash."})
	}
	return findings
}

// sort tells findings from gaps and from rules that are off, and gives each rule its verdict.
func (l *Linter) sort(r *Result, said []rego.Finding) {
	checks := map[string]Check{RuleCompleteness: {RuleCompleteness, "pass", ""}}
	for _, rule := range l.lintRules() {
		checks[rule] = Check{rule, "pass", ""}
	}
	order := []string{"pass", "off", "info", "gap", "warning", "error"}
	for _, f := range said {
		severity, _ := ParseSeverity(f.Severity) // the engine has checked it
		c := Check{f.Rule, string(severity), f.Message}
		if l.skips(f.Rule) {
			c.Status = "off"
		} else if reason, found := strings.CutPrefix(f.Message, "gap: "); found && severity == Info {
			c, r.Gaps = Check{f.Rule, "gap", reason}, append(r.Gaps, Gap{f.Rule, reason})
		} else if reason, found := strings.CutPrefix(f.Message, "off: "); found && severity == Info {
			c = Check{f.Rule, "off", reason}
		} else {
			r.Findings = append(r.Findings, Finding{f.Rule, severity, f.Message})
		}
		if slices.Index(order, c.Status) > slices.Index(order, checks[f.Rule].Status) {
			checks[f.Rule] = c
		}
	}
	for _, rule := range slices.Sorted(maps.Keys(checks)) {
		if l.skips(rule) {
			checks[rule] = Check{rule, "off", "lint.skip names it"}
		}
		r.Checks = append(r.Checks, checks[rule])
	}
	slices.SortStableFunc(r.Findings, func(a, b Finding) int { return rank(b.Severity) - rank(a.Severity) })
}

// lintRules returns the rules that pack.yaml describes in packs of kind "lint".
// In other packs, a rule that says nothing may be one that judges calls.
func (l *Linter) lintRules() (rules []string) {
	for _, p := range l.Packs() {
		for id := range p.Descriptions {
			if p.Kind == "lint" {
				rules = append(rules, p.Name+"@"+p.Version+":"+id)
			}
		}
	}
	return rules
}

func (l *Linter) skips(rule string) bool {
	return slices.ContainsFunc(l.settings.Skip, func(name string) bool { return evidence.RuleIs(rule, name) })
}

// A Rule describes a rule of a loaded pack.
type Rule struct {
	ID          string // pack@version:rule
	Description string
	Pack        rego.Pack
	Mappings    []rego.Mapping
}

// Rule finds a rule by its id, as PACK:RULE, or by its name alone.
func (l *Linter) Rule(name string) (Rule, error) {
	if evidence.RuleIs(RuleCompleteness, name) {
		return Rule{ID: RuleCompleteness, Description: "The evidence holds each signal that a pack requires."}, nil
	}
	known := l.engine.Rules()
	for _, p := range l.Packs() {
		for _, short := range known {
			id, inPack := strings.CutPrefix(short, p.Name+":")
			if full := p.Name + "@" + p.Version + ":" + id; inPack && evidence.RuleIs(full, name) {
				return Rule{full, p.Descriptions[id], p, slices.DeleteFunc(p.Mappings, func(m rego.Mapping) bool { return m.Rule != id })}, nil
			}
		}
	}
	return Rule{}, fmt.Errorf("no loaded pack has a rule %q; did you mean %q? --pack loads other packs", name, suggest.Nearest(name, append(known, "closure.score")))
}
