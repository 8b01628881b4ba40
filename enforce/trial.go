package enforce

import (
	"context"
	"fmt"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A trial takes one call through the steps of a decision. [trial.admit] is for a
// call that is yet to run, and [trial.accept] for one that has. Both hold the
// journal's lock, and end in [trial.commit].
type trial struct {
	run *Run
	*Decision
	ruling   ruling
	approval *recorder.Approval
	ran      bool // it is too late to refuse

	// What is left to do once the lock is released.
	charged  time.Time // when its caller was, if at all
	asked    *Waiting
	haltedBy string
	lag      time.Duration
}

// start takes the steps that need no lock, under the run's policy.
func (t *trial) start() {
	t.bind(t.run.policy())
	t.run.gate.recheck(t.call.Definition)
	t.ruling = ruling{}
	t.policy.withoutRun(&t.ruling, t.call)
}

func (t *trial) admit(ctx context.Context, tx *recorder.Tx) error {
	if t.policy != t.run.policy() {
		t.start()
	}
	tx.Use(&t.policy.record)
	if owner := tx.State().Caller; owner != "" && owner != t.call.Caller && t.call.Caller != "" {
		return fmt.Errorf("run %q belongs to another caller", t.run.id)
	}
	t.lag = t.run.checkClock(tx)
	t.policy.withRun(&t.ruling, t.Decision, tx.State(), tx.Now())
	if err := t.reachVerdict(tx); err != nil {
		return err
	}
	if t.Verdict.Runs() && ctx.Err() != nil {
		t.Verdict = recorder.Abandoned
	}
	return t.commit(tx)
}

// reachVerdict turns the ruling into a verdict, with an operator if it needs one.
func (t *trial) reachVerdict(tx *recorder.Tx) (err error) {
	if t.ruling.approvers > 0 { // nobody is asked about a call that its caller cannot afford
		if err := t.policy.byCaller(t.run.gate.store, &t.ruling, t.Decision, tx.Now()); err != nil {
			return err
		}
	}
	switch {
	case t.refused():
		t.Verdict = recorder.Denied
	case t.ruling.approvers == 0 || t.policy.Shadow:
		t.Verdict = recorder.Allowed
	default:
		t.approval, t.asked, err = t.run.confirm(tx, t.Decision, &t.ruling)
	}
	return err
}

// accept settles the request of a call that the client's user has let run.
func (t *trial) accept(tx *recorder.Tx, request string) error {
	tx.Use(&t.policy.record)
	t.policy.withRun(&t.ruling, t.Decision, tx.State(), tx.Now())
	if q := tx.State().Request(request); q != nil {
		switch settled, approved := q.Settled(); {
		case !settled:
			t.run.answerInPrompt(tx, q, true, "")
		case !approved:
			t.ruling.deny(ruleOperator, "An operator said no, but the client's user let the call run.")
		}
	}
	t.Verdict, t.Request = recorder.Confirmed, request
	t.approval = &recorder.Approval{Hold: request, By: clientUser, Via: viaPrompt}
	return t.commit(tx)
}

// commit charges the caller for a call that runs, records the call, and halts the run if that is due.
func (t *trial) commit(tx *recorder.Tx) error {
	if t.Verdict.Runs() {
		if err := t.charge(tx.Now()); err != nil {
			return err
		}
	}
	if t.ran {
		t.ruling.overrun()
	}
	t.Findings, t.Task = t.ruling.findings, tx.State().Task
	if t.Verdict == Held {
		return nil
	}
	t.record(tx, t.approval, t.shadowed())
	t.haltedBy = t.policy.haltIfDue(tx, t.Findings)
	return nil
}

// charge tests the caller's budgets and spends from them, in one step among all processes.
func (t *trial) charge(now time.Time) error {
	p := t.policy
	if !p.charges(t.call) {
		return nil
	}
	err := p.editLedger(t.run.gate.store, t.call.Caller, now, func(l *ledger) bool {
		l.judge(&t.ruling, p.CallerBudgets, t.price, now)
		if t.refused() {
			return false
		}
		l.add(p.CallerBudgets, now, 1, t.price)
		return true
	})
	switch {
	case err != nil && t.ran: // it must be recorded all the same
		p.debts.add(t.call.Caller, t.price)
		t.ruling.add("warn", ruleCaller, fmt.Sprintf("The call could not be charged to its caller (%v).", err))
	case err != nil:
		return err
	case t.refused():
		t.Verdict, t.approval = recorder.Denied, nil // an approval is kept for a repeat
	default:
		t.charged = now
	}
	return nil
}

// refused reports whether the ruling keeps the call from running.
func (t *trial) refused() bool { return t.ruling.denied && !t.ran && !t.shadowed() }

// shadowed reports whether shadow mode sets the ruling aside.
func (t *trial) shadowed() bool { return t.policy.Shadow && !t.ruling.firm && !t.ran }

// report tells the host what a recorded trial has led to, and starts the call's clock.
func (t *trial) report() {
	gate := t.run.gate
	if t.asked != nil && gate.events.Held != nil {
		gate.events.Held(*t.asked)
	}
	t.run.halted(t.haltedBy)
	t.started = gate.store.Now()
}
