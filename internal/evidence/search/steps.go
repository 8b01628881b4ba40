package search

import (
	"cmp"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const ownRules = "gatekeeper@1:"

// A Step is what one part of a decision made of a call, as far as the call's record shows.
type Step struct {
	Name     string             `json:"name"`
	Outcome  string             `json:"outcome"` // "no objection", "noted", "asked", "approved", "stopped", "would stop" or "not reached"
	Note     string             `json:"note,omitempty"`
	Findings []recorder.Finding `json:"findings"`
}

// The steps, in the order of a decision.
const (
	stepGuard = iota
	stepDenyList
	stepMode
	stepPacks
	stepBudgets
	stepOperator
)

func stepOf(rule string) int {
	name, own := strings.CutPrefix(rule, ownRules)
	switch {
	case !own:
		return stepPacks
	case name == "deny-list", name == "tool-changed":
		return stepDenyList
	case name == "not-allowed", name == "approval-required", name == "ask-list":
		return stepMode
	case strings.HasPrefix(name, "budget-"), name == "rate-limit", name == "repeated-failure":
		return stepBudgets
	case name == "operator-denied", name == "approval-timeout", name == "too-many-requests":
		return stepOperator
	}
	return stepGuard
}

// steps sorts a call's findings into the steps of its decision. The policy may be nil.
func steps(d *Detail, policy *recorder.Policy) []Step {
	var list []Step
	for _, name := range []string{"Halt and self-protection", "Deny list and pins", "Mode", "Packs", "Budgets", "Operator"} {
		list = append(list, Step{Name: name, Findings: []recorder.Finding{}})
	}
	call := d.Record.Call
	for _, f := range call.Findings {
		step := &list[stepOf(f.Rule)]
		step.Findings = append(step.Findings, f)
	}
	if policy != nil {
		list[stepMode].Note = policy.Mode
		for _, pack := range policy.Packs {
			list[stepPacks].Note = strings.TrimPrefix(list[stepPacks].Note+", "+pack.Name, ", ")
		}
	}
	stopped := false
	for i := range list {
		if list[i].Outcome = outcome(list[i].Findings, call.Verdict.Runs()); stopped && len(list[i].Findings) == 0 {
			list[i].Outcome = "not reached"
		}
		stopped = stopped || slices.ContainsFunc(list[i].Findings, recorder.Finding.Violation)
	}
	switch operator := &list[stepOperator]; {
	case call.Verdict == recorder.Confirmed && call.Approval != nil:
		operator.Outcome, operator.Note = "approved", "by "+call.Approval.By+" ("+cmp.Or(call.Approval.Via, "a grant")+")"
	case call.Verdict == recorder.Pending, call.Verdict == recorder.Abandoned:
		operator.Outcome, operator.Note = "asked", "no answer had come"
	case len(operator.Findings) == 0:
		list = list[:stepOperator]
	}
	if d.Result != nil && len(d.Result.Findings) > 0 {
		list = append(list, Step{Name: "Result rules", Outcome: outcome(d.Result.Findings, false), Findings: d.Result.Findings})
	}
	return list
}

func outcome(findings []recorder.Finding, ran bool) string {
	has := func(effect string) bool {
		return slices.ContainsFunc(findings, func(f recorder.Finding) bool { return f.Effect == effect })
	}
	switch {
	case has("deny") && ran:
		return "would stop"
	case has("deny"), has("withhold"):
		return "stopped"
	case has("confirm"):
		return "asked"
	case len(findings) > 0:
		return "noted"
	}
	return "no objection"
}
