package enforce

import (
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// byRunBudget denies a call that would pass a limit.
func (t *trial) byRunBudget() {
	if t.call.free() {
		return
	}
	p, run := t.policy, t.state
	limits := run.Limits(p.Budget)
	if limit := limits.Calls; limit != nil && run.Calls >= *limit {
		t.deny(ruleCalls, "The run has used its budget of %d calls. An operator can raise it with `gatekeeper resume RUN --max-calls N`, "+
			"or for new runs with --max-calls or budget.calls.", *limit)
		return
	}
	if limit := limits.CostMicros; limit != nil && (run.CostMicros > *limit || t.price > *limit-run.CostMicros) {
		t.deny(ruleCost, "The call costs %s, and the run has spent %s of its budget of %s. An operator can raise it with "+
			"`gatekeeper resume RUN --max-cost DOLLARS`, or for new runs with budget.cost.",
			money.Format(t.price), money.Format(run.CostMicros), money.Format(*limit))
		return
	}
	if streak := t.failure(run).Streak; p.MaxRepeats > 0 && streak >= p.MaxRepeats {
		t.deny(ruleRepeats, "This very call has failed %d times in a row. Find the cause, or try another way.", streak)
		return
	}
	for i, rate := range p.Rates {
		recent := run.Recent[rate.Tools]
		if len(recent) < rate.Calls || !p.rates[i].Covers(t.call.Server, t.call.Tool, t.call.saidToRead()) {
			continue
		}
		window := time.Duration(rate.Seconds) * time.Second
		if wait := time.UnixMilli(recent[len(recent)-rate.Calls]).Add(window).Sub(t.now); wait > 0 {
			t.deny(ruleRate, "%s may be called %d times in %s. The next call is free in %s.",
				rate.Tools, rate.Calls, window, wait.Truncate(time.Second)+time.Second)
			t.retry = true
			return
		}
	}
}

// failure returns how this very call has failed before.
func (d *Decision) failure(run *recorder.State) recorder.Failure {
	if len(run.Failures) == 0 {
		return recorder.Failure{}
	}
	return run.Failure(d.call.name(), d.args.SHA256)
}

// ratesOf returns the limits that a call counts against: for each glob, the one with the most calls.
func (p *compiled) ratesOf(c *Call) (rates []recorder.Rate) {
next:
	for i, rate := range p.Rates {
		if c.free() || !p.rates[i].Covers(c.Server, c.Tool, c.saidToRead()) {
			continue
		}
		for j := range rates {
			if rates[j].Tools == rate.Tools {
				if rate.Calls > rates[j].Calls {
					rates[j] = rate
				}
				continue next
			}
		}
		rates = append(rates, rate)
	}
	return rates
}

// priceOf gives a changed tool the higher of its prices with and without @read-only.
func (p *compiled) priceOf(c *Call) uint64 {
	if c.Definition.distrusted() {
		return max(p.priceAs(c, false), p.priceAs(c, c.saidToRead()))
	}
	return p.priceAs(c, c.onlyReads())
}

func (p *compiled) priceAs(c *Call, onlyReads bool) uint64 {
	for _, g := range p.prices {
		if !c.free() && g.Covers(c.Server, c.Tool, onlyReads) {
			return p.Prices[g.Text]
		}
	}
	return 0
}

// overrun returns the violation of a result that cost more than the budget had left.
func (p *compiled) overrun(result *recorder.Result, run *recorder.State) (recorder.Finding, bool) {
	limit := run.Limits(p.Budget).CostMicros
	others := run.CostMicros - min(run.CostMicros, result.Reserved)
	if limit == nil || result.CostMicros <= result.Reserved || others <= *limit && result.CostMicros <= *limit-others {
		return recorder.Finding{}, false
	}
	return recorder.Finding{
		Effect: "overrun", Rule: ruleCost,
		Message: "The call reported a cost of " + money.Format(result.CostMicros) + ", which takes the run past its budget of " + money.Format(*limit) + ".",
	}, true
}
