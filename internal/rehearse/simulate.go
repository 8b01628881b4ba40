package rehearse

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxChanges bounds the calls that a Simulation lists. It counts them all.
const maxChanges = 10_000

// A Simulation compares recorded decisions with those of another policy.
type Simulation struct {
	SchemaVersion int `json:"schema_version"`
	Runs          int `json:"runs"`
	Calls         int `json:"calls"`
	Same          int `json:"same"`
	Changed       int `json:"changed"`
	// Unjudged counts the calls whose decision depends on arguments or annotations that were not
	// recorded, and those that a limit in LeftOut denied.
	Unjudged int `json:"unjudged"`
	// LeftOut names the policy's limits that could not be tried, and so may deny more.
	LeftOut []string `json:"left_out"`
	Changes []Change `json:"changes"`
}

// A Change is a call that would be decided differently.
type Change struct {
	Run    string   `json:"run"`
	Seq    uint64   `json:"seq"`
	Tool   string   `json:"tool"`
	Before string   `json:"before"`
	After  string   `json:"after"`
	Rules  []string `json:"rules"`
}

// Simulate judges the recorded calls of some runs again, in order and with
// their budgets. It cannot know what the agent would have done after a
// different answer, nor which calls would have failed.
func (s *Stage) Simulate(ctx context.Context, store *recorder.Store, runs []string) (*Simulation, error) {
	sim := &Simulation{SchemaVersion: 1, Runs: len(runs), LeftOut: []string{}, Changes: []Change{}}
	for _, run := range runs {
		replay := &replay{
			Stage: s, sim: sim, state: recorder.State{Run: run},
			packs: map[string][]recorder.Pack{}, priced: map[string]uint64{},
		}
		for r, err := range store.Records(run, 0) {
			if err == nil {
				err = replay.add(ctx, r)
			}
			if err != nil {
				return nil, fmt.Errorf("run %q: %w", run, err)
			}
		}
	}
	return sim, nil
}

// A replay is one run under the new policy. Its state is the recorder's fold of
// the records that would have been written.
type replay struct {
	*Stage
	sim    *Simulation
	state  recorder.State
	packs  map[string][]recorder.Pack // of each recorded policy, by its digest
	priced map[string]uint64          // the new prices of the calls in flight
	mode   string                     // of the recorded policy
}

func (p *replay) add(ctx context.Context, r *recorder.Record) error {
	p.state.Updated = r.Time
	switch {
	case r.Open != nil:
		p.packs[r.Open.Policy.Digest], p.mode = r.Open.Policy.Packs, r.Open.Policy.Mode
	case r.Policy != nil:
		p.packs[r.Policy.Digest], p.mode = r.Policy.Packs, r.Policy.Mode
	case r.Resume != nil:
		p.state.Apply(r)
	case r.Call != nil && !has(r.Call.Findings, "halted", "caller-halted"):
		return p.addCall(ctx, r)
	case r.Result != nil:
		p.addResult(r)
	}
	return nil
}

// addResult folds in the cost and labels of a call that would have run. It leaves
// out the status, as [replay.byHistory] stands in for repeated failures.
func (p *replay) addResult(r *recorder.Record) {
	price, ran := p.priced[r.Result.Call]
	if !ran {
		return
	}
	delete(p.priced, r.Result.Call)
	result := &recorder.Result{Call: r.Result.Call, Labels: r.Result.Labels}
	if r.Result.CostMicros != r.Result.Reserved { // the result reported its cost
		result.CostMicros, result.Reserved = r.Result.CostMicros, price
	}
	p.state.Apply(&recorder.Record{Time: r.Time, Result: result})
}

func (p *replay) addCall(ctx context.Context, r *recorder.Record) error {
	c := r.Call
	tool := p.Tool(c.Server, policyTool(c))
	if p.reachOf(c) != 0 {
		tool = &enforce.Tool{Name: c.Tool, Bookkeeping: true}
	}
	e, judged, err := p.judge(ctx, r, cmp.Or(tool, hinted(c.Tool, false)))
	if err == nil && judged && tool == nil && c.Server != "" {
		// It was never listed, so it is judged only if its annotations would not matter.
		var other enforce.Explanation
		other, judged, err = p.judge(ctx, r, hinted(c.Tool, true))
		judged = judged && other.Verdict == e.Verdict
	}
	if err != nil {
		return err
	}
	if judged && e.Verdict != "deny" && !c.Free {
		judged = p.byHistory(&e, r)
	}
	// Only taking a checkpoint shows what it cannot save, so the record stands in for that.
	if e.Verdict == "allow" && has(c.Findings, "no-checkpoint") && p.gates[gateKey{caller: r.Caller, server: c.Server}].Undo {
		e.Verdict = "confirm"
	}
	before := verdictOf(c.Findings)
	switch p.sim.Calls++; {
	case !judged:
		p.sim.Unjudged++
		e.Verdict = before
	case e.Verdict == before:
		p.sim.Same++
	default:
		if p.sim.Changed++; len(p.sim.Changes) < maxChanges {
			p.sim.Changes = append(p.sim.Changes, Change{p.state.Run, r.Seq, c.Name(), before, e.Verdict, e.Rules})
		}
	}
	// A call that was held and never ran is taken to end that way again.
	if e.Verdict == "deny" || c.Free || before == "confirm" && !c.Verdict.Runs() {
		return nil
	}
	allowed := &recorder.Call{Verdict: recorder.Allowed, CostMicros: e.CostMicros, Rates: e.Rates}
	p.state.Apply(&recorder.Record{ID: r.ID, Time: r.Time, Call: allowed})
	if c.Verdict.Runs() {
		p.priced[r.ID] = e.CostMicros
	}
	return nil
}

// reachOf returns how a connection out of a sandbox stood to the list of hosts that it had then.
func (p *replay) reachOf(c *recorder.Call) enforce.Reach {
	switch {
	case c.Origin.Transport != state.SandboxTransport:
		return 0
	case !has(c.Findings, "sandbox-host"):
		return enforce.Listed
	case p.mode != string(enforce.Restricted) && slices.ContainsFunc(c.Findings, func(f recorder.Finding) bool {
		return f.Effect == "deny" && has([]recorder.Finding{f}, "sandbox-host")
	}):
		return enforce.Barred
	}
	return enforce.Unlisted
}

// byHistory applies the limits that depend on other runs, or on how calls would
// have ended. What they said is known only if the policy is the recorded one.
func (p *replay) byHistory(e *enforce.Explanation, r *recorder.Record) (judged bool) {
	policy := p.gates[gateKey{caller: r.Caller, server: r.Call.Server}]
	judged = true
	for _, limit := range []struct {
		key, rule string
		set       bool
	}{{"caller_budgets", "budget-caller", len(policy.CallerBudgets) > 0}, {"max_repeats", "repeated-failure", policy.MaxRepeats > 0}} {
		switch denied := has(r.Call.Findings, limit.rule); {
		case !limit.set:
		case policy.gate.Policy().Digest != r.Call.Policy:
			if judged = judged && !denied; !slices.Contains(p.sim.LeftOut, limit.key) {
				p.sim.LeftOut = append(p.sim.LeftOut, limit.key)
			}
		case denied:
			e.Verdict, e.Rules = "deny", []string{"gatekeeper@1:" + limit.rule}
		}
	}
	return judged
}

// judge decides a recorded call anew. Without its arguments that is possible if
// its name settles it, or if the same packs have judged it already.
func (p *replay) judge(ctx context.Context, r *recorder.Record, tool *enforce.Tool) (e enforce.Explanation, judged bool, err error) {
	c := r.Call
	call := &enforce.Call{Method: c.Method, Server: c.Server, Tool: policyTool(c), Caller: r.Caller, Definition: tool, Origin: c.Origin, Reach: p.reachOf(c)}
	if c.JudgedAs != "" {
		call.Alias = c.Tool
	}
	full, err := p.compile(ctx, gateKey{caller: r.Caller, server: c.Server})
	if err != nil {
		return e, false, err
	}
	if whole := c.Args.Text != "" && !c.Args.Truncated && !c.Args.Masked; whole || c.Args.Size == 0 {
		call.Args = []byte(c.Args.Text)
		return full.gate.Check(ctx, call, &p.state), true, nil
	}
	byName, err := p.compile(ctx, gateKey{r.Caller, c.Server, true})
	if err != nil {
		return e, false, err
	}
	patterned := hasPatterns(full.Policy)
	if e = byName.gate.Check(ctx, call, &p.state); e.Verdict == "deny" && (!patterned || !has(e.Findings, "not-allowed")) {
		return e, true, nil
	}
	if patterned { // what they say is known only if they have said it
		e.Verdict, e.Findings, e.Rules = verdictOf(c.Findings), c.Findings, (&enforce.Decision{Findings: c.Findings}).Rules()
		return e, full.gate.Policy().Digest == c.Policy, nil
	}
	for _, f := range c.Findings {
		if has([]recorder.Finding{f}, "self-protection", "ambiguous-arguments", "too-complex") {
			e.Verdict, e.Rules = "deny", []string{f.Rule}
			return e, true, nil
		}
	}
	for _, pack := range full.gate.Policy().Packs {
		same := slices.ContainsFunc(p.packs[c.Policy], func(old recorder.Pack) bool { return old.Digest == pack.Digest })
		if !same || len(full.Exempt) > 0 || verdictOf(c.Findings) == "deny" && has(c.Findings, "deny-list", "not-allowed", "tool-changed") {
			return e, false, nil
		}
		for _, f := range c.Findings {
			if !strings.HasPrefix(f.Rule, pack.Name+"@") {
				continue
			} else if f.Effect == "exempt" {
				return e, false, nil
			}
			e.Findings, e.Rules = append(e.Findings, f), append(e.Rules, f.Rule)
		}
	}
	e.Verdict = verdictOf(e.Findings)
	return e, true, nil
}

// hasPatterns reports whether a list of a policy, or of one of its layers, looks at arguments.
func hasPatterns(p enforce.Policy) bool {
	return slices.ContainsFunc(slices.Concat(p.Allow, p.Deny, p.Ask, p.Approval.Skip), isPattern) ||
		slices.ContainsFunc(p.Layers, func(l enforce.Layer) bool { return hasPatterns(l.Policy) })
}

// isPattern reports whether an entry of a list looks at arguments.
func isPattern(entry string) bool {
	_, _, found := toolglob.Split(entry)
	return found || strings.EqualFold(entry, "@read-only-commands")
}

// verdictOf returns what the policy said of a call, before any operator did.
func verdictOf(findings []recorder.Finding) string {
	verdict := "allow"
	for _, f := range findings {
		if f.Effect == "deny" && !has([]recorder.Finding{f}, "operator-denied", "approval-timeout", "too-many-requests") {
			return "deny"
		} else if f.Effect == "confirm" {
			verdict = "confirm"
		}
	}
	return verdict
}

// has reports whether a finding is by one of Gatekeeper's own rules.
func has(findings []recorder.Finding, rules ...string) bool {
	return slices.ContainsFunc(findings, func(f recorder.Finding) bool {
		rule, own := strings.CutPrefix(f.Rule, "gatekeeper@1:")
		return own && slices.Contains(rules, rule)
	})
}
