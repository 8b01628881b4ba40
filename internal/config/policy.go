package config

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Rules are the keys of a policy. They stand at the top of a config, and can be
// given again for a server, a group, a caller and by flags. What is not given is nil or empty.
type Rules struct {
	Mode       Mode               `yaml:"mode"`
	Allow      []string           `yaml:"allow"`
	Deny       []string           `yaml:"deny"`
	Ask        []string           `yaml:"ask"`
	Packs      []Pack             `yaml:"packs"`
	Exempt     []exemption        `yaml:"exempt"`
	Budget     Budget             `yaml:"budget"`
	PerCaller  []callerBudget     `yaml:"caller_budgets"`
	Prices     map[string]Dollars `yaml:"prices"`
	Rates      []rate             `yaml:"rates"`
	MaxRepeats *int               `yaml:"max_repeats"`
	Approval   approval           `yaml:"approval"`
	Pins       pinning            `yaml:"pins"`
	Shadow     *bool              `yaml:"shadow"`
	Undo       undoing            `yaml:"undo"`
}

// A Pack is a built-in pack's name or a path, with its parameters.
type Pack struct {
	Use    string          `yaml:"use"`
	Params json.RawMessage `yaml:"params"`
	Shadow bool            `yaml:"shadow"` // it is on trial
}

// SetShorthand lets a pack without parameters be written as its name.
func (p *Pack) SetShorthand(text string) error { p.Use = text; return nil }

// A Budget limits a run.
type Budget struct {
	Calls *CallLimit `yaml:"calls"`
	Cost  *CostLimit `yaml:"cost"`
}

// SetShorthand lets a budget without limits be written as "unlimited".
func (b *Budget) SetShorthand(text string) error {
	if !strings.EqualFold(text, "unlimited") {
		return fmt.Errorf("%q is not a budget; write unlimited, or limits such as {calls: 200, cost: 0.10}", text)
	}
	b.Calls, b.Cost = &CallLimit{}, &CostLimit{}
	return nil
}

type exemption struct {
	Rule   string `yaml:"rule"`
	Tool   string `yaml:"tool"`
	Server string `yaml:"server"`
	Reason string `yaml:"reason"`
}

type rate struct {
	Tool  string   `yaml:"tool"`
	Calls int      `yaml:"calls"`
	Per   Duration `yaml:"per"`
}

type approval struct {
	Hold     *Duration `yaml:"hold"`
	Timeout  Duration  `yaml:"timeout"`
	Skip     []string  `yaml:"skip"`
	Elicit   *bool     `yaml:"elicit"`
	ByOthers bool      `yaml:"by_others"`
}

// over returns the rules that hold where top is given as well. Top wins,
// except that denials, questions and rate limits add up: a later layer cannot drop one unseen.
func (r Rules) over(top Rules) Rules {
	r.Mode, r.Pins = cmp.Or(top.Mode, r.Mode), cmp.Or(top.Pins, r.Pins)
	r.Allow, r.Packs, r.Exempt = given(top.Allow, r.Allow), given(top.Packs, r.Packs), given(top.Exempt, r.Exempt)
	if top.Deny != nil {
		r.Deny = append(append([]string{}, r.Deny...), top.Deny...)
	}
	r.Ask = slices.Concat(r.Ask, top.Ask)
	r.Rates, r.PerCaller = slices.Concat(r.Rates, top.Rates), given(top.PerCaller, r.PerCaller)
	r.Budget = Budget{cmp.Or(top.Budget.Calls, r.Budget.Calls), cmp.Or(top.Budget.Cost, r.Budget.Cost)}
	if top.Prices != nil {
		r.Prices = top.Prices
	}
	r.MaxRepeats, r.Shadow = cmp.Or(top.MaxRepeats, r.MaxRepeats), cmp.Or(top.Shadow, r.Shadow)
	r.Undo = cmp.Or(top.Undo, r.Undo)
	a, b := top.Approval, r.Approval
	r.Approval = approval{cmp.Or(a.Hold, b.Hold), cmp.Or(a.Timeout, b.Timeout), given(a.Skip, b.Skip), cmp.Or(a.Elicit, b.Elicit), a.ByOthers || b.ByOthers}
	return r
}

func given[T any](top, below []T) []T {
	if top != nil {
		return top
	}
	return below
}

// policyOf returns the mode's stock policy under some rules. packDir makes a pack's path absolute.
func (f *File) policyOf(r Rules, packDir func(string) string) (enforce.Policy, error) {
	p := enforce.Policy{Mode: enforce.Autonomous}
	if r.Mode != "" {
		p = enforce.Stock(enforce.Mode(r.Mode))
	}
	r.setLists(&p)
	r.setLimits(&p)
	p.Content, p.Workspace = string(f.Record.Content), f.Resolve(f.Workspace)
	if info, err := os.Stat(p.Workspace); p.Workspace != "" && (err != nil || !info.IsDir()) {
		return p, f.Source.Errorf("workspace", "workspace: %s is not a folder", p.Workspace)
	}
	for i, e := range r.Exempt {
		if e.Tool == "" && e.Server == "" {
			return p, f.Source.Errorf(fmt.Sprint("exempt.", i), "exempt: say which tool or server is exempt from %s", e.Rule)
		}
		tools := cmp.Or(e.Tool, "*")
		if e.Server != "" {
			tools = e.Server + "/" + tools
		}
		p.Exempt = append(p.Exempt, enforce.Exemption{Rule: e.Rule, Tools: tools, Reason: e.Reason})
	}
	err := setPacks(&p, given(r.Packs, []Pack{{Use: "baseline"}}), packDir)
	return p, f.Locate(err)
}

func (r Rules) setLists(p *enforce.Policy) {
	if r.Allow != nil {
		// Naming a tool is meant to allow it, even if the mode denies it by default.
		p.Allow, p.Deny = r.Allow, slices.DeleteFunc(p.Deny, func(tool string) bool {
			return slices.ContainsFunc(r.Allow, func(glob string) bool { return strings.EqualFold(glob[strings.IndexByte(glob, '/')+1:], tool) }) ||
				patternsReach(r.Allow, tool)
		})
	}
	if r.Deny != nil && len(r.Deny) == 0 {
		p.Deny = nil
	}
	stock := slices.DeleteFunc(p.Deny, func(tool string) bool { return slices.Contains(r.Deny, tool) })
	p.Deny = slices.Concat(r.Deny, stock) // the given ones first, so that an index leads to its line
	p.Ask = r.Ask
	p.Approval = enforce.Approval{Timeout: time.Duration(r.Approval.Timeout), Skip: r.Approval.Skip, Elicit: value(r.Approval.Elicit)}
	p.Approval.ByOthers = r.Approval.ByOthers
	if r.Approval.Hold != nil {
		p.Approval.Hold = cmp.Or(time.Duration(*r.Approval.Hold), -time.Millisecond)
	}
	p.HoldChanged, p.ReviewNew = r.Pins == "hold" || r.Pins == "review", r.Pins == "review"
	p.Shadow = value(r.Shadow)
	p.Undo = r.Undo == "on"
}

func (r Rules) setLimits(p *enforce.Policy) {
	if r.Budget.Calls != nil {
		p.Budget.Calls = r.Budget.Calls.Max
	}
	if r.Budget.Cost != nil {
		p.Budget.CostMicros = r.Budget.Cost.Max
	}
	p.Prices = map[string]uint64{}
	for tool, price := range r.Prices {
		p.Prices[tool] = uint64(price)
	}
	for _, rate := range r.Rates {
		p.Rates = append(p.Rates, recorder.Rate{Tools: rate.Tool, Calls: rate.Calls, Seconds: int64(time.Duration(rate.Per) / time.Second)})
	}
	for _, b := range r.PerCaller {
		p.CallerBudgets = append(p.CallerBudgets, b.policy())
	}
	p.MaxRepeats = value(r.MaxRepeats)
}

func value[T any](p *T) (v T) {
	if p != nil {
		v = *p
	}
	return v
}

func absolute(path string) string {
	if abs, err := filepath.Abs(path); err == nil {
		return abs
	}
	return path
}

// Sources returns where packs come from. resolve makes a path absolute. A bare
// word is a built-in pack if there is one of that name.
func Sources(packs []Pack, resolve func(string) string) (sources []rego.Source, err error) {
	for i, p := range packs {
		ref := p.Use
		switch {
		case ref == "":
			return nil, &enforce.FieldError{Field: "packs", Index: i, Err: errors.New("a pack needs a name or a path, as in {use: egress, params: {...}}")}
		case strings.EqualFold(ref, "none") && len(packs) > 1:
			return nil, &enforce.FieldError{Field: "packs", Index: i, Err: errors.New(`"none" cannot stand beside other packs`)}
		case strings.EqualFold(ref, "none"):
			continue
		case !slices.Contains(rego.BuiltIn(), strings.ToLower(ref)):
			ref = resolve(ref)
		}
		sources = append(sources, rego.Source{Ref: ref, Params: p.Params})
	}
	return sources, nil
}

// Locate adds the file and the line to an error about a part of the policy.
func (f *File) Locate(err error) error {
	var field *enforce.FieldError
	if !errors.As(err, &field) {
		return err
	}
	return f.Source.Errorf(fmt.Sprint(field.Field, ".", field.Index), "%w", err)
}
