package enforce

import (
	"context"
	"fmt"
	"slices"
	"strings"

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
	both := new(struct { // in one allocation
		Decision
		Call
	})
	d, c := &both.Decision, &both.Call
	if *c = *call; c.Method == "" {
		c.Method = MethodTool
	} else if c.Method != MethodTool {
		c.Tool, c.Definition = c.Method, nil
	}
	d.call, d.arrived = c, g.store.Now()
	return d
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
	t := trial{run: r, Decision: d}
	t.start()
	if err := r.updatePrepared(ctx, func(tx *recorder.Tx) error { return t.admit(ctx, tx) }); err != nil {
		if !t.charged.IsZero() {
			d.policy.unspend(r.gate.store, d, t.charged)
		}
		return r.unavailable(d, err)
	}
	r.reportLag(t.lag)
	if d.Verdict == recorder.Denied {
		halted := t.haltedBy != ""
		d.Retry, d.Ambiguous = t.ruling.retry && !halted, t.ruling.ambiguous
		d.Message = d.refusal("denied the call to", halted)
	}
	t.report()
	return d
}

// A withBody lets one allocation hold a record and its body.
type withBody[T any] struct {
	recorder.Record
	body T
}

const maxOrigin = 512 // bytes in each of a client's labels

// record appends the call's record.
func (d *Decision) record(tx *recorder.Tx, approval *recorder.Approval, shadow bool) {
	entry := new(withBody[recorder.Call])
	c, call := d.call, &entry.body
	call.Method, call.Server, call.Tool, call.Args, call.Origin = c.Method, c.Server, content.Cut(c.Tool, maxName), d.args, c.Origin
	call.Verdict, call.Findings, call.Policy, call.Shadow, call.Free, call.Approval = d.Verdict, d.Findings, d.Policy, shadow, c.free(), approval
	o := &call.Origin
	for _, field := range [...]*string{&o.Protocol, &o.Session, &o.RequestID, &o.ToolUseID, &o.Prompt, &o.Traceparent, &o.Tracestate, &o.Link} {
		if len(*field) > maxOrigin {
			*field = content.Cut(*field, maxOrigin)
		}
	}
	if d.Verdict.Runs() {
		call.CostMicros, call.Rates = d.price, d.policy.ratesOf(c)
		call.Retry = d.failure(tx.State()).Count > 0
	}
	entry.Caller, entry.Call, d.Record = c.Caller, call, &entry.Record
	tx.Append(d.Record)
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
	if next.Findings == nil {
		return nil
	}
	next.Message = next.refusal("stopped the call to", true)
	return next
}
