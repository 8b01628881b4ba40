package enforce

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A world is a store with a clock that the test moves, and an operator.
type world struct {
	*testing.T
	store    *recorder.Store
	operator Operator
	skew     atomic.Int64

	mu       sync.Mutex
	warnings []string
}

func newWorld(t *testing.T) *world {
	t.Setenv("HOME", t.TempDir())
	w := &world{T: t}
	var err error
	w.store, err = recorder.OpenStore(recorder.Options{Home: t.TempDir(), Now: func() time.Time { return time.Now().Add(time.Duration(w.skew.Load())) }})
	must(t, err)
	w.operator = Operator{Store: w.store, Name: "first", Via: "cli"}
	return w
}

// join enters the run "r" through a Gate of its own, as another process would.
func (w *world) join(p Policy) *Run {
	w.Helper()
	gate, err := New(w.Context(), w.store, p, Events{Warn: func(m string) {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.warnings = append(w.warnings, m)
	}})
	must(w, err)
	run, err := gate.Join("r", recorder.OwnerProxy)
	must(w, err)
	w.Cleanup(func() { _ = run.Close(); gate.Close() })
	return run
}

func (w *world) pack(rules string) []rego.Source {
	path := filepath.Join(w.TempDir(), "team.rego")
	must(w, os.WriteFile(path, []byte("package team\n"+rules), 0o600))
	return []rego.Source{{Ref: path}}
}

func (w *world) journal() []byte {
	data, err := w.store.Files().Get(recorder.RunFile("r", "journal.jsonl"))
	must(w, err)
	return data
}

func call(tool, args string) *Call {
	return &Call{Server: "s", Tool: tool, Args: json.RawMessage(args)}
}

// want checks a decision's verdict, and the rule that refused or held it.
func (w *world) want(d *Decision, verdict recorder.Verdict, rule string) *Decision {
	w.Helper()
	if d.Verdict != verdict || rule != "" && !slices.ContainsFunc(d.Rules(), func(id string) bool { return strings.HasSuffix(id, ":"+rule) }) {
		w.Fatalf("got %s by %v (%s), want %s by %q", d.Verdict, d.Rules(), d.Message, verdict, rule)
	}
	return d
}

func (w *world) admit(r *Run, c *Call, verdict recorder.Verdict, rule string) *Decision {
	w.Helper()
	return w.want(r.Admit(w.Context(), c), verdict, rule)
}

func ok(body string) Result { return Result{Status: recorder.StatusOK, Body: json.RawMessage(body)} }

func TestStockPoliciesHaveTheReferenceHashes(t *testing.T) {
	w := newWorld(t)
	hash := func(p Policy) string { return w.join(p).gate.Policy().Hash }
	for mode, want := range map[Mode]string{Restricted: "66fb836fa37e48ef", Approved: "37174386ed336528", Autonomous: "f9210ee4856ff1e0"} {
		if got := hash(Stock(mode)); got != want {
			t.Errorf("%s: %s, want %s", mode, got, want)
		}
	}
	seen := map[string]int{}
	for i, change := range []func(*Policy){
		func(*Policy) {},
		func(p *Policy) { p.Allow = []string{"read-file"} },
		func(p *Policy) { p.Allow, p.Deny = []string{"read"}, []string{"file"} },
		func(p *Policy) { p.Packs = []rego.Source{{Ref: "baseline"}} },
		func(p *Policy) { p.Budget.Calls = nil },
		func(p *Policy) { p.Budget.Calls = new(uint64(0)) },
		func(p *Policy) { p.Shadow = true },
		func(p *Policy) { p.Prices = map[string]uint64{"a": 1} },
		func(p *Policy) { p.Approval.Skip = []string{"a"} },
	} {
		p := Stock(Autonomous)
		change(&p)
		if other, taken := seen[hash(p)]; taken {
			t.Errorf("policies %d and %d share a hash", other, i)
		}
		seen[hash(p)] = i
	}
}

func TestOrderOfADecision(t *testing.T) {
	w := newWorld(t)
	packs := w.pack(`
deny contains {"rule": "no", "message": "no"} if input.args.x == "deny"
confirm contains {"rule": "ask", "message": "ask"} if input.args.x == "ask"
warn contains {"rule": "hm", "message": "hm"} if input.args.x == "warn"`)
	none := recorder.Budget{Calls: new(uint64(0))}
	for _, c := range []struct {
		policy     Policy
		tool, args string
		verdict    recorder.Verdict
		rule       string
	}{
		{Policy{}, "t", `{}`, recorder.Allowed, ""},
		{Policy{Mode: Restricted, Allow: []string{"*"}, Deny: []string{"del*"}}, " DELETE/all", `{}`, recorder.Denied, "deny-list"},
		{Policy{Deny: []string{"mcp__s__t"}}, "t", `{}`, recorder.Denied, "deny-list"},
		{Policy{Mode: Restricted, Allow: []string{"Read"}}, "read", `{}`, recorder.Denied, "not-allowed"},
		{Policy{Mode: Restricted, Allow: []string{"other/*"}}, "other/t", `{}`, recorder.Denied, "not-allowed"},
		{Policy{Mode: Restricted, Allow: []string{"s/{a,t}"}}, "t", `{"x":"warn"}`, recorder.Allowed, ""},
		{Policy{Mode: Restricted, Allow: []string{"t"}}, "t", `{"x":"deny"}`, recorder.Denied, "no"},
		{Policy{Mode: Approved}, "t", `{"x":"deny"}`, recorder.Denied, "no"},
		{Policy{Mode: Approved}, "t", `{}`, Held, "approval-required"},
		{Policy{Mode: Approved, Budget: none}, "t", `{}`, recorder.Denied, "budget-calls"},
		{Policy{Mode: Approved, Approval: Approval{Skip: []string{"t"}}}, "t", `{}`, recorder.Allowed, ""},
		{Policy{Mode: Approved, Approval: Approval{Skip: []string{"t"}}}, "t", `{"x":"ask"}`, Held, "ask"},
		{Policy{Exempt: []Exemption{{"team:no", "s/t", "why"}}}, "t", `{"x":"deny"}`, recorder.Allowed, ""},
		{Policy{Exempt: []Exemption{{"team:no", "s/t", "why"}}}, "u", `{"x":"deny"}`, recorder.Denied, "no"},
		{Policy{Shadow: true}, "t", `{"x":"deny"}`, recorder.Allowed, "no"},
		{Policy{Shadow: true}, "Bash", `{"command":"gatekeeper approve 1"}`, recorder.Denied, "self-protection"},
		{Policy{}, "read_file", fmt.Sprintf(`{"path":%q}`, filepath.Join(w.store.Home(), "keys/signing.pem")), recorder.Denied, "self-protection"},
		{Policy{}, "t", `{"x":"a","X":"deny"}`, recorder.Denied, "ambiguous-arguments"},
		{Policy{}, strings.Repeat("t", maxName+1), `{}`, recorder.Denied, "name-too-long"},
	} {
		c.policy.Packs = packs
		w.admit(w.join(c.policy), call(c.tool, c.args), c.verdict, c.rule)
	}
	// A resource is outside the modes and the budgets, but not the packs.
	run := w.join(Policy{Mode: Restricted, Budget: none, Packs: packs})
	w.admit(run, &Call{Method: "resources/read", Args: []byte(`{"x":"a"}`)}, recorder.Allowed, "")
	w.admit(run, &Call{Method: "resources/read", Args: []byte(`{"x":"deny"}`)}, recorder.Denied, "no")
}

func TestRacingCallsShareOneBudget(t *testing.T) {
	w := newWorld(t)
	var ran atomic.Int32
	var wg sync.WaitGroup
	for range 2 {
		run := w.join(Policy{Budget: recorder.Budget{Calls: new(uint64(10))}})
		for range 25 {
			wg.Go(func() {
				if run.Admit(t.Context(), call("t", `{}`)).Verdict.Runs() {
					ran.Add(1)
				}
			})
		}
	}
	wg.Wait()
	if ran.Load() != 10 {
		t.Errorf("%d calls ran", ran.Load())
	}
	run := w.join(Policy{Budget: recorder.Budget{Calls: new(uint64(10))}})
	must(t, w.operator.Resume("r", "", recorder.Budget{Calls: new(uint64(11))}))
	w.admit(run, call("t", `{}`), recorder.Allowed, "")
	if d := w.admit(run, call("t", `{}`), recorder.Denied, "budget-calls"); !strings.Contains(d.Message, "--max-calls") {
		t.Errorf("it does not say how to raise the budget: %s", d.Message)
	}
}

func TestCost(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Budget: recorder.Budget{CostMicros: new(uint64(100))}, Prices: map[string]uint64{"*": 40, "dear": 70}})
	run.Finish(t.Context(), w.admit(run, call("t", `{}`), recorder.Allowed, ""), ok(`{}`))
	w.admit(run, call("dear", `{}`), recorder.Denied, "budget-cost")
	run.Finish(t.Context(), w.admit(run, call("t", `{}`), recorder.Allowed, ""), Result{Status: recorder.StatusOK, CostMicros: new(uint64(61)), Tokens: new(uint64(7))})
	if s, err := w.store.State("r"); err != nil || s.CostMicros != 101 || s.Calls != 2 || s.Violations != 2 || s.Tokens != 8 {
		t.Errorf("%+v, %v", s, err)
	}
}

func TestRatesAndRepeats(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{MaxRepeats: 2, Rates: []recorder.Rate{{Tools: "slow", Calls: 2, Seconds: 3600}}})
	w.admit(run, call("slow", `{}`), recorder.Allowed, "")
	w.admit(run, call("slow", `{}`), recorder.Allowed, "")
	if !w.admit(run, call("slow", `{}`), recorder.Denied, "rate-limit").Retry {
		t.Error("a rate limit passes with time")
	}
	w.skew.Add(int64(time.Hour))
	w.admit(run, call("slow", `{}`), recorder.Allowed, "")

	for i := range 2 {
		d := w.admit(run, call("t", `{"a":1}`), recorder.Allowed, "")
		if run.Finish(t.Context(), d, Result{Status: recorder.StatusToolError}); d.Record.Call.Retry != (i > 0) {
			t.Errorf("call %d: retry is %t", i, d.Record.Call.Retry)
		}
	}
	w.admit(run, call("t", `{"a":1}`), recorder.Denied, "repeated-failure")
	run.Finish(t.Context(), w.admit(run, call("t", `{"a":2}`), recorder.Allowed, ""), ok(`{}`))
	w.admit(run, call("t", `{"a":1}`), recorder.Allowed, "")
}

func TestResultRules(t *testing.T) {
	w := newWorld(t)
	policy := Policy{Packs: w.pack(`
withhold contains {"rule": "private", "message": "private"} if input.result.private
label contains "untrusted" if input.result.web
confirm contains {"rule": "tainted", "message": "tainted"} if "untrusted" in input.run.labels`)}
	run := w.join(policy)
	got := run.Finish(t.Context(), w.admit(run, call("t", `{}`), recorder.Allowed, ""), ok(`{"private":true}`))
	if !got.Withheld || !bytes.Contains(got.Body, []byte("withheld the result of s/t")) {
		t.Errorf("delivered %s", got.Body)
	}
	for _, body := range []string{`{"private":true}`, string(got.Body)} {
		if !bytes.Contains(w.journal(), []byte(recorder.Commit([]byte(body)).SHA256)) {
			t.Errorf("the journal lacks the hash of %s", body)
		}
	}
	if got := run.Finish(t.Context(), w.admit(run, call("t", `{}`), recorder.Allowed, ""), ok(`{"web":true}`)); got.Body != nil {
		t.Errorf("delivered %s", got.Body)
	}
	w.admit(w.join(policy), call("u", `{}`), Held, "tainted")
}

func TestContentIsOptInAndMasked(t *testing.T) {
	const key = "AKIA" + "IOSFODNN7EXAMPLE"
	for level, want := range map[string][2]bool{"hashes": {false, false}, "heads": {true, false}, "full": {true, true}} {
		w := newWorld(t)
		run := w.join(Policy{Content: level})
		text := `{"a":"START ` + key + " " + strings.Repeat("é", 9000) + ` END"}`
		run.Finish(t.Context(), w.admit(run, call("t", text), recorder.Allowed, ""), ok(text))
		has := func(s string) bool { return bytes.Contains(w.journal(), []byte(s)) }
		if got := [2]bool{has("START"), has("END")}; got != want || has(key) || has("\ufffd") {
			t.Errorf("%s: has the start and the end: %v; the key: %t", level, got, has(key))
		}
	}
}

func TestAJournalThatCannotBeWrittenDenies(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{})
	running := w.admit(run, call("t", `{}`), recorder.Allowed, "")
	path, data := filepath.Join(w.store.Home(), recorder.RunFile("r", "journal.jsonl")), w.journal()
	must(t, os.Remove(path))
	if d := w.admit(run, call("t", `{}`), recorder.Denied, "cannot-record"); d.Record != nil || len(w.warnings) == 0 {
		t.Errorf("%+v, %q", d, w.warnings)
	}
	run.Finish(t.Context(), running, Result{Status: recorder.StatusOK, CostMicros: new(uint64(5))})

	must(t, os.WriteFile(path, data, 0o600))
	w.admit(run, call("t", `{}`), recorder.Allowed, "")
	if s, err := w.store.State("r"); err != nil || s.CostMicros != 5 || len(s.Flights) != 1 {
		t.Errorf("the late result was lost: %+v, %v", s, err)
	}
}

func TestAViolationCanHalt(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Deny: []string{"bad"}, HaltOn: []string{"*"}, Packs: w.pack(`warn contains "hm" if true`)})
	running := w.admit(run, call("t", `{}`), recorder.Allowed, "")
	w.admit(run, call("bad", `{}`), recorder.Denied, "deny-list")
	w.admit(run, call("t", `{}`), recorder.Denied, "halted")
	w.want(run.Continue(running), recorder.Denied, "halted")
	must(t, w.operator.Resume("r", "", recorder.Budget{}))
	w.admit(run, call("t", `{}`), recorder.Allowed, "")
}

func TestMisspeltPolicies(t *testing.T) {
	w := newWorld(t)
	for field, p := range map[string]Policy{
		"mode": {Mode: "strict"}, "allow": {Allow: []string{"a["}}, "deny": {Deny: []string{"@readonly"}},
		"exempt": {Packs: w.pack(`deny contains {"rule": "no", "message": ""} if true`), Exempt: []Exemption{{"team:on", "t", "why"}}},
		"rates":  {Rates: []recorder.Rate{{Tools: "t"}}}, "rollback.rules": {HaltOn: []string{"nothing:*"}},
	} {
		var wrong *FieldError
		if _, err := New(t.Context(), w.store, p, Events{}); !errors.As(err, &wrong) || wrong.Field != field {
			t.Errorf("%s: got %v", field, err)
		}
	}
}
