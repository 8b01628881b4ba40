package enforce

import (
	"time"

	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
	stored "github.com/gatekeeper/gatekeeper/internal/state/rules"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A step is one of the numbered steps of a decision. The last, the result rules,
// is [Run.inspect], as it comes after the call has run.
type step int

const (
	stepProtection step = iota + 1
	stepDenyList
	stepMode
	stepPacks
	stepBudgets
	stepConfirm
	stepRecord
)

// take is the order of a decision. Whatever judges a call goes through it:
//
//	Run.Admit, Run.Await, Run.Accepted   steps 1 to 7
//	Gate.Check                           steps 1 to 5
//	Gate.Hides                           steps 2 and 3
//	Run.Recall, Run.JudgeResult          step 1, for the facts that result rules see
func (t *trial) take(s step) error {
	switch s {
	case stepProtection: // 1. It is aimed at Gatekeeper, or cannot be read. For a halt, see [trial.enter].
		t.input.Groups = t.groups()
		t.protect()
	case stepDenyList: // 2. The deny list, and pins.
		t.byDenyList()
		t.byPin()
	case stepMode: // 3. The mode, with allow, approval.skip and ask.
		t.byMode()
	case stepPacks: // 4. Packs, which only tighten.
		t.foresee()
		t.findUnvouched()
		t.byPacks()
	case stepBudgets: // 5. The run's budgets, and then its caller's.
		t.byRunBudget()
		return t.byCallerBudget()
	case stepConfirm: // 6. The verdict: if a step asked, that of a grant, a remembered answer or an operator.
		t.byCheckpoint()
		t.byApprover()
		return t.reachVerdict()
	case stepRecord: // 7. Charge and record; [trial.checkpoint] has gone ahead. The door then forwards the call.
		return t.commit()
	}
	return nil
}

// through takes the steps that are left, up to last. After a denial, only the verdict and the record remain.
func (t *trial) through(last step) error {
	for t.step < last {
		t.step++
		if !t.denied || t.step >= stepConfirm {
			if err := t.take(t.step); err != nil {
				return err
			}
		}
		t.byLayers()
	}
	return nil
}

// ahead takes the steps up to last that need nothing of the run, so that its lock is held only briefly.
func (t *trial) ahead(last step) {
	last = min(last, stepPacks)
	if t.policy.readsRun {
		last = min(last, stepMode)
	}
	_ = t.through(last) // these steps fail only by denying
}

// enter gives the trial the run that its call is in. A halt belongs to step 1,
// but is known only now, so it sets aside whatever was found ahead.
func (t *trial) enter(state *recorder.State, now time.Time) {
	t.state, t.now = state, now
	if state.Halt != nil {
		t.refuse(ruleHalted, "%s", haltMessage(state.Halt))
	}
}

// A purpose is why a call is judged.
type purpose int

const (
	toAdmit   purpose = iota // it is yet to run
	toAccept                 // it has run, so it is too late to refuse
	toExplain                // nothing runs, and nothing is spent or recorded
	toList                   // there is no call yet, so any arguments may come
)

// A trial takes one call through the steps of a decision.
type trial struct {
	*Decision
	ruling
	gate     *Gate
	purpose  purpose
	mustAsk  bool     // a required layer asks, so it is held in shadow mode too
	layered  []*trial // one for each layer of the policy
	detail   detail
	coverage rules.Coverage // by the mode's list, if that has patterns

	// Known from [trial.enter] on.
	state *recorder.State
	now   time.Time

	// For steps 6 and 7, which hold the journal's lock.
	run       *Run
	tx        *recorder.Tx
	abandoned bool // the client has left
	approval  *recorder.Approval
	unsaved   []string // the losses that the call's checkpoint leaves

	// What is left to do once the lock is released.
	charged  time.Time // when its caller was, if at all
	asked    *Waiting
	haltedBy string
	recalled []stored.Answer // whose use is to be counted
}
