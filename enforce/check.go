package enforce

import (
	"context"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// An Explanation is how a policy would decide a call.
type Explanation struct {
	Verdict  string             `json:"verdict"` // "allow", "deny" or "confirm"
	Rules    []string           `json:"rules"`   // those that deny it, or else those that ask or warn
	Findings []recorder.Finding `json:"findings"`
	Steps    []Step             `json:"steps"`
	Facts    rego.Facts         `json:"facts"`
	// CostMicros is the call's price, and Rates are the limits that it would count against.
	CostMicros uint64          `json:"cost_micros"`
	Rates      []recorder.Rate `json:"rates,omitempty"`
}

// A Step is one step of a decision.
type Step struct {
	Name     string             `json:"step"`
	Outcome  string             `json:"outcome"` // "pass", "deny", "confirm" or "not reached"
	Findings []recorder.Finding `json:"findings,omitempty"`
}

// Check says how a call would be decided in a run with some state, at the time
// of its last record, or in a new run if state is nil. It records nothing, and
// takes no notice of shadow mode. What the caller has spent in other runs counts
// only in a new run, as the store knows it only for the present.
func (g *Gate) Check(_ context.Context, call *Call, state *recorder.State) Explanation {
	if state == nil {
		state = &recorder.State{}
	}
	d := g.begin(call)
	d.bind(g.policy.Load())
	var r ruling
	d.policy.withoutRun(&r, d.call)
	d.policy.withRun(&r, d, state, state.Updated)
	if state.Updated.IsZero() {
		if err := d.policy.byCaller(g.store, &r, d, g.store.Now()); err != nil {
			r.deny(ruleUnavailable, "What the caller has spent cannot be read (%v).", err)
		}
	} else if !r.denied && !d.call.free() {
		new(ledger).judge(&r, d.policy.CallerBudgets, d.price, state.Updated)
	}

	e := Explanation{
		Verdict: "allow", Rules: []string{}, Findings: append([]recorder.Finding{}, r.findings...), Steps: stepsOf(r.findings),
		Facts: r.input.Facts, CostMicros: d.price, Rates: d.policy.ratesOf(d.call),
	}
	if r.denied {
		e.Verdict = "deny"
	} else if r.approvers > 0 {
		e.Verdict = "confirm"
	}
	for _, f := range r.findings {
		if f.Violation() || !r.denied && f.Effect != "exempt" {
			e.Rules = append(e.Rules, f.Rule)
		}
	}
	return e
}

func stepsOf(findings []recorder.Finding) []Step {
	steps := []Step{{Name: "self-protection"}, {Name: "deny list"}, {Name: "mode"}, {Name: "packs"}, {Name: "budgets"}}
	for _, f := range findings {
		i := 3
		switch f.Rule {
		case ruleHalted, ruleSelf, ruleName, ruleAmbiguous, ruleComplex:
			i = 0
		case ruleDenyList, ruleChanged:
			i = 1
		case ruleNotAllowed, ruleApproval:
			i = 2
		case ruleCalls, ruleCost, ruleCaller, ruleRate, ruleRepeats, ruleUnavailable:
			i = 4
		}
		steps[i].Findings = append(steps[i].Findings, f)
	}
	otherwise := "pass"
	for i := range steps {
		steps[i].Outcome = otherwise
		for _, f := range steps[i].Findings {
			if f.Effect == "deny" {
				steps[i].Outcome, otherwise = "deny", "not reached"
			} else if f.Effect == "confirm" && steps[i].Outcome != "deny" {
				steps[i].Outcome = "confirm"
			}
		}
	}
	return steps
}
