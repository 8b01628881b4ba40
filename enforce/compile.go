package enforce

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/enforce/internal/provenance"
	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
	"github.com/gatekeeper/gatekeeper/rego"
)

// maxRateCalls bounds a rate limit, as the run's state holds the time of each call in its window.
const maxRateCalls = 10_000

// A compiled is a Policy that is ready to judge. It never changes.
type compiled struct {
	Policy
	record recorder.Policy
	engine *rego.Engine
	env    facts.Env
	debts  *debts
	risks  *commands.Risks
	layers []layer

	provenance *provenance.Reader // nil without that pack

	allow, deny, ask, skip  *rules.Set
	rates, exempt           toolglob.List
	prices                  toolglob.List // most specific first
	readsRisks              bool
	readsRun, judgesResults bool
	needsDefinitions        bool
}

// compileAlone leaves out what involves the layers of a policy.
func compileAlone(ctx context.Context, p Policy, home string) (*compiled, error) {
	p.Mode, p.Content = cmp.Or(p.Mode, Autonomous), cmp.Or(p.Content, content.Hashes)
	p.Approval.Hold, p.Approval.Timeout = cmp.Or(p.Approval.Hold, DefaultHold), cmp.Or(p.Approval.Timeout, DefaultTimeout)
	p.Protect = append(slices.Clone(p.Protect), home)
	env := facts.Env{Workspace: p.Workspace, Protect: facts.Protect(p.Protect...), Names: new(facts.Names), Programs: new(commands.Catalog)}
	c := &compiled{Policy: p, env: env, debts: &debts{micros: map[string]uint64{}}}
	c.env.Home, _ = os.UserHomeDir() // without one, ~ names nothing
	var err error
	if c.env.Cwd, err = os.Getwd(); err != nil {
		return nil, fmt.Errorf("finding the working directory: %w", err)
	}
	c.env.Workspace = cmp.Or(c.env.Workspace, c.env.Cwd)
	if c.engine, err = rego.Load(ctx, p.Packs); err != nil {
		return nil, err
	}
	if err := cmp.Or(c.checkValues(), c.checkCallerBudgets(), c.loadRisks(), c.parseRules(), c.parseLists()); err != nil {
		return nil, err
	}
	c.readsRun, c.judgesResults = c.engine.Reads("run"), c.engine.JudgesResults()
	c.needsDefinitions = c.needsDefinitions || p.HoldChanged || p.Undo || c.engine.Reads("annotations") || c.engine.ResultReads("annotations") ||
		slices.Concat(c.rates, c.exempt, c.prices).UsesReadOnly()
	return c, c.loadProvenance()
}

func (p *compiled) checkValues() error {
	switch {
	case !slices.Contains([]Mode{Restricted, Approved, Autonomous}, p.Mode):
		return &FieldError{Field: "mode", Err: fmt.Errorf("%q is not restricted, approved or autonomous", p.Mode)}
	case !slices.Contains([]string{content.Hashes, content.Heads, content.Full}, p.Content):
		return &FieldError{Field: "record.content", Err: fmt.Errorf("%q is not hashes, heads or full", p.Content)}
	case p.Approval.Timeout < 0:
		return &FieldError{Field: "approval.timeout", Err: errors.New("it cannot be negative")}
	}
	for i, r := range p.Rates {
		if r.Calls < 1 || r.Calls > maxRateCalls || r.Seconds < 1 {
			return &FieldError{"rates", i, fmt.Errorf("a rate is 1 to %d calls in at least a second", maxRateCalls)}
		}
	}
	return nil
}

func (p *compiled) checkExemptions() error {
	for i, e := range p.Exempt {
		known := p.packRules()
		switch {
		case len(known) == 0:
			return &FieldError{"exempt", i, fmt.Errorf("there is no rule %q, as no pack is loaded", e.Rule)}
		case !slices.Contains(known, bareRule(e.Rule)):
			return &FieldError{"exempt", i, fmt.Errorf("no loaded pack has the rule %q; did you mean %q?", e.Rule, suggest.Nearest(e.Rule, known))}
		case strings.TrimSpace(e.Reason) == "":
			return &FieldError{"exempt", i, fmt.Errorf("the exemption from %s needs a reason", e.Rule)}
		}
	}
	for i, pattern := range p.HaltOn {
		known := append(p.packRules(), ownRules()...)
		if !slices.ContainsFunc(known, func(rule string) bool { return triggers(pattern, rule) }) {
			return &FieldError{"rollback.rules", i, fmt.Errorf("%q matches no rule; did you mean %q?", pattern, suggest.Nearest(pattern, known))}
		}
	}
	return nil
}

func triggers(pattern, rule string) bool {
	if rule == ruleComplex && triggers(pattern, "baseline:too-complex") { // the gate refuses it before that pack can
		return true
	}
	return pattern == "*" || toolglob.Match(bareRule(pattern), bareRule(rule))
}

func (p *compiled) parseLists() error {
	var rated, exempted []string
	for _, r := range p.Rates {
		rated = append(rated, r.Tools)
	}
	for _, e := range p.Exempt {
		exempted = append(exempted, e.Tools)
	}
	priced := slices.SortedFunc(maps.Keys(p.Prices), func(a, b string) int {
		wild := func(s string) int { return min(strings.IndexAny(s, "*?[{@")+1, 1) }
		return cmp.Or(cmp.Compare(wild(a), wild(b)), cmp.Compare(len(b), len(a)), cmp.Compare(a, b))
	})
	for _, list := range []struct {
		into  *toolglob.List
		field string
		texts []string
	}{
		{&p.rates, "rates", rated}, {&p.exempt, "exempt", exempted}, {&p.prices, "prices", priced},
	} {
		for i, text := range list.texts {
			g, err := toolglob.Parse(text)
			if err != nil {
				return &FieldError{list.field, i, err}
			}
			*list.into = append(*list.into, g)
		}
	}
	return nil
}

// beyondHeader is what a bundle's policy text cannot express. Members are left
// out at their defaults, so that a new setting does not change old digests.
type beyondHeader struct {
	Packs       []string          `json:"packs,omitempty"`
	Exempt      []Exemption       `json:"exempt,omitempty"`
	Prices      map[string]uint64 `json:"prices,omitempty"`
	Rates       []recorder.Rate   `json:"rates,omitempty"`
	MaxRepeats  int               `json:"max_repeats,omitzero"`
	HoldMS      int64             `json:"hold_ms,omitzero"`
	TimeoutMS   int64             `json:"timeout_ms,omitzero"`
	Skip        []string          `json:"skip,omitempty"`
	Elicit      bool              `json:"elicit,omitzero"`
	HoldChanged bool              `json:"hold_changed,omitzero"`
	ReviewNew   bool              `json:"review_new,omitzero"`
	HaltOn      []string          `json:"halt_on,omitempty"`
	Shadow      bool              `json:"shadow,omitzero"`
	Callers     []CallerBudget    `json:"caller_budgets,omitempty"`
	Undo        bool              `json:"undo,omitzero"`
	Ask         []string          `json:"ask,omitempty"`
	ByOthers    bool              `json:"by_others,omitzero"`
	Layers      []string          `json:"layers,omitempty"`
}

// describe works out the policy's digest, and its hash for a bundle's header.
func (p *compiled) describe() error {
	p.record = recorder.Policy{Mode: string(p.Mode), Shadow: p.Shadow, Content: p.Content, Budget: p.Budget}
	beyond := beyondHeader{
		Exempt: p.Exempt, Prices: p.Prices, Rates: p.Rates, MaxRepeats: p.MaxRepeats, Skip: p.Approval.Skip, Ask: p.Ask,
		Elicit: p.Approval.Elicit, HoldChanged: p.HoldChanged, ReviewNew: p.ReviewNew, HaltOn: p.HaltOn, Shadow: p.Shadow, Callers: p.CallerBudgets, Undo: p.Undo,
	}
	if p.Approval.Hold != DefaultHold || p.Approval.Timeout != DefaultTimeout {
		beyond.HoldMS, beyond.TimeoutMS = p.Approval.Hold.Milliseconds(), p.Approval.Timeout.Milliseconds()
	}
	for _, loaded := range p.engine.Packs() {
		pack := recorder.Pack{Name: loaded.Name, Version: loaded.Version, Kind: loaded.Kind, Digest: loaded.Digest, RequiresSignals: loaded.RequiresSignals}
		for _, m := range loaded.Mappings {
			pack.Mappings = append(pack.Mappings, recorder.Mapping(m))
		}
		p.record.Packs, beyond.Packs = append(p.record.Packs, pack), append(beyond.Packs, loaded.Digest)
	}
	beyond.ByOthers, beyond.Layers = p.Approval.ByOthers, p.describeLayers()
	more, err := json.Marshal(beyond, json.Deterministic(true))
	if err != nil {
		return err
	}
	whole, err := json.Marshal([]any{"gatekeeper policy v1", p.Mode, p.Allow, p.Deny, p.Budget, p.Content, string(more)})
	if err != nil {
		return err
	}
	p.record.Digest = recorder.Commit(whole).SHA256

	header := witness.Policy{
		Mode:  witness.Mode(slices.Index([]Mode{Restricted, Approved, Autonomous}, p.Mode)),
		Allow: p.Allow, Deny: p.Deny, MaxCalls: *cmp.Or(p.Budget.Calls, new(uint64)), MaxCostMicros: *cmp.Or(p.Budget.CostMicros, new(uint64)),
	}
	ambiguous := strings.ContainsAny(strings.Join(slices.Concat(p.Allow, p.Deny), ""), "+-|")
	if string(more) != "{}" || ambiguous || p.Budget.Calls == nil || p.Budget.CostMicros == nil {
		header.Extra = p.record.Digest
	}
	hash := header.Hash()
	p.record.Hash = hex.EncodeToString(hash[:])
	return nil
}
