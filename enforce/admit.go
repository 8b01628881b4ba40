package enforce

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Admit judges a call and records the decision. It never waits for a person:
// pass a decision that is [Held] to [Run.Await]. Whatever goes wrong, it denies.
func (r *Run) Admit(ctx context.Context, call *Call) *Decision {
	return r.decide(ctx, r.gate.begin(call))
}

// begin returns the undecided Decision of a call.
func (g *Gate) begin(call *Call) *Decision {
	c := *call
	if c.Method == "" {
		c.Method = MethodTool
	} else if c.Method != MethodTool {
		c.Tool, c.Definition = c.Method, nil
	}
	if c.Origin.Transport == "hook" { // a recorded call has only its origin to say so
		c.NoToolList = true
	}
	if g.events.Root != nil {
		c.root = g.events.Root()
	}
	return &Decision{call: &c, arrived: g.store.Now()}
}

// bind sets the policy that is to decide.
func (d *Decision) bind(p *compiled) {
	if d.policy != p {
		d.policy, d.Policy, d.price = p, p.record.Digest, p.priceOf(d.call)
		d.args = content.JSON(p.Content, d.call.Args, content.ArgsHead)
	}
}

// decide takes every step of a decision, under the current policy.
func (r *Run) decide(ctx context.Context, d *Decision) *Decision {
	t := r.open(d, toAdmit)
	t.checkpoint(ctx)
	defer r.release(ctx, d)
	var lag time.Duration
	err := r.updatePrepared(ctx, func(tx *recorder.Tx) error {
		if d.policy != r.policy() {
			unsaved := t.unsaved
			t = r.open(d, toAdmit)
			t.unsaved = unsaved
		}
		tx.Use(&d.policy.record)
		if owner := tx.State().Caller; owner != "" && owner != d.call.Caller && d.call.Caller != "" {
			return fmt.Errorf("run %q belongs to another caller", r.id)
		}
		lag = r.checkClock(tx)
		t.abandoned = ctx.Err() != nil
		return t.conclude(tx)
	})
	if err != nil {
		if !t.charged.IsZero() {
			d.policy.unspend(r.gate.store, d, t.charged)
		}
		return r.unavailable(d, err)
	}
	r.reportLag(lag)
	if d.Verdict == recorder.Denied {
		halted := t.haltedBy != ""
		d.Retry, d.Ambiguous = t.retry && !halted, t.ambiguous
		d.Message = d.refusal("denied the call to", halted)
	}
	t.report()
	return d
}

// open starts a trial under the run's policy, and takes it as far as it goes without the journal's lock.
func (r *Run) open(d *Decision, why purpose) *trial {
	d.bind(r.policy())
	r.gate.recheck(d.call.Definition)
	t := &trial{Decision: d, gate: r.gate, run: r, purpose: why}
	t.ahead(stepPacks)
	t.byCallerHalt()
	return t
}

// conclude takes the remaining steps, with the journal's lock held.
func (t *trial) conclude(tx *recorder.Tx) error {
	t.tx = tx
	t.enter(tx.State(), tx.Now())
	return t.through(stepRecord)
}

// unavailable denies a call whose decision cannot be recorded.
func (r *Run) unavailable(d *Decision, err error) *Decision {
	r.gate.warn("a call was denied, as it cannot be recorded: %v", err)
	d.Verdict, d.Record, d.Retry = recorder.Denied, nil, true
	d.Findings = []recorder.Finding{{
		Effect: "deny", Rule: ruleUnavailable,
		Message: fmt.Sprintf("No call runs unrecorded, and the journal cannot be written (%v). An operator must fix that.", err),
	}}
	d.Message = d.refusal("denied the call to", false)
	return d
}

// refusal tells the model what was refused, why, and whether to try again.
func (d *Decision) refusal(what string, halted bool) string {
	var b strings.Builder
	fmt.Fprintf(&b, "Gatekeeper %s %s.", what, content.Cut(d.call.name(), 200))
	for _, f := range d.Findings {
		if f.Violation() {
			fmt.Fprintf(&b, " Rule %s: %s", f.Rule, sentence(f.Message))
		}
	}
	switch {
	case halted || slices.Contains(d.Rules(), ruleHalted):
		b.WriteString(" Do not retry: no call runs until an operator resumes the run. Stop, and tell the user.")
	case slices.Contains(d.Rules(), ruleCallerHalted):
		b.WriteString(" Do not retry: no call runs until an operator resumes the caller. Stop, and tell the user.")
	case d.Retry:
		b.WriteString(" You may retry it later.")
	default:
		b.WriteString(" Do not retry it unchanged, or work around the rule; tell the user if you need it.")
	}
	return b.String()
}

func sentence(s string) string {
	if s = strings.TrimSpace(s); s == "" || strings.ContainsAny(s[len(s)-1:], ".!?") {
		return s
	}
	return s + "."
}

// Continue returns nil if a further round of a call that was let through may
// go on, and otherwise a refusal. The call must still be finished.
func (r *Run) Continue(d *Decision) *Decision {
	next := &Decision{Verdict: recorder.Denied, Policy: d.Policy, Task: d.Task, call: d.call}
	err := r.update(func(tx *recorder.Tx) error {
		if halt := tx.State().Halt; halt != nil {
			next.Findings = []recorder.Finding{{Effect: "deny", Rule: ruleHalted, Message: haltMessage(halt)}}
		}
		return nil
	})
	if err != nil {
		return r.unavailable(next, err)
	}
	if f := r.gate.callerHalt(d.call.Caller); f != nil {
		next.Findings = append(next.Findings, *f)
	}
	if next.Findings == nil {
		return nil
	}
	next.Message = next.refusal("stopped the call to", true)
	return next
}
