package enforce

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A Sighting is what a call means on the machine where it is to run.
type Sighting struct {
	Facts rego.Facts `json:"facts"`
	// Target is the part of Gatekeeper on that machine at which the call is aimed, if any.
	Target string `json:"target,omitzero"`
	// Doubt says why the arguments could be read in two ways, if they could.
	Doubt string `json:"doubt,omitzero"`
	// Detail is what patterns on arguments need besides. Without it, none lets the call through.
	Detail json.RawMessage `json:"detail,omitzero"`
}

// Sight looks at a call on this machine, for a Gate on another to judge it. Its Facts.Losses,
// if set, says what the call would destroy here, where that Gate takes no checkpoint.
func (g *Gate) Sight(ctx context.Context, call *Call) *Sighting {
	p := *g.policy.Load()
	p.readsRisks = true // the other Gate's packs may
	seen, err := p.sight(call)
	if err != nil {
		seen.Doubt = err.Error()
	}
	seen.Detail = p.detailed(call, seen.Facts)
	if saver := g.events.Checkpoints; saver != nil && len(seen.Facts.Paths)+len(seen.Facts.Commands) > 0 {
		change := Change{Workspace: p.env.Workspace, Call: call, Facts: seen.Facts}
		seen.Facts.Losses = func() []string { return saver.Losses(ctx, change, false) }
	}
	return &seen
}

// askAhead puts to a Sighting the questions that result rules may have about its paths.
func (p *compiled) askAhead(seen *Sighting) {
	if seen == nil || seen.Facts.Under == nil || len(seen.Facts.Paths) == 0 {
		return
	}
	for _, pattern := range p.pathPatterns() {
		for _, path := range seen.Facts.Paths {
			seen.Facts.Under(path.Resolved, pattern)
		}
	}
}

// sight is the only way by which a decision reads the disk.
func (p *compiled) sight(c *Call) (seen Sighting, err error) {
	if c.Sighting != nil && c.Sighting.Doubt != "" {
		return *c.Sighting, errors.New(c.Sighting.Doubt)
	} else if c.Sighting != nil {
		return *c.Sighting, nil
	}
	env := p.envOf(c)
	seen.Facts, seen.Target, err = facts.Sight(env, c.Tool, c.Args)
	if err == nil && p.needsRisks(c, seen.Facts) && !facts.TooComplex(seen.Facts) {
		seen.Facts.Risks = facts.Risks(env, p.risks, c.Server, c.Tool, c.Args, seen.Facts)
	}
	return seen, err
}
