package rego

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestResultRules(t *testing.T) {
	e := load(t, single(t, "team", `
text := input.result.content[0].text
withhold contains {"rule": "internal", "message": "m"} if contains(text, "INTERNAL")
withhold contains {"rule": "number", "message": "m"} if { input.tool == "n"; to_number(text) > 1 }
label contains "untrusted" if input.tool == "fetch"
label contains {"rule": "l", "label": "private", "message": "m"} if input.args.own
redact contains {"rule": "keys", "message": s.kind} if some s in input.facts.result_secrets
deny contains "m" if input.annotations.destructiveHint
`))
	if !e.JudgesResults() || load(t, Source{Ref: "baseline"}).JudgesResults() {
		t.Error("JudgesResults is wrong")
	}
	for field, want := range map[string][2]bool{"result": {false, true}, "args": {false, true}, "annotations": {true, false}, "run": {}} {
		if got := [2]bool{e.Reads(field), e.ResultReads(field)}; got != want {
			t.Errorf("%s: read by call and result rules: %v, want %v", field, got, want)
		}
	}
	for _, tc := range []struct{ tool, args, text, want string }{
		{"t", `{}`, "plain", ""},
		{"fetch", `{}`, "INTERNAL", "withhold:internal: label:label:untrusted"},
		{"t", `{"own":true}`, "AKIAIOSFODNN7EXAMPLE", "redact:keys: label:l:private"},
		{"n", `{}`, "words", "withhold:number:"},
	} {
		in := Input{Tool: tc.tool, Args: []byte(tc.args), Result: fmt.Appendf(nil, `{"content":[{"text":%q}]}`, tc.text)}
		findings, err := e.JudgeResult(t.Context(), in)
		var got []string
		for _, f := range findings {
			got = append(got, f.Effect+strings.TrimPrefix(f.Rule, "team@0.0.0")+":"+f.Label)
		}
		if err != nil || strings.Join(got, " ") != tc.want {
			t.Errorf("%v: got %v, %v", tc, got, err)
		}
		if found := judge(t, e, in); len(found) > 0 {
			t.Errorf("result rules judged a call: %v", found)
		}
	}
}

func TestApprovers(t *testing.T) {
	e := load(t, single(t, "team", `confirm contains {"rule": "r", "message": "m", "approvers": input.args.n}`))
	for args, want := range map[string]string{`{"n":2}`: "confirm2", `{"n":1.5}`: "deny0", `{"n":"2"}`: "deny0", `{"n":99}`: "deny0"} {
		if f := judge(t, e, Input{Args: []byte(args)})[0]; fmt.Sprint(f.Effect, f.Approvers) != want {
			t.Errorf("%s: got %v, want %s", args, f, want)
		}
	}
}

func TestLintRules(t *testing.T) {
	e := load(t, Source{Ref: write(t, "pack.yaml", "name: team\nversion: 1\nrules:\n  a: Too many calls.\n", "a.rego", `package p
calls := input.totals.calls
lint contains {"rule": "a", "message": "m"} if calls > 1
lint contains {"rule": "b", "message": "m", "severity": "info"} if input.tool == "x"
lint contains {"rule": "c", "message": "m", "severity": "info"} if to_number(input.tool) > 1
`+denyIf(`input.tool == "x"`))})
	findings, err := e.Lint(t.Context(), []byte(`{"totals":{"calls":2},"tool":"x"}`))
	var got []string
	for _, f := range findings {
		got = append(got, f.Rule+" "+f.Severity)
	}
	if want := []string{"team@1:a warn", "team@1:b info", "team@1:c error"}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	if _, err := e.Lint(t.Context(), []byte(`{`)); err == nil {
		t.Error("broken JSON was linted")
	}
	if got := fmt.Sprint(e.Rules(), e.Packs()[0].Descriptions); got != "[team:a team:b team:c team:r] map[a:Too many calls.]" {
		t.Errorf("got %s", got)
	}
}

func TestACallWithoutFactsStillMeetsTheRulesThatNeedNone(t *testing.T) {
	onPaths := denyIf("some p in input.facts.paths\np.access == \"write\"")
	for body, want := range map[string]int{
		`input.tool == "t"`:                               1,
		`count(input.facts.paths) == 0`:                   1,
		`every p in input.facts.paths { p.in_workspace }`: 1,
		`some _ in input.facts.hosts`:                     0,
	} {
		e := load(t, single(t, "team", onPaths+denyIf(body)+onPaths))
		if got := judge(t, e, Input{Tool: "t"}); len(got) != want {
			t.Errorf("%s: got %v, want %d findings", body, got, want)
		}
	}
	e := load(t, single(t, "team", denyIf("some h in input.facts.hosts\nh.port == 80")+denyIf("some c in input.facts.commands\nc.dynamic")+onPaths))
	for _, facts := range []Facts{{Paths: []Path{{Access: "write"}}}, {Commands: []Command{{Dynamic: true}}}, {Hosts: []Host{{Port: 80}}}} {
		if got := judge(t, e, Input{Facts: facts}); len(got) != 1 {
			t.Errorf("%+v: got %v", facts, got)
		}
	}
}
