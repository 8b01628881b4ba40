package enforce

import "context"

// Losses says what a call would destroy on this machine, where no checkpoint is taken for a Gate on another.
func (g *Gate) Losses(ctx context.Context, call *Call, seen *Sighting) []string {
	if g.events.Checkpoints == nil || len(seen.Facts.Paths)+len(seen.Facts.Commands) == 0 {
		return nil
	}
	return g.events.Checkpoints.Losses(ctx, Change{Workspace: g.policy.Load().env.Workspace, Call: call, Facts: seen.Facts}, false)
}

// Probe puts to the Facts.Under of a call's Sighting the questions that judging the call and
// its result would, so that a host can fetch the answers first. It records nothing.
func (g *Gate) Probe(ctx context.Context, call *Call) {
	seen := call.Sighting.Facts
	if len(seen.Paths) == 0 {
		return
	}
	for _, pattern := range g.policy.Load().pathPatterns() {
		for _, path := range seen.Paths {
			seen.Under(path.Resolved, pattern)
		}
	}
	g.Check(ctx, call, nil)
}
