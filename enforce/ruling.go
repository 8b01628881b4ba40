package enforce

import (
	"errors"
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// The rules that are not in a pack.
const (
	ruleHalted      = "gatekeeper@1:halted"
	ruleSelf        = "gatekeeper@1:self-protection"
	ruleAmbiguous   = "gatekeeper@1:ambiguous-arguments"
	ruleComplex     = "gatekeeper@1:too-complex"
	ruleName        = "gatekeeper@1:name-too-long"
	ruleDenyList    = "gatekeeper@1:deny-list"
	ruleChanged     = "gatekeeper@1:tool-changed"
	ruleNotAllowed  = "gatekeeper@1:not-allowed"
	ruleApproval    = "gatekeeper@1:approval-required"
	ruleUnsaved     = "gatekeeper@1:no-checkpoint"
	ruleAsk         = "gatekeeper@1:ask-list"
	ruleCalls       = "gatekeeper@1:budget-calls"
	ruleCost        = "gatekeeper@1:budget-cost"
	ruleCaller      = "gatekeeper@1:budget-caller"
	ruleRate        = "gatekeeper@1:rate-limit"
	ruleRepeats     = "gatekeeper@1:repeated-failure"
	ruleOperator    = "gatekeeper@1:operator-denied"
	ruleLapsed      = "gatekeeper@1:approval-timeout"
	ruleQueue       = "gatekeeper@1:too-many-requests"
	ruleUnavailable = "gatekeeper@1:cannot-record"
)

// ownRules returns those of Gatekeeper's own rules whose violation may halt a run.
func ownRules() []string {
	return []string{
		ruleSelf, ruleAmbiguous, ruleComplex, ruleName, ruleDenyList, ruleChanged, ruleNotAllowed,
		ruleCalls, ruleCost, ruleCaller, ruleRate, ruleRepeats, ruleOperator, ruleLapsed, ruleQueue, ruleHost,
	}
}

const maxName = 1024 // bytes in a tool's name

// A finding is what a rule found, and in which step.
type finding struct {
	recorder.Finding
	step step
}

// A ruling is what the steps of a decision have found so far.
type ruling struct {
	step      step // the one being taken, or else the last
	input     rego.Input
	findings  []finding
	denied    bool
	firm      bool // denied in shadow mode too
	retry     bool // the denial will pass with time
	ambiguous bool
	approvers int  // how many must confirm
	packAsks  bool // more than the mode asks, so no grant will do
}

func (r *ruling) add(effect, rule, message string) {
	r.findings = append(r.findings, finding{recorder.Finding{Effect: effect, Rule: rule, Message: message}, r.step})
}

// recorded returns the findings as the journal holds them.
func (r *ruling) recorded() (findings []recorder.Finding) {
	for _, f := range r.findings {
		findings = append(findings, f.Finding)
	}
	return findings
}

func (r *ruling) deny(rule, format string, args ...any) {
	r.add("deny", rule, fmt.Sprintf(format, args...))
	r.denied = true
}

// refuse denies a call, in any mode and whatever else was found. That counts as step 1, whenever it comes to light.
func (r *ruling) refuse(rule, format string, args ...any) {
	*r = ruling{step: r.step, input: r.input, firm: true}
	r.deny(rule, format, args...)
	r.findings[0].step = stepProtection
}

// overrun turns the denials of a call that has run into overruns.
func (r *ruling) overrun() {
	for i, f := range r.findings {
		if f.Effect == "deny" {
			r.findings[i].Effect = "overrun"
		}
	}
}

func (r *ruling) refuseAmbiguous(err error) {
	r.refuse(ruleAmbiguous, "%v.", err)
	var ambiguous *rego.AmbiguousError
	r.ambiguous = errors.As(err, &ambiguous)
}

// bareRule turns pack@version:rule into pack:rule.
func bareRule(id string) string {
	pack, rule, _ := strings.Cut(id, ":")
	pack, _, _ = strings.Cut(pack, "@")
	return pack + ":" + rule
}
