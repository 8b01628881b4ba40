package enforce

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A Layer is a further policy that a call must pass, so that the stricter of the two decides.
// Its mode, lists, packs and exemptions count. All else is that of the Policy that holds it.
type Layer struct {
	Name string // where it comes from, such as "required"
	// Required makes it hold although the Policy is in shadow mode.
	Required bool
	// Refusal, if set, is why it denies every call to a server, for a resource or a prompt too.
	Refusal string
	// Policy is on trial if its Shadow is set: whatever it finds is only a warning.
	Policy Policy
}

func (l Layer) hasPack(s rego.Source) bool {
	return !l.Policy.Shadow && slices.ContainsFunc(l.Policy.Packs, func(own rego.Source) bool { return own.Ref == s.Ref && bytes.Equal(own.Params, s.Params) })
}

// A layer is a Layer that is ready to judge.
type layer struct {
	*compiled
	required bool
	refusal  string
}

func compileLayers(ctx context.Context, p Policy, home string) (layers []layer, err error) {
	for _, l := range p.Layers {
		l.Policy.Workspace, l.Policy.Undo, l.Policy.Layers = p.Workspace, p.Undo, nil
		c, err := compileAlone(ctx, l.Policy, home)
		if err != nil {
			return nil, fmt.Errorf("%s: %s", l.Name, err.Error()) // no FieldError, whose index would be read as the Policy's
		}
		layers = append(layers, layer{c, l.Required, l.Refusal})
	}
	return layers, nil
}

// compile compiles a policy with its layers.
func compile(ctx context.Context, p Policy, home string) (*compiled, error) {
	for _, l := range p.Layers {
		if l.Required { // judging by a pack twice would only take longer
			p.Packs = slices.DeleteFunc(slices.Clone(p.Packs), l.hasPack)
		}
	}
	c, err := compileAlone(ctx, p, home)
	if err != nil {
		return nil, err
	}
	if c.layers, err = compileLayers(ctx, p, home); err != nil {
		return nil, err
	}
	for _, l := range c.layers {
		c.readsRun = c.readsRun || l.readsRun
		c.judgesResults = c.judgesResults || l.judgesResults
		c.needsDefinitions = c.needsDefinitions || l.needsDefinitions
		if err := l.describe(); err != nil {
			return nil, err
		}
	}
	if err := c.checkExemptions(); err != nil {
		return nil, err
	}
	return c, c.describe()
}

// packRules returns the rules of every pack, those of layers too.
func (p *compiled) packRules() []string {
	rules := p.engine.Rules()
	for _, l := range p.layers {
		rules = append(rules, l.engine.Rules()...)
	}
	return rules
}

// pathPatterns returns the patterns of every pack's path parameters, those of layers too.
func (p *compiled) pathPatterns() []string {
	patterns := p.engine.PathPatterns()
	for _, l := range p.layers {
		patterns = append(patterns, l.engine.PathPatterns()...)
	}
	return patterns
}

// describeLayers adds the packs that layers enforce to the record, and returns what the digest holds of each layer.
func (p *compiled) describeLayers() (digests []string) {
	for _, l := range p.layers {
		digest := fmt.Sprint(l.record.Digest, " ", l.required)
		if l.refusal != "" {
			digest += " refuses"
		}
		digests = append(digests, digest)
		for _, pack := range l.record.Packs {
			if !l.Shadow && !slices.ContainsFunc(p.record.Packs, func(have recorder.Pack) bool { return have.Digest == pack.Digest }) {
				p.record.Packs = append(p.record.Packs, pack)
			}
		}
	}
	return digests
}

// byLayers takes the current step under each layer too, and adds what they find.
func (t *trial) byLayers() {
	if t.firm || t.step > stepPacks {
		return
	}
	if t.layered == nil {
		t.layered = make([]*trial, len(t.policy.layers))
	}
	for i, l := range t.policy.layers {
		if t.layered[i] == nil {
			t.layered[i] = &trial{Decision: &Decision{call: t.call, policy: l.compiled}, gate: t.gate, purpose: t.purpose}
		}
		under := t.layered[i]
		// A denial that shadow mode sets aside must not hide one that it does not.
		if under.denied || t.denied && (!l.required || !t.shadowed()) {
			continue
		}
		under.step, under.state, under.now, under.findings = t.step, t.state, t.now, nil
		if l.Shadow && t.state != nil {
			under.state = new(*t.state)
			under.state.Labels = labelsOnTrial(t.state.Labels)
		}
		_ = under.take(t.step)                                              // these steps fail only by denying
		if l.refusal != "" && t.step == stepDenyList && t.call.Reach == 0 { // a sandboxed server's own connections have no caller
			under.deny(ruleDenyList, "%s", l.refusal)
		}
		t.adopt(l, &under.ruling)
		if t.input.Facts.Risks == nil { // for result rules, and for whoever asks why
			t.input.Facts.Risks = under.input.Facts.Risks
		}
		t.mustAsk = t.mustAsk || l.required && under.approvers > 0
	}
}

// asksEachTime reports whether a required ask list covers the call. Remembering an answer would drop that entry.
func (t *trial) asksEachTime() bool {
	return slices.ContainsFunc(t.policy.layers, func(l layer) bool { return l.required && t.stoppedBy(l.ask, "ask") != "" })
}

// layerAsks reports whether the mode of a layer asks about calls, so that the policy's own approval.skip is not the last word.
func (p *compiled) layerAsks() bool {
	return slices.ContainsFunc(p.layers, func(l layer) bool { return l.Mode == Approved })
}

// adopt adds a layer's ruling to this one.
func (r *ruling) adopt(l layer, other *ruling) {
	for _, f := range other.findings {
		if l.Shadow {
			f.Effect, f.Message = onTrial(f.Effect, f.Message)
		}
		if !slices.Contains(r.findings, f) {
			r.findings = append(r.findings, f)
		}
	}
	if l.Shadow {
		return
	}
	r.denied, r.ambiguous = r.denied || other.denied, r.ambiguous || other.ambiguous
	r.approvers, r.packAsks = max(r.approvers, other.approvers), r.packAsks || other.packAsks
	r.firm = r.firm || other.firm || l.required && other.denied
}

// trialLabel starts the labels that packs on trial give a run, so that no other pack acts on them.
const trialLabel = "trial:"

// labelsOnTrial returns a run's labels as they would be if the packs on trial were enforced.
func labelsOnTrial(labels []string) (seen []string) {
	for _, label := range labels {
		seen = append(seen, strings.TrimPrefix(label, trialLabel))
	}
	return seen
}

// onTrial words a finding of a pack on trial.
func onTrial(effect, message string) (string, string) {
	if effect == "exempt" || effect == "warn" || effect == "label" {
		return effect, message
	}
	return "warn", "On trial, it would " + effect + ": " + message
}

// resultFindings returns what the result rules of the policy and its layers find, and those
// of the findings that are enforced.
func (p *compiled) resultFindings(ctx context.Context, in rego.Input, c *Call) (found, enforced []rego.Finding) {
	for i, l := range append([]layer{{compiled: p}}, p.layers...) {
		tried, seen := i > 0 && l.Shadow, in
		if tried {
			seen.Run.Labels = labelsOnTrial(in.Run.Labels)
		}
		findings, err := consult(ctx, l.engine.JudgeResult, seen, c.Definition)
		if err != nil {
			findings = append(findings, rego.Finding{Effect: "withhold", Rule: ruleAmbiguous, Message: err.Error()})
		}
		for _, f := range findings {
			f = l.exempted(f, c)
			if tried && f.Effect == "label" {
				f.Label = trialLabel + f.Label
			}
			if tried {
				f.Effect, f.Message = onTrial(f.Effect, f.Message)
			}
			if !slices.Contains(found, f) {
				found = append(found, f)
			}
			if l.required || !p.Shadow {
				enforced = append(enforced, f)
			}
		}
	}
	return found, enforced
}

// resultsReadRun reports whether any result rule needs the run's state.
func (p *compiled) resultsReadRun() bool {
	return p.engine.ResultReads("run") || slices.ContainsFunc(p.layers, func(l layer) bool { return l.engine.ResultReads("run") })
}

// EnforcesResults reports whether a result rule can change what the agent gets.
func (g *Gate) EnforcesResults() bool { return g.policy.Load().enforcesResults() }

func (p *compiled) enforcesResults() bool {
	return !p.Shadow && p.engine.JudgesResults() || slices.ContainsFunc(p.layers, func(l layer) bool {
		return l.judgesResults && !l.Shadow && (l.required || !p.Shadow)
	})
}
