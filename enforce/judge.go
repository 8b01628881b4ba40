package enforce

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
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
		ruleCalls, ruleCost, ruleCaller, ruleRate, ruleRepeats, ruleOperator, ruleLapsed, ruleQueue,
	}
}

const maxName = 1024 // bytes in a tool's name

// A ruling is what steps 1 to 5 of a decision have found so far. The first
// step that denies is the last to run.
type ruling struct {
	input     rego.Input
	findings  []recorder.Finding
	denied    bool
	firm      bool // denied in shadow mode too
	retry     bool // the denial will pass with time
	ambiguous bool
	approvers int  // how many must confirm
	packAsks  bool // a pack asks, so no grant will do
}

func (r *ruling) add(effect, rule, message string) {
	r.findings = append(r.findings, recorder.Finding{Effect: effect, Rule: rule, Message: message})
}

func (r *ruling) deny(rule, format string, args ...any) {
	r.add("deny", rule, fmt.Sprintf(format, args...))
	r.denied = true
}

// refuse denies a call, in any mode and whatever else was found.
func (r *ruling) refuse(rule, format string, args ...any) {
	*r = ruling{input: r.input, firm: true}
	r.deny(rule, format, args...)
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

// withoutRun takes the steps that need nothing of the run, and so no lock.
func (p *compiled) withoutRun(r *ruling, c *Call) {
	if p.protect(r, c); !r.denied {
		p.byName(r, c)
	}
	if !r.denied && !p.readsRun {
		p.byPacks(r, c)
	}
}

// withRun takes the remaining steps.
func (p *compiled) withRun(r *ruling, d *Decision, run *recorder.State, now time.Time) {
	if run.Halt != nil {
		r.refuse(ruleHalted, "%s", haltMessage(run.Halt))
	}
	if !r.denied && p.readsRun {
		r.input.Run = p.runInput(run)
		p.byPacks(r, d.call)
	}
	if !r.denied && !d.call.free() {
		p.byBudget(r, d, run, now)
	}
	if p.judgesResults {
		d.input = new(r.input)
	}
}

func (p *compiled) runInput(run *recorder.State) rego.Run {
	return rego.Run{
		ID: run.Run, Mode: string(p.Mode), Calls: run.Calls, CostMicros: run.CostMicros, Tokens: run.Tokens,
		Labels: slices.Clone(run.Labels),
	}
}

func haltMessage(h *recorder.Halt) string {
	switch {
	case h.Rule != "":
		return "The run was halted when it violated " + h.Rule + "."
	case h.Reason != "":
		return "An operator has halted the run: " + h.Reason
	}
	return "An operator has halted the run."
}

// protect fills in what rules see of a call, and refuses it if it is aimed at Gatekeeper or cannot be read.
func (p *compiled) protect(r *ruling, c *Call) {
	in := &r.input
	in.Method, in.Server, in.Tool, in.Args, in.Caller.ID = c.Method, c.Server, c.Tool, c.Args, c.Caller
	if c.Definition.distrusted() {
		in.Annotations = c.Definition.warnings()
	} else if c.Definition != nil {
		in.Annotations = c.Definition.Annotations
	}
	if len(c.Tool) > maxName {
		r.refuse(ruleName, "A tool's name may have at most %d bytes.", maxName)
		return
	}
	env := p.env
	if c.Dir != "" {
		env.Cwd = c.Dir
	}
	var err error
	if in.Facts, err = facts.Extract(env, c.Tool, c.Args); err != nil {
		r.refuseAmbiguous(err)
	} else if what, found := facts.Targets(in.Facts, p.Protect); found {
		r.refuse(ruleSelf, "It is aimed at Gatekeeper itself (%s), which only an operator may use or change.", what)
	} else if facts.TooComplex(in.Facts) {
		r.refuse(ruleComplex, "This call is too large or too deeply nested to check. Split it into simpler calls.")
	}
}

// byName takes the steps that need only the tool: the deny list, its pin and the mode.
func (p *compiled) byName(r *ruling, c *Call) {
	if c.Method != MethodTool {
		return
	}
	onlyReads := c.onlyReads()
	if i := slices.IndexFunc(p.deny, func(g glob) bool { return g.covers(c.Server, c.Tool, c.saidToRead()) }); i >= 0 {
		r.deny(ruleDenyList, "The tool is on the deny list (%s).", p.deny[i].text)
		return
	}
	switch def := c.Definition; {
	case def == nil && p.HoldChanged && c.Origin.Transport != "hook":
		r.deny(ruleChanged, "The server does not list this tool, so it cannot be checked against its pin.")
		return
	case !def.distrusted():
	case p.HoldChanged:
		r.deny(ruleChanged, "%s", def.doubt())
		return
	default:
		r.add("warn", ruleChanged, def.doubt())
	}
	switch {
	case c.free():
	case p.Mode == Restricted && !p.allow.permit(c.Server, c.Tool, onlyReads):
		r.deny(ruleNotAllowed, "Restricted mode permits only the tools on its allow list, and this one is not. An operator can add it with --allow.")
	case p.Mode == Approved && !p.skip.permit(c.Server, c.Tool, onlyReads):
		r.add("confirm", ruleApproval, "Approved mode asks an operator before each call.")
		r.approvers = 1
	}
}

func (p *compiled) byPacks(r *ruling, c *Call) {
	// A client that leaves must not turn a sound call into a violation.
	found, err := consult(context.Background(), p.engine.Judge, r.input, c.Definition)
	if err != nil {
		r.refuseAmbiguous(err)
	}
	for _, f := range found {
		f = p.exempted(f, c)
		r.add(f.Effect, f.Rule, f.Message)
		switch f.Effect {
		case "deny":
			r.denied = true
		case "confirm":
			r.approvers, r.packAsks = max(r.approvers, f.Approvers, 1), true
		}
	}
}

// exempted returns a finding as it counts for a call.
func (p *compiled) exempted(f rego.Finding, c *Call) rego.Finding {
	for i, e := range p.Exempt {
		if bareRule(e.Rule) == bareRule(f.Rule) && p.exempt[i].permits(c.Server, c.Tool, c.onlyReads()) {
			return rego.Finding{Effect: "exempt", Rule: f.Rule, Message: e.Reason}
		}
	}
	return f
}

// free reports whether a call is outside the modes and the budgets.
func (c *Call) free() bool {
	return c.Method != MethodTool || c.Definition != nil && c.Definition.Bookkeeping
}

func (c *Call) name() string { return (&recorder.Call{Server: c.Server, Tool: c.Tool}).Name() }
