package enforce

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Run is one task of one agent, as this process takes part in it. It is safe for concurrent use.
type Run struct {
	gate    *Gate
	id      string
	journal *recorder.Journal
	leave   func() error

	choose   func() (*Gate, error) // nil unless ChooseGate has set it
	governor atomic.Pointer[Gate]  // whose policy decides

	preparing sync.Mutex
	prepared  atomic.Int64 // the last term that has been prepared
	asked     atomic.Bool  // it has kept a call's arguments
	lagging   atomic.Bool  // the clock was behind at the last decision

	mu      sync.Mutex
	backlog []*recorder.Record // results that could not be written yet
}

// Join takes part in a run, which starts with its first record. The last
// [recorder.OwnerProxy] to close seals the run, unless it has a stronger owner.
func (g *Gate) Join(id string, as recorder.Owner) (*Run, error) {
	if as == "" {
		as = recorder.OwnerProxy
	}
	journal, err := g.store.Journal(id, as)
	if err != nil {
		return nil, err
	}
	r := &Run{gate: g, id: id, journal: journal}
	r.governor.Store(g)
	if as == recorder.OwnerProxy {
		// A store that is down now may be up for the first call, which is denied until it is.
		if r.leave, err = journal.Enter(); err != nil {
			g.warn("cannot write to the store, so calls are denied until it can be: %v", err)
			r.leave = func() error { return nil }
		}
	}
	return r, nil
}

// ID returns the run's id.
func (r *Run) ID() string { return r.id }

// ChooseGate lets choose say which Gate's policy decides. It is asked before the first
// call in each part of the run, and again if an exec takes that part over. An
// error denies the call. Call ChooseGate before the Run is used.
func (r *Run) ChooseGate(choose func() (*Gate, error)) { r.choose = choose }

func (r *Run) policy() *compiled { return r.governor.Load().policy.Load() }

// Close leaves the run.
func (r *Run) Close() error {
	var err error
	r.mu.Lock()
	waiting := len(r.backlog) > 0
	r.mu.Unlock()
	if waiting {
		err = r.update(func(*recorder.Tx) error { return nil })
	}
	if r.asked.Load() {
		_, swept := Operator{Store: r.gate.store}.Pending() // removes what has lapsed
		err = errors.Join(err, swept)
	}
	if err = errors.Join(err, r.journal.Close()); r.leave != nil {
		err = errors.Join(err, r.leave())
	}
	return err
}

// Record appends records that are not decisions, such as an artifact, opening
// the run if need be. With none, it records just the current policy.
func (r *Run) Record(records ...*recorder.Record) error {
	return r.update(func(tx *recorder.Tx) error {
		tx.Use(&r.policy().record)
		for _, record := range records {
			tx.Append(record)
		}
		return nil
	})
}

// Reject records a message that was refused before it could be judged.
func (r *Run) Reject(server, caller, reason string, message []byte) {
	reject := &recorder.Reject{Server: server, Reason: content.Cut(reason, maxName), Message: recorder.Commit(message)}
	if err := r.Record(&recorder.Record{Caller: caller, Reject: reject}); err != nil {
		r.gate.warn("cannot record a refused message: %v", err)
	}
}

// update is Journal.Update, after any results that an outage held up: they may carry cost and labels.
func (r *Run) update(change func(*recorder.Tx) error) error {
	r.mu.Lock()
	late := r.backlog
	r.backlog = nil
	r.mu.Unlock()
	if late == nil {
		return r.journal.Update(change)
	}
	err := r.journal.Update(func(tx *recorder.Tx) error {
		for _, record := range late {
			if slices.ContainsFunc(tx.State().Flights, func(f recorder.Flight) bool { return f.Call == record.Result.Call }) {
				tx.Append(record)
			}
		}
		return change(tx)
	})
	if err != nil {
		r.postpone(late...)
	}
	return err
}

// postpone is bounded by the calls in flight, as none is admitted while the journal is down.
func (r *Run) postpone(results ...*recorder.Record) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.backlog = append(r.backlog, results...)
}

// termOf numbers the stretch of a run that the next record falls in. A new one
// begins with each part, and when an exec takes a part over.
func termOf(state *recorder.State) int64 {
	term := 2 * int64(state.Part)
	switch {
	case state.Part == 0 || state.Sealed:
		return term + 2
	case state.Owner == recorder.OwnerExec:
		return term + 1
	}
	return term
}

// updatePrepared is update, once the term that is written to has been prepared.
func (r *Run) updatePrepared(ctx context.Context, change func(*recorder.Tx) error) error {
	if r.choose == nil && r.gate.events.Prepare == nil {
		return r.update(change)
	}
	for {
		var unprepared int64
		err := r.update(func(tx *recorder.Tx) error {
			if term := termOf(tx.State()); r.prepared.Load() < term {
				unprepared = term
				return nil
			}
			return change(tx)
		})
		if err != nil || unprepared == 0 {
			return err
		}
		if err := r.prepare(ctx, unprepared); err != nil {
			return err
		}
	}
}

// prepare chooses a term's governor, and runs Events.Prepare if its part is new.
func (r *Run) prepare(ctx context.Context, term int64) error {
	r.preparing.Lock()
	defer r.preparing.Unlock()
	last := r.prepared.Load()
	if last >= term {
		return nil
	}
	if r.choose != nil {
		governor, err := r.choose()
		if err != nil {
			return err
		}
		r.governor.Store(governor)
	}
	if r.gate.events.Prepare != nil && last/2 < term/2 {
		if err := r.gate.events.Prepare(ctx, r); err != nil {
			return err
		}
	}
	r.prepared.Store(term)
	return nil
}

// haltIfDue halts the run if the policy says so for one of the findings, and returns that rule.
func (p *compiled) haltIfDue(tx *recorder.Tx, findings []recorder.Finding) string {
	for _, f := range findings {
		if f.Violation() && !p.Shadow && tx.State().Halt == nil &&
			slices.ContainsFunc(p.HaltOn, func(pattern string) bool { return triggers(pattern, f.Rule) }) {
			tx.Append(&recorder.Record{Halt: &recorder.Halt{Rule: f.Rule}})
			return f.Rule
		}
	}
	return ""
}

func (r *Run) halted(rule string) {
	if rule != "" && r.gate.events.Halted != nil {
		r.gate.events.Halted(r, rule)
	}
}
