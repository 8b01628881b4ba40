package enforce

import (
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/enforce/internal/provenance"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/state/vouched"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// The provenance pack needs a memory, which rules do not have. So the gate keeps
// what a run's prompts, approvals and results vouch for, and tells the rules the rest.

// loadProvenance turns that on if the built-in pack is loaded. It then needs every call's run and result.
func (p *compiled) loadProvenance() (err error) {
	const name = "provenance"
	source := slices.IndexFunc(p.Packs, func(s rego.Source) bool { return s.Ref == name })
	for _, pack := range p.engine.Packs() {
		if source < 0 || pack.Name != name {
			continue
		}
		if p.provenance, err = provenance.New(pack.Params); err != nil {
			return &FieldError{"packs", source, fmt.Errorf("%s: %w", name, err)}
		}
		p.readsRun, p.judgesResults, p.needsDefinitions = true, true, true
	}
	return nil
}

// keeper returns the Reader whose parameters say what a run keeps, or nil. A run has
// one memory, so where layers differ, one that is required comes first, and one on trial last.
func (p *compiled) keeper() *provenance.Reader {
	keeper := p.provenance
	for _, l := range p.layers {
		if l.provenance != nil && (keeper == nil || l.required && !l.Shadow) {
			keeper = l.provenance
		}
	}
	return keeper
}

// needsRisks reports whether a call's risks must be worked out, which takes longer than all else in a small call.
func (p *compiled) needsRisks(c *Call, seen rego.Facts) bool {
	return p.readsRisks || p.provenance != nil && (len(seen.Commands) > 0 || p.provenance.MayLoseData(c.Tool, c.Args))
}

// aimOf returns nil if there is no reader, or the call is an agent's bookkeeping.
func aimOf(reader *provenance.Reader, c *Call, in *rego.Input) *provenance.Aim {
	if reader == nil || c.Definition != nil && c.Definition.Bookkeeping {
		return nil
	}
	return reader.Read(in)
}

func (t *trial) exposed() bool { return slices.Contains(t.state.Labels, provenance.Label) }

// nothingKept vouches for nothing.
type nothingKept struct{}

func (nothingKept) Find(vouched.Standing, string) (string, bool) { return "", false }

// findUnvouched fills in input.facts.unvouched.
func (t *trial) findUnvouched() {
	if t.policy.provenance == nil || !t.exposed() {
		return
	}
	aim := aimOf(t.policy.provenance, t.call, &t.input)
	if aim == nil || !aim.NeedsVouching() {
		return
	}
	kept, err := vouched.Open(t.gate.store, t.state.Run)
	if err != nil {
		t.gate.warn("cannot read what the run has vouched for, so only the config's targets are known: %v", err)
		t.input.Facts.Unvouched = aim.Unvouched(nothingKept{})
		return
	}
	t.input.Facts.Unvouched = aim.Unvouched(kept)
}

// markForeign labels the run when a call that reads is let through. To wait for
// its result would miss one that the agent sees and the gate does not.
func (t *trial) markForeign() {
	if !t.Verdict.Runs() || t.exposed() {
		return
	}
	if aim := aimOf(t.policy.keeper(), t.call, &t.input); aim != nil && aim.Foreign {
		if kept, err := vouched.Open(t.gate.store, t.run.id); err == nil { // findUnvouched warns otherwise
			t.run.keepVouched("", map[vouched.Standing][]string{vouched.ByUser: aim.Premises(kept)})
		}
		t.tx.Append(&recorder.Record{Caller: t.call.Caller, Notice: &recorder.Notice{Kind: "label", Message: provenance.Label}})
	}
}

// vouchApproved keeps the targets of a call that a person has seen and approved. A grant shows them nothing.
func (t *trial) vouchApproved() {
	if t.Verdict != recorder.Confirmed || t.approval == nil || t.approval.Hold == "" || t.approval.Grant != "" {
		return
	}
	aim := aimOf(t.policy.keeper(), t.call, &t.input)
	if aim == nil {
		return
	}
	if kept, err := vouched.Open(t.gate.store, t.run.id); err == nil { // findUnvouched warns otherwise
		t.run.keepVouched("", map[vouched.Standing][]string{vouched.ByUser: aim.Parties(kept)})
	}
}

// asksWhoVouches reports whether the pack asks about a tool that a remembered answer would cover whatever its targets.
func (t *trial) asksWhoVouches() bool {
	if t.call.Server == "" && facts.Kind(t.call.Tool) != "" { // its answers name a command or a host
		return false
	}
	return slices.ContainsFunc(questions(t.recorded()), func(rule string) bool { return strings.HasPrefix(rule, "provenance:") })
}

// vouchResult keeps what a result that reaches the agent vouches for.
func (r *Run) vouchResult(d *Decision, result Result, record *recorder.Result) {
	aim := aimOf(d.policy.keeper(), d.call, d.resultInput)
	if aim == nil {
		return
	}
	values, foreign := aim.InResult(result.Body, result.Status != recorder.StatusOK)
	if foreign && !aim.Foreign {
		record.Labels = append(record.Labels, provenance.Label)
	}
	source := content.Cut(d.call.name(), 100)
	if d.Record.ID != "" {
		source += " (call " + d.Record.ID + ")"
	}
	r.keepVouched(source, values)
}

// Vouch gives the run a prompt of its user's, so that the provenance pack knows
// the targets which it names. Without that pack it does nothing. It records no text.
func (r *Run) Vouch(prompt string) {
	if reader := r.policy().keeper(); reader != nil && prompt != "" {
		r.keepVouched("", map[vouched.Standing][]string{vouched.ByUser: reader.InPrompt(prompt)})
	}
}

// keepVouched only warns of a fault, as what is lost leads to a question and lets nothing through.
func (r *Run) keepVouched(source string, values map[vouched.Standing][]string) {
	if len(values[vouched.ByUser])+len(values[vouched.ByField])+len(values[vouched.Seen])+len(values[vouched.Written]) == 0 {
		return
	}
	kept, err := vouched.Open(r.gate.store, r.id)
	if err == nil {
		err = kept.Add(source, values)
	}
	if err != nil {
		r.gate.warn("cannot keep what has been vouched for, so calls may be held needlessly: %v", err)
	}
}
