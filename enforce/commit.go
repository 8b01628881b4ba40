package enforce

import (
	"fmt"

	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const maxOrigin = 512 // bytes in each of a client's labels

// commit charges the caller for a call that runs, records the call, and halts the run if that is due.
func (t *trial) commit() error {
	if t.Verdict.Runs() && t.abandoned {
		t.Verdict = recorder.Abandoned
	}
	if t.Verdict.Runs() {
		if err := t.charge(); err != nil {
			return err
		}
	}
	if t.purpose == toAccept {
		t.overrun()
	}
	t.Findings, t.Task = t.recorded(), t.tx.State().Task
	if t.policy.judgesResults {
		t.resultInput = new(t.input)
	}
	if t.Verdict == Held {
		return nil
	}
	t.record(t.tx, t.approval, t.shadowed())
	t.markForeign()
	t.haltedBy = t.policy.haltIfDue(t.tx, t.Findings)
	return nil
}

// charge tests the caller's budgets and spends from them, in one step among all processes.
func (t *trial) charge() error {
	p := t.policy
	if !p.charges(t.call) {
		return nil
	}
	err := p.editLedger(t.gate.store, t.call.Caller, t.now, func(l *ledger) bool {
		l.judge(&t.ruling, p.CallerBudgets, t.price, t.now)
		if t.refused() {
			return false
		}
		l.add(p.CallerBudgets, t.now, 1, t.price)
		return true
	})
	switch {
	case err != nil && t.purpose == toAccept: // it must be recorded all the same
		p.debts.add(t.call.Caller, t.price)
		t.add("warn", ruleCaller, fmt.Sprintf("The call could not be charged to its caller (%v).", err))
	case err != nil:
		return err
	case t.refused():
		t.Verdict, t.approval = recorder.Denied, nil // an approval is kept for a repeat
	default:
		t.charged = t.now
	}
	return nil
}

// record appends the call's record.
func (d *Decision) record(tx *recorder.Tx, approval *recorder.Approval, shadow bool) {
	c := d.call
	call := &recorder.Call{
		Method: c.Method, Server: c.Server, Tool: content.Cut(c.Tool, maxName), Args: d.args, Origin: c.Origin,
		Verdict: d.Verdict, Findings: d.Findings, Policy: d.Policy, Shadow: shadow, Free: c.free(), Approval: approval,
	}
	if c.Alias != "" {
		call.Tool, call.JudgedAs = content.Cut(c.Alias, maxName), call.Tool
	}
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
	d.Record = &recorder.Record{Caller: c.Caller, Call: call}
	tx.Append(d.Record)
}

// report tells the host what a recorded trial has led to, and starts the call's clock.
func (t *trial) report() {
	if t.asked != nil && t.gate.events.Held != nil {
		t.gate.events.Held(*t.asked)
	}
	t.vouchApproved()
	t.run.halted(t.haltedBy)
	t.countUses()
	t.started = t.gate.store.Now()
}
