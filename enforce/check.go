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
	// Parts say which rule of the mode's list covers what, if that list has patterns.
	Parts []Part `json:"parts,omitempty"`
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
//
// Of a call with a Sighting, it asks Facts.Under all that judging the call and its result
// would, so that a host can fetch the answers before it admits the call.
func (g *Gate) Check(_ context.Context, call *Call, state *recorder.State) Explanation {
	if state == nil {
		state = &recorder.State{}
	}
	t := trial{Decision: g.begin(call), gate: g, purpose: toExplain}
	t.bind(g.policy.Load())
	t.policy.askAhead(call.Sighting)
	t.ahead(stepPacks)
	now := state.Updated
	if now.IsZero() {
		now = t.arrived
	}
	t.enter(state, now)
	if err := t.through(stepBudgets); err != nil {
		t.deny(ruleUnavailable, "What the caller has spent cannot be read (%v).", err)
	}
	return t.explain()
}

func (t *trial) explain() Explanation {
	e := Explanation{
		Verdict: "allow", Rules: []string{}, Findings: append([]recorder.Finding{}, t.recorded()...), Steps: t.steps(),
		Facts: t.input.Facts, CostMicros: t.price, Rates: t.policy.ratesOf(t.call), Parts: t.explainParts(),
	}
	if t.denied {
		e.Verdict = "deny"
	} else if t.approvers > 0 {
		e.Verdict = "confirm"
	}
	for _, f := range t.findings {
		if f.Violation() || !t.denied && f.Effect != "exempt" {
			e.Rules = append(e.Rules, f.Rule)
		}
	}
	return e
}

// steps sorts the findings of steps 1 to 5 by the step that made them.
func (r *ruling) steps() []Step {
	steps := []Step{{Name: "self-protection"}, {Name: "deny list"}, {Name: "mode"}, {Name: "packs"}, {Name: "budgets"}}
	for _, f := range r.findings {
		s := &steps[f.step-stepProtection]
		s.Findings = append(s.Findings, f.Finding)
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
