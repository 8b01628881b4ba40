package enforce

import (
	"bytes"
	"context"
	"encoding/json"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// bytesPerToken gives the estimate for a call that reports no tokens.
const bytesPerToken = 4

// Finish judges and records the end of a call that was let through. Call it
// once, before the agent gets the result. If the record cannot be written, the
// result is delivered all the same, as the call has run; the journal shows its
// outcome as unknown until a later write succeeds.
func (r *Run) Finish(ctx context.Context, d *Decision, result Result) Delivery {
	if d.Record == nil || !d.Verdict.Runs() {
		return Delivery{}
	}
	p := d.policy
	record := &recorder.Result{Call: d.Record.ID, Status: result.Status, Code: result.Code, Reported: d.call.Origin.Reported != ""}
	record.Body = content.JSON(p.Content, result.Body, content.ResultHead)
	record.LatencyMicros = max(r.gate.store.Now().Sub(d.started).Microseconds(), 0)
	record.CostMicros, record.Reserved = d.price, d.price
	record.Tokens, record.Estimated = uint64(d.args.Size+len(result.Body)+bytesPerToken-1)/bytesPerToken, result.Tokens == nil
	if result.CostMicros != nil {
		record.CostMicros = *result.CostMicros
	}
	if result.Tokens != nil {
		record.Tokens = *result.Tokens
	}
	r.noteChanges(ctx, d, result)
	var delivery Delivery
	if len(result.Body) > 0 && p.judgesResults {
		delivery = r.inspect(context.WithoutCancel(ctx), d, result, record)
		if !delivery.Withheld {
			r.vouchResult(d, result, record)
		}
	}
	p.settle(r.gate.store, d, record)
	entry := &recorder.Record{Caller: d.call.Caller, Result: record}
	var haltedBy string
	err := r.update(func(tx *recorder.Tx) error {
		if overrun, found := p.overrun(record, tx.State()); found {
			record.Findings = append(record.Findings, overrun)
		}
		tx.Append(entry)
		haltedBy = p.haltIfDue(tx, record.Findings)
		return nil
	})
	if err != nil {
		r.gate.warn("cannot record the result of %s, so the run shows its outcome as unknown for now: %v", d.call.name(), err)
		r.postpone(entry)
		return delivery
	}
	r.halted(haltedBy)
	return delivery
}

// inspect is step 8 of a decision. It applies result rules, and notes their findings in record.
func (r *Run) inspect(ctx context.Context, d *Decision, result Result, record *recorder.Result) (delivery Delivery) {
	p, in := d.policy, *d.resultInput
	in.Result = result.Body
	var err error
	if p.resultsReadRun() {
		err = r.update(func(tx *recorder.Tx) error { in.Run = p.runInput(tx.State()); return nil })
	}
	found, enforced := p.resultFindings(ctx, in, d.call)
	if err != nil {
		unread := rego.Finding{Effect: "withhold", Rule: ruleUnavailable, Message: "The run's state, which result rules need, cannot be read."}
		found = slices.Insert(found, 0, unread)
		if p.enforcesResults() {
			enforced = append(enforced, unread)
		}
	}
	for _, f := range found {
		record.Findings = append(record.Findings, recorder.Finding{Effect: f.Effect, Rule: f.Rule, Message: f.Message})
		if f.Effect == "label" {
			record.Labels = append(record.Labels, f.Label)
		}
	}
	has := func(effect string) bool {
		return slices.ContainsFunc(enforced, func(f rego.Finding) bool { return f.Effect == effect })
	}
	switch {
	case has("withhold"):
		refusal := &Decision{Verdict: recorder.Denied, Findings: record.Findings, Policy: d.Policy, Task: d.Task, Record: d.Record, call: d.call}
		refusal.Message = refusal.refusal("let the call run, but withheld the result of", false)
		if delivery.Withheld = true; result.Refuse != nil {
			delivery.Body = result.Refuse(refusal)
		} else {
			delivery.Body, _ = json.Marshal(refusal.Message) // a string always encodes
		}
	case has("redact"):
		if masked := secrets.MaskJSON(result.Body); !bytes.Equal(masked, result.Body) {
			delivery.Body = masked
		}
	}
	if delivery.Body != nil && result.Adapt != nil {
		delivery.Body = result.Adapt(delivery)
		delivery.Withheld = delivery.Withheld && delivery.Body != nil
		if delivery.Body == nil {
			markUnapplied(record.Findings)
		}
	}
	if delivery.Body != nil {
		record.Delivered = new(recorder.Commit(delivery.Body))
	}
	return delivery
}

// markUnapplied keeps findings from saying that a result was masked or withheld, when the agent has it as it was.
func markUnapplied(findings []recorder.Finding) {
	for i, f := range findings {
		if f.Effect == "withhold" || f.Effect == "redact" {
			findings[i].Message = "Not applied, as the client does not let this result be replaced: " + f.Message
		}
	}
}

// Recall finds the decision that another process made on a call, so that this
// one can finish it. It goes by Origin.ToolUseID or, without one, by the tool and
// its arguments. It returns nil if no such call is in flight.
func (r *Run) Recall(call *Call) (*Decision, error) {
	d := r.gate.begin(call)
	d.bind(r.policy())
	err := r.update(func(tx *recorder.Tx) error {
		for _, f := range tx.State().Flights {
			if d.made(f) {
				d.resume(f, tx.State().Task)
			}
		}
		return nil
	})
	if err != nil || d.Record == nil {
		return nil, err
	}
	d.restoreInput(r.gate)
	return d, nil
}

// Resume is [Run.Recall] for a host that has kept a call's flight itself, as the
// run's state holds only the latest. The host must see to it that a call is finished once.
func (r *Run) Resume(call *Call, f recorder.Flight, task string) *Decision {
	d := r.gate.begin(call)
	d.bind(r.policy())
	d.resume(f, task)
	d.restoreInput(r.gate)
	return d
}

func (d *Decision) resume(f recorder.Flight, task string) {
	d.Verdict, d.Task, d.price, d.started = recorder.Allowed, task, f.CostMicros, f.Time
	d.Record = &recorder.Record{ID: f.Call, Time: f.Time}
}

// made reports whether a flight is that of the decision's call.
func (d *Decision) made(f recorder.Flight) bool {
	origin := d.call.Origin
	if f.Transport != origin.Transport {
		return false
	}
	if origin.ToolUseID != "" {
		return f.ToolUseID == origin.ToolUseID
	}
	return f.Name == d.call.name() && f.Args == d.args.SHA256
}

// restoreInput works out again what result rules see of the call.
func (d *Decision) restoreInput(g *Gate) {
	if d.policy.judgesResults {
		t := trial{Decision: d, gate: g, purpose: toExplain}
		_ = t.take(stepProtection) // it fails only by denying
		d.resultInput = &t.input
	}
}

// JudgeResult is [Run.Finish] for output whose call is not in flight, such as one that
// was closed too early. Its record names no call and has no price. Under a policy
// with no result rules, nothing is recorded.
func (r *Run) JudgeResult(ctx context.Context, call *Call, result Result) Delivery {
	d := r.gate.begin(call)
	d.bind(r.policy())
	if !d.policy.judgesResults {
		return Delivery{}
	}
	d.Verdict, d.Record, d.price, d.started = recorder.Allowed, &recorder.Record{Time: d.arrived}, 0, d.arrived
	d.restoreInput(r.gate)
	return r.Finish(ctx, d, result)
}
