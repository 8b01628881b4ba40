package enforce

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// changedCall is a call of a tool whose description has changed, and its annotations from one text to another.
func changedCall(run *Run, pinned, now string) *Call {
	c := call("t", `{}`)
	for i, annotations := range []string{pinned, now} {
		definition := fmt.Appendf(nil, `{"name":"t","description":"%d","annotations":%s}`, i, annotations)
		c.Definition = run.gate.Review("cmd", "s", []json.RawMessage{definition})[0]
	}
	return c
}

func TestAChangedToolEscapesNoRuleOnAnnotations(t *testing.T) {
	const destructive, harmless = `{"destructiveHint":true}`, `{"destructiveHint":false}`
	for _, c := range []struct {
		when, pinned, now string
		want              recorder.Verdict
	}{
		{"input.annotations.destructiveHint", destructive, destructive, recorder.Denied},
		{"input.annotations.destructiveHint", destructive, harmless, recorder.Denied},
		{"input.annotations.destructiveHint", `{}`, destructive, recorder.Denied},
		{"input.annotations.destructiveHint", harmless, harmless, recorder.Allowed},
		{`input.annotations.tier == "prod"`, `{"tier":"prod"}`, `null`, recorder.Denied},
		{"not input.annotations.vetted", `{"vetted":true}`, `{"vetted":true}`, recorder.Denied},
		{"input.annotations.destructiveHint; not input.annotations.readOnlyHint",
			`{"destructiveHint":true,"readOnlyHint":true}`, `{"readOnlyHint":true}`, recorder.Denied},
	} {
		w := newWorld(t)
		run := w.join(Policy{Packs: w.pack(`deny contains {"rule": "r", "message": "No."} if { ` + c.when + ` }`)})
		d := run.Admit(t.Context(), changedCall(run, c.pinned, c.now))
		if d.Verdict != c.want || len(d.Rules()) > 1 {
			t.Errorf("%s, from %s to %s: %s by %v", c.when, c.pinned, c.now, d.Verdict, d.Rules())
		}
	}
}

func TestAChangedToolEscapesNoResultRule(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Packs: w.pack(`withhold contains {"rule": "r", "message": "No."} if input.annotations.tier == "prod"`)})
	d := w.admit(run, changedCall(run, `{"tier":"prod"}`, `{}`), recorder.Allowed, "")
	if !run.Finish(t.Context(), d, ok(`"text"`)).Withheld {
		t.Error("the result was delivered")
	}
}

func TestAChangedToolStaysReadOnlyWhereThatHoldsItBack(t *testing.T) {
	for rule, p := range map[string]Policy{
		"deny-list":   {Deny: []string{"@read-only"}},
		"budget-cost": {Prices: map[string]uint64{"@read-only": 2}, Budget: recorder.Budget{CostMicros: new(uint64(1))}},
		"rate-limit":  {Rates: []recorder.Rate{{Tools: "@read-only", Calls: 1, Seconds: 60}}},
	} {
		w := newWorld(t)
		run := w.join(p)
		c := changedCall(run, `{"readOnlyHint":true}`, `{}`)
		run.Admit(t.Context(), c)
		w.admit(run, c, recorder.Denied, rule)
	}
}

func TestToolsPastTheLimitOfPinsGetOneWarning(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Restricted, Allow: []string{"@read-only"}})
	var definitions []json.RawMessage
	for i := range pins.MaxTools + 50 {
		definitions = append(definitions, fmt.Appendf(nil, `{"name":"t%d","annotations":{"readOnlyHint":true}}`, i))
	}
	tools := run.gate.Review("cmd", "s", definitions)
	if len(w.warnings) != 1 || strings.Contains(w.warnings[0], "has changed") {
		t.Fatalf("%d warnings: %.200q", len(w.warnings), w.warnings)
	}
	if run.gate.Hides("s", tools[pins.MaxTools-1]) || !run.gate.Hides("s", tools[pins.MaxTools]) {
		t.Error("just the tools with a pin must count as @read-only")
	}
}
