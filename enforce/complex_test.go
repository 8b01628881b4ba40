package enforce

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func TestTooComplexIsRefusedWithoutPacks(t *testing.T) {
	w := newWorld(t)
	gate, err := New(t.Context(), w.store, Policy{Packs: w.pack(`warn contains "x" if input.tool == "x"`)}, Events{})
	must(t, err)
	defer gate.Close()
	for line, want := range map[string][]string{
		strings.Repeat("env ", 30) + "gatekeeper approve 1": {ruleComplex},
		"ls" + strings.Repeat("|cat", 10_000):               {ruleComplex},
		strings.Repeat("env ", 24) + "gatekeeper approve 1": {ruleSelf},
		strings.Repeat("env ", 24) + "ls":                   {},
	} {
		args, err := json.Marshal(map[string]string{"command": line})
		must(t, err)
		e := gate.Check(t.Context(), call("Bash", string(args)), nil)
		if !slices.Equal(e.Rules, want) || (e.Steps[0].Outcome == "deny") != (len(want) > 0) {
			t.Errorf("%.140s: got %v in %v, want %v", line, e.Rules, e.Steps, want)
		}
	}
	if !triggers("baseline:too-complex", ruleComplex) || triggers("baseline:force-push", ruleComplex) {
		t.Error("halt_on must still take the rule by its name in baseline, and by no other there")
	}
}
