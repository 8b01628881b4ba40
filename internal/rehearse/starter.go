package rehearse

import (
	"context"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/rego"
)

// StarterAsks returns the first question that the starter policy would put about a call
// which is allowed by baseline alone. It returns "" if there is none, or under other packs.
func (s *Stage) StarterAsks(ctx context.Context, q Question) (question string) {
	alone := false
	starter := Stage{Gate: s.Gate, Tool: s.Tool, Policy: func(caller, server string) (enforce.Policy, error) {
		p, err := s.Policy(caller, server)
		if alone = len(p.Packs) == 1 && strings.EqualFold(p.Packs[0].Ref, "baseline"); alone {
			p.Packs, p.Undo = append(slices.Clip(p.Packs), rego.Source{Ref: "careful"}), true
		}
		return p, err
	}}
	e, _ := starter.askUnspent(ctx, q) // Ask has reported any error
	for _, f := range e.Findings {
		if alone && f.Effect == "confirm" {
			return f.Message
		}
	}
	return ""
}
