package enforce

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/enforce/internal/rules"
)

// RulesCovering returns the narrowest useful entries of an allow list that would let a call through,
// or nil if there are none. Preferred entries are used wherever they cover a part of it.
// The call's Dir is taken for the project, and paths are read against today's disk.
func RulesCovering(call *Call, preferred ...string) []string {
	t := trial{Decision: &Decision{call: call, policy: &compiled{env: facts.Env{Workspace: cmp.Or(call.Dir, ".")}}}}
	var err error
	if t.input.Facts, err = facts.Extract(t.where(), call.Tool, call.Args); err != nil {
		return nil
	}
	parsed := make([]*rules.Rule, len(preferred))
	for i, entry := range preferred {
		if parsed[i], err = rules.Parse(entry, rules.Allows); err != nil {
			return nil
		}
	}
	subject, set := t.subject(), rules.NewSet(parsed)
	coverage, entries := rules.Cover(subject, set), rules.Offer(subject, false, set)
	if entries == nil && coverage.Gap() != nil {
		return nil
	}
	for _, r := range parsed {
		if slices.ContainsFunc(coverage, func(part rules.Covered) bool { return slices.Contains(part.By, r) }) {
			entries = append(entries, r.Text)
		}
	}
	return entries
}
