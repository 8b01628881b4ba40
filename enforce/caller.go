package enforce

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A CallerBudget limits what one caller spends in any stretch of time of some
// length, over all its runs and all processes of the store. Calls that have no
// caller count as those of one.
type CallerBudget struct {
	recorder.Budget
	Seconds int64 `json:"seconds"`
}

const (
	ledgerVersion = 1
	// Spend is kept in slices of a window, and counts until all of its slice has
	// left. So it may count for this fraction too long, but never too briefly.
	ledgerSlices = 100
)

// A ledger is a caller's recent spend, in a file of the store.
type ledger struct {
	V       int                `json:"v"`
	Windows map[int64][]outlay `json:"windows"` // by their seconds, oldest first
}

// An outlay is what was spent from one time to another, in milliseconds since 1970.
type outlay struct {
	First      int64  `json:"first"`
	Last       int64  `json:"last"`
	Calls      uint64 `json:"calls"`
	CostMicros uint64 `json:"cost_micros"`
}

// debts are costs by caller that an outage has kept from their ledgers.
type debts struct {
	mu     sync.Mutex
	micros map[string]uint64
}

func (d *debts) add(caller string, micros uint64) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if micros > 0 {
		d.micros[caller] = plus(d.micros[caller], micros)
	}
}

func (d *debts) take(caller string) uint64 {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer delete(d.micros, caller)
	return d.micros[caller]
}

func plus(a, b uint64) uint64 { return a + min(b, math.MaxUint64-a) }

func (p *compiled) checkCallerBudgets() error {
	for i, b := range p.CallerBudgets {
		switch {
		case b.Seconds < 1 || b.Calls == nil && b.CostMicros == nil:
			return &FieldError{"caller_budgets", i, errors.New("each needs calls or cost, and a time of at least a second, as in {calls: 1000, per: 24h}")}
		case slices.ContainsFunc(p.CallerBudgets[:i], func(other CallerBudget) bool { return other.Seconds == b.Seconds }):
			return &FieldError{"caller_budgets", i, fmt.Errorf("two are for %s; give calls and cost in one", b.window())}
		}
	}
	return nil
}

func (b CallerBudget) window() time.Duration { return time.Duration(b.Seconds) * time.Second }

// editLedger changes a caller's ledger, if change says so, while all others wait.
func (p *compiled) editLedger(store *recorder.Store, caller string, now time.Time, change func(*ledger) bool) error {
	name, owed := state.Ledgers+"/"+recorder.Commit([]byte(caller)).SHA256, p.debts.take(caller)
	err := store.Files().Edit(name, func(old []byte) ([]byte, error) {
		l := &ledger{V: ledgerVersion, Windows: map[int64][]outlay{}}
		if old != nil && (json.Unmarshal(old, l) != nil || l.V != ledgerVersion || l.Windows == nil) {
			return nil, fmt.Errorf("%s in the store is not a caller's ledger of version %d", name, ledgerVersion)
		}
		for seconds, outlays := range l.Windows {
			l.Windows[seconds] = slices.DeleteFunc(outlays, func(o outlay) bool { return o.Last+1000*seconds <= now.UnixMilli() })
		}
		maps.DeleteFunc(l.Windows, func(_ int64, outlays []outlay) bool { return len(outlays) == 0 })
		if owed > 0 {
			l.add(p.CallerBudgets, now, 0, owed)
		}
		if !change(l) && owed == 0 {
			return nil, nil
		}
		return json.Marshal(l)
	})
	if err != nil {
		p.debts.add(caller, owed)
	}
	return err
}

func (l *ledger) add(budgets []CallerBudget, now time.Time, calls, micros uint64) {
	at := now.UnixMilli()
	for _, b := range budgets {
		outlays := l.Windows[b.Seconds]
		if n := len(outlays); n == 0 || at-outlays[n-1].First >= 1000*b.Seconds/ledgerSlices {
			outlays = append(outlays, outlay{First: at})
		}
		o := &outlays[len(outlays)-1] // another replica's clock may be ahead
		*o = outlay{o.First, max(o.Last, at), o.Calls + calls, plus(o.CostMicros, micros)}
		l.Windows[b.Seconds] = outlays
	}
}

// refund takes back some of what was spent at a time, where that still counts.
func (l *ledger) refund(budgets []CallerBudget, spent time.Time, calls, micros uint64) {
	for _, b := range budgets {
		outlays := l.Windows[b.Seconds]
		if i := slices.IndexFunc(outlays, func(o outlay) bool { return o.First <= spent.UnixMilli() && spent.UnixMilli() <= o.Last }); i >= 0 {
			outlays[i].Calls -= min(outlays[i].Calls, calls)
			outlays[i].CostMicros -= min(outlays[i].CostMicros, micros)
		}
	}
}

// exceeded returns the limit that outlays and so much more would pass, or "".
func (b CallerBudget) exceeded(outlays []outlay, calls, micros uint64) string {
	for _, o := range outlays {
		calls, micros = calls+o.Calls, plus(micros, o.CostMicros)
	}
	switch {
	case b.Calls != nil && calls > *b.Calls:
		return fmt.Sprintf("%d calls in %s", *b.Calls, b.window())
	case b.CostMicros != nil && micros > *b.CostMicros:
		return fmt.Sprintf("%s in %s", money.Format(*b.CostMicros), b.window())
	}
	return ""
}

// judge denies a call that would pass a budget, and says when all of them have room again.
func (l *ledger) judge(r *ruling, budgets []CallerBudget, price uint64, now time.Time) {
	if r.denied {
		return
	}
	const fix = "An operator can raise it under caller_budgets in the config."
	var worst string
	var wait time.Duration
	for _, b := range budgets {
		if limit := b.exceeded(nil, 1, price); limit != "" {
			r.deny(ruleCaller, "This call alone is over the caller's budget of %s. %s", limit, fix)
			return
		}
		outlays := l.Windows[b.Seconds]
		for limit := b.exceeded(outlays, 1, price); b.exceeded(outlays, 1, price) != ""; outlays = outlays[1:] {
			if left := time.UnixMilli(outlays[0].Last).Add(b.window()).Sub(now); left >= wait {
				worst, wait = limit, left
			}
		}
	}
	if worst != "" {
		r.deny(ruleCaller, "The caller has used its budget of %s, over all its runs. There is room again in %s. %s",
			worst, wait.Truncate(time.Second)+time.Second, fix)
		r.retry = true
	}
}

// charges reports whether a call counts against its caller's budgets.
func (p *compiled) charges(c *Call) bool { return len(p.CallerBudgets) > 0 && !c.free() }

// byCallerBudget denies a call that would pass its caller's budget, so that nobody
// is asked about it. It spends nothing: [trial.charge] tests each call that is to run.
func (t *trial) byCallerBudget() error {
	p := t.policy
	switch {
	case t.denied || !p.charges(t.call):
		return nil
	case t.purpose == toAccept, t.purpose == toAdmit && t.approvers == 0:
		return nil
	case t.purpose == toExplain && !t.state.Updated.IsZero(): // the store knows only the present
		new(ledger).judge(&t.ruling, p.CallerBudgets, t.price, t.now)
		return nil
	}
	return p.editLedger(t.gate.store, t.call.Caller, t.now, func(l *ledger) bool {
		l.judge(&t.ruling, p.CallerBudgets, t.price, t.now)
		t.overbooked = l.overbooked(p.CallerBudgets, t.state.Requests, t.price)
		return false
	})
}

// overbooked reports whether a call fits only if some of the run's open requests get a no. Each is taken to cost as much.
func (l *ledger) overbooked(budgets []CallerBudget, requests []recorder.Request, price uint64) bool {
	calls, micros := uint64(1), price
	for i := range requests {
		if settled, _ := requests[i].Settled(); !settled {
			calls, micros = calls+1, plus(micros, price)
		}
	}
	return slices.ContainsFunc(budgets, func(b CallerBudget) bool { return b.exceeded(l.Windows[b.Seconds], calls, micros) != "" })
}

// unspend gives back what was charged for a call that could not be recorded.
func (p *compiled) unspend(store *recorder.Store, d *Decision, spent time.Time) {
	_ = p.editLedger(store, d.call.Caller, spent, func(l *ledger) bool { // failing that, the caller has less than it should
		l.refund(p.CallerBudgets, spent, 1, d.price)
		return true
	})
}

// settle replaces a call's price with its actual cost, and notes an overrun in the result.
func (p *compiled) settle(store *recorder.Store, d *Decision, result *recorder.Result) {
	if len(p.CallerBudgets) == 0 || result.CostMicros == result.Reserved {
		return
	}
	now, extra := store.Now(), result.CostMicros-min(result.CostMicros, result.Reserved)
	err := p.editLedger(store, d.call.Caller, now, func(l *ledger) bool {
		if extra == 0 {
			l.refund(p.CallerBudgets, d.Record.Time, 0, result.Reserved-result.CostMicros)
			return true
		}
		l.add(p.CallerBudgets, now, 0, extra)
		for _, b := range p.CallerBudgets {
			b.Calls = nil
			if limit := b.exceeded(l.Windows[b.Seconds], 0, 0); limit != "" {
				result.Findings = append(result.Findings, recorder.Finding{
					Effect: "overrun", Rule: ruleCaller,
					Message: "The call reported a cost of " + money.Format(result.CostMicros) + ", which takes the caller past its budget of " + limit + ".",
				})
				break
			}
		}
		return true
	})
	if err != nil {
		p.debts.add(d.call.Caller, extra)
	}
}
