package enforce

import (
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestEachFindingIsShownInItsStep(t *testing.T) {
	w := newWorld(t)
	asks := w.pack(`confirm contains {"rule": "r", "message": "m"} if input.tool == "a"`)
	none := recorder.Budget{Calls: new(uint64(0))}
	const skipped = "not reached"
	for name, c := range map[string]struct {
		policy Policy
		state  *recorder.State
		want   []string
	}{
		"halt":      {Policy{Deny: []string{"a"}}, &recorder.State{Halt: &recorder.Halt{}}, []string{"deny", skipped, skipped, skipped, skipped}},
		"deny list": {Policy{Deny: []string{"a"}, Packs: asks}, nil, []string{"pass", "deny", skipped, skipped, skipped}},
		"pin":       {Policy{HoldChanged: true}, nil, []string{"pass", "deny", skipped, skipped, skipped}},
		"mode":      {Policy{Mode: Restricted}, nil, []string{"pass", "pass", "deny", skipped, skipped}},
		"budget":    {Policy{Mode: Approved, Packs: asks, Budget: none}, nil, []string{"pass", "pass", "confirm", "confirm", "deny"}},
		"caller":    {Policy{CallerBudgets: perHour(none)}, nil, []string{"pass", "pass", "pass", "pass", "deny"}},
	} {
		var got []string
		for _, s := range w.join(c.policy).gate.Check(t.Context(), call("a", `{}`), c.state).Steps {
			got = append(got, s.Outcome)
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
}

func TestOnlyACallWithNoToolListMayLackADefinition(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{HoldChanged: true})
	w.admit(run, &Call{Tool: "a"}, recorder.Denied, "tool-changed")
	w.admit(run, &Call{Tool: "a", NoToolList: true}, recorder.Allowed, "")
	w.admit(run, &Call{Tool: "a", Origin: recorder.Origin{Transport: "hook"}}, recorder.Allowed, "")
}
