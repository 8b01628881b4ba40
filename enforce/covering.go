package enforce

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
)

// RulesCovering returns the narrowest useful entries of a list that would let a call
// through in a workspace, or nil if no pattern would. It reads paths against today's disk.
func RulesCovering(c *Call, workspace string) []string {
	subject, err := subjectIn(c, workspace)
	if err != nil {
		return nil
	}
	return rules.Offer(subject, false)
}

// Propose is [RulesCovering] for a whole list: it takes the project from the Dir of a built-in
// tool's call, and gives @read-only-commands for what only reads. It returns nil if only the tool's name would do.
func Propose(call *Call) (entries []string) {
	subject, err := subjectIn(call, cmp.Or(call.Dir, "."))
	if err != nil || call.Server != "" || facts.Kind(call.Tool) == "" {
		return nil
	}
	reading, _ := rules.Parse(rules.ReadOnlyCommands, rules.Allows) // it is a valid entry
	base := rules.NewSet([]*rules.Rule{reading})
	coverage := rules.Cover(subject, base)
	if entries = rules.Offer(subject, false, base); entries == nil && coverage.Gap() != nil {
		return nil
	}
	if slices.ContainsFunc(coverage, func(c rules.Covered) bool { return c.By != nil }) {
		entries = append(entries, rules.ReadOnlyCommands)
	}
	return entries
}

// subjectIn returns a call as rules see it, with no policy.
func subjectIn(c *Call, workspace string) (_ *rules.Call, err error) {
	t := trial{Decision: &Decision{call: c, policy: &compiled{env: facts.Env{Workspace: workspace}}}}
	t.input.Facts, err = facts.Extract(t.where(), c.Tool, c.Args)
	return t.subject(), err
}
