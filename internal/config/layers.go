package config

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/rego"
)

// An override is one set of rules, and where it stands.
type override struct {
	from  string // "config", "server NAME", "group NAME", "caller NAME" or "flags"
	rules Rules
}

// A stack is overrides in the order in which they are laid over one another.
type stack struct {
	group     string
	overrides []override
}

// stacks returns a stack for each of a scope's groups that has rules, or else a single one.
func (f *File) stacks(scope Scope, flags Rules) (stacks []stack) {
	groups := slices.DeleteFunc(scope.groups(), func(name string) bool { return f.Groups[name].Policy == nil })
	if len(groups) == 0 {
		groups = []string{""}
	}
	for _, group := range groups {
		s := stack{group: group}
		add := func(from string, rules *Rules) {
			if rules != nil {
				s.overrides = append(s.overrides, override{from, *rules})
			}
		}
		add("config", &f.Rules)
		add("server "+scope.Server, f.Servers[scope.Server].Policy)
		add("group "+group, f.Groups[group].Policy)
		add("caller "+scope.Caller, f.Callers[scope.Caller].Policy)
		add("flags", &flags)
		stacks = append(stacks, s)
	}
	// The journal names the mode of the first.
	slices.SortStableFunc(stacks, func(a, b stack) int { return cmp.Compare(strictness(b.sum().Mode), strictness(a.sum().Mode)) })
	return stacks
}

func strictness(m Mode) int {
	return slices.Index([]enforce.Mode{enforce.Approved, enforce.Restricted}, enforce.Mode(m))
}

func (s stack) sum() Rules {
	r := s.overrides[0].rules
	for _, o := range s.overrides[1:] {
		r = r.over(o.rules)
	}
	return r
}

// Policy returns the policy of a scope: the mode's stock policy, under the config, the
// server's rules, a group's, the caller's, and the flags. With several groups a call must
// pass the policy that each gives. It must always pass what is required.
func (f *File) Policy(scope Scope, flags Rules) (p enforce.Policy, err error) {
	packDir := f.Resolve
	if flags.Packs != nil {
		packDir = absolute
	}
	for i, s := range f.stacks(scope, flags) {
		next, err := f.policyOf(s.sum(), packDir)
		if err != nil {
			return next, err
		}
		if i == 0 {
			p = next
		} else {
			tighten(&p, next, "group "+s.group)
		}
	}
	if !f.Admits(scope.Server, scope.groups()) {
		const refusal = "The server is limited to groups that this caller is not in. An operator can add it to one."
		p.Layers = append(p.Layers, enforce.Layer{Name: "servers." + scope.Server + ".groups", Required: true, Refusal: refusal})
	}
	required, err := f.RequiredLayers()
	p.Layers = append(p.Layers, required...)
	return p, err
}

// RequiredLayers returns the layers of the key required.
func (f *File) RequiredLayers() ([]enforce.Layer, error) {
	r := f.Required
	p := enforce.Policy{Deny: r.Deny, Ask: r.Ask}
	if err := setPacks(&p, r.Packs, f.Resolve); err != nil {
		return nil, f.Source.Errorf("required.packs", "required.%w", err)
	}
	layers := p.Layers
	if p.Layers = nil; len(p.Packs)+len(p.Deny)+len(p.Ask) > 0 {
		layers = slices.Insert(layers, 0, enforce.Layer{Name: "required", Required: true, Policy: p})
	}
	return layers, nil
}

// setPacks gives a policy its packs, and a layer with those on trial.
func setPacks(p *enforce.Policy, packs []Pack, resolve func(string) string) error {
	sources, err := Sources(packs, resolve)
	var tried []rego.Source
	for i, source := range sources { // there is one for each pack, or none
		if packs[i].Shadow {
			tried = append(tried, source)
		} else {
			p.Packs = append(p.Packs, source)
		}
	}
	if tried != nil {
		p.Layers = append(p.Layers, enforce.Layer{Name: "packs on trial", Policy: enforce.Policy{Packs: tried, Exempt: p.Exempt, Shadow: true}})
	}
	return err
}

// tighten makes p as strict as another group's policy. Its rules become a layer, and of two limits the lower holds.
func tighten(p *enforce.Policy, other enforce.Policy, name string) {
	p.Budget.Calls, p.Budget.CostMicros = lower(p.Budget.Calls, other.Budget.Calls), lower(p.Budget.CostMicros, other.Budget.CostMicros)
	p.Rates, p.CallerBudgets = union(p.Rates, other.Rates), union(p.CallerBudgets, other.CallerBudgets)
	for tool, price := range other.Prices {
		p.Prices[tool] = max(p.Prices[tool], price)
	}
	p.MaxRepeats = min(cmp.Or(p.MaxRepeats, other.MaxRepeats), cmp.Or(other.MaxRepeats, p.MaxRepeats))
	a, b := &p.Approval, other.Approval
	a.Timeout = min(cmp.Or(a.Timeout, enforce.DefaultTimeout), cmp.Or(b.Timeout, enforce.DefaultTimeout))
	a.Elicit, a.ByOthers = a.Elicit && b.Elicit, a.ByOthers || b.ByOthers
	p.ReviewNew = p.ReviewNew || other.ReviewNew
	p.HoldChanged, p.Undo, p.Shadow = p.HoldChanged || other.HoldChanged, p.Undo || other.Undo, p.Shadow && other.Shadow

	tried := other.Layers
	other.Shadow, other.HoldChanged, other.Layers = false, p.HoldChanged, nil
	p.Layers = slices.Concat(p.Layers, []enforce.Layer{{Name: name, Policy: other}}, tried)
}

// lower returns the lower of two limits, of which nil is none.
func lower(a, b *uint64) *uint64 {
	if a == nil || b != nil && *b < *a {
		return b
	}
	return a
}

func union[T comparable](a, b []T) []T {
	for _, item := range b {
		if !slices.Contains(a, item) {
			a = append(a, item)
		}
	}
	return a
}
