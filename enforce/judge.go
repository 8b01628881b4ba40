package enforce

import (
	"cmp"
	"context"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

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
func (t *trial) protect() {
	p, c, in := t.policy, t.call, &t.input
	in.Method, in.Server, in.Tool, in.Args, in.Caller.ID = c.Method, c.Server, c.Tool, c.Args, c.Caller
	if c.Definition.distrusted() {
		in.Annotations = c.Definition.warnings()
	} else if c.Definition != nil {
		in.Annotations = c.Definition.Annotations
	}
	if len(c.Tool) > maxName {
		t.refuse(ruleName, "A tool's name may have at most %d bytes.", maxName)
		return
	}
	seen, err := p.sight(c)
	in.Facts = seen.Facts
	if err != nil {
		t.refuseAmbiguous(err)
	} else if seen.Target != "" {
		t.refuse(ruleSelf, "It is aimed at Gatekeeper itself (%s), which only an operator may use or change.", seen.Target)
	} else if facts.TooComplex(in.Facts) {
		t.refuse(ruleComplex, "This call is too large or too deeply nested to check. Split it into simpler calls.")
	}
}

func (t *trial) byPin() {
	c, hold := t.call, t.policy.HoldChanged
	switch def := c.Definition; {
	case t.denied || c.Method != MethodTool:
	case def == nil && hold && !c.NoToolList:
		t.deny(ruleChanged, "The server does not list this tool, so it cannot be checked against its pin.")
	case def.distrusted() && hold:
		t.deny(ruleChanged, "%s", def.doubt())
	case def.distrusted():
		t.add("warn", ruleChanged, def.doubt())
	}
}

func (t *trial) byPacks() {
	p, c := t.policy, t.call
	if p.readsRun {
		t.input.Run = p.runInput(t.state)
	}
	// A client that leaves must not turn a sound call into a violation.
	found, err := consult(context.Background(), p.engine.Judge, t.input, c.Definition)
	if err != nil {
		t.refuseAmbiguous(err)
	}
	for _, f := range found {
		f = p.exempted(f, c)
		t.add(f.Effect, f.Rule, f.Message)
		switch f.Effect {
		case "deny":
			t.denied = true
		case "confirm":
			t.approvers, t.packAsks = max(t.approvers, f.Approvers, 1), true
		}
	}
}

// exempted returns a finding as it counts for a call.
func (p *compiled) exempted(f rego.Finding, c *Call) rego.Finding {
	for i, e := range p.Exempt {
		if bareRule(e.Rule) == bareRule(f.Rule) && p.exempt[i].Permits(c.Server, c.Tool, c.onlyReads()) {
			return rego.Finding{Effect: "exempt", Rule: f.Rule, Message: e.Reason}
		}
	}
	return f
}

// free reports whether a call is outside the modes and the budgets.
func (c *Call) free() bool {
	return c.Method != MethodTool || c.Definition != nil && c.Definition.Bookkeeping
}

func (c *Call) name() string {
	return (&recorder.Call{Server: c.Server, Tool: cmp.Or(c.Alias, c.Tool)}).Name()
}
