package host

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/rs/zerolog"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state/members"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	companyPack = `package company
deny contains {"rule": "prod", "message": concat(",", input.caller.groups)} if input.tool == "prod"
confirm contains {"rule": "release", "message": "Sure?"} if input.tool == "release"
deny contains {"rule": "marked", "message": "No."} if "tried" in input.run.labels
withhold contains {"rule": "leak", "message": "No."} if input.result.leak`
	nextPack = `package next
deny contains {"rule": "all", "message": "No."} if input.tool == "try"
withhold contains {"rule": "quiet", "message": "No."} if input.tool == "try"
label contains {"rule": "mark", "label": "tried", "message": "Marked."} if input.tool == "try"
deny contains {"rule": "after", "message": "No."} if "tried" in input.run.labels`
	companyConfig = `
required:
  packs: [baseline, ./company.rego, {use: ./next.rego, shadow: true}]
  deny: [wipe]
  ask: ["x/pay"]
approval: {by_others: true}
groups:
  data: {policy: {mode: restricted, allow: [query, chart, try, prod], packs: [none], budget: {calls: 7}}}
  ops: {policy: {mode: approved, approval: {skip: [query, deploy]}, budget: {calls: 5}}}
  free: {policy: {shadow: true, deny: [], exempt: [{rule: "company:prod", tool: "*", reason: r}]}}
  plain:
callers:
  ann: {groups: [data]}
  bob: {groups: [data, ops]}
  cy: {groups: [free]}
  di: {groups: [free, ops]}
servers:
  db: {groups: [data, plain]}
`
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openCompany(t *testing.T, flags config.Rules) *Host {
	dir := t.TempDir()
	t.Setenv("GATEKEEPER_HOME", filepath.Join(dir, "state"))
	for name, text := range map[string]string{"config.yaml": companyConfig, "company.rego": companyPack, "next.rego": nextPack} {
		must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
	}
	o := Options{Owner: recorder.OwnerProxy, Rules: flags}
	o.ConfigPath, o.Log = filepath.Join(dir, "config.yaml"), zerolog.New(t.Output())
	h, err := Open(t.Context(), o)
	must(t, err)
	t.Cleanup(func() { must(t, h.Close()) })
	return h
}

func admitAs(t *testing.T, h *Host, caller, name, args string) (*enforce.Run, *enforce.Decision) {
	server, tool, _ := strings.Cut(name, "/")
	run, _, err := h.Join(t.Context(), "run-"+caller, caller, server)
	must(t, err)
	return run, run.Admit(t.Context(), &enforce.Call{Caller: caller, Server: server, Tool: tool, Args: []byte(args)})
}

func TestTheStricterGroupWins(t *testing.T) {
	h := openCompany(t, config.Rules{})
	h.SignedIn(auth.Identity{Name: "oidc:eve", Groups: []string{"other", "plain"}})
	for _, c := range []struct {
		caller, tool string
		want         recorder.Verdict
		says         string
	}{
		{"ann", "db/chart", recorder.Allowed, ""},
		{"ann", "db/deploy", recorder.Denied, "not-allowed"},
		{"bob", "db/query", recorder.Allowed, ""},
		{"bob", "db/chart", enforce.Held, ""},
		{"bob", "db/deploy", recorder.Denied, "not-allowed"},
		{"di", "x/chart", enforce.Held, ""}, // one group's shadow mode does not lift the other's
		{"cy", "db/query", recorder.Denied, "limited to groups"},
		{"oidc:eve", "db/query", recorder.Allowed, ""},
		{"oidc:eve", "x/prod", recorder.Denied, "other,plain"},
		{"oidc:nobody", "db/query", recorder.Denied, "deny-list"},
	} {
		if _, d := admitAs(t, h, c.caller, c.tool, "{}"); d.Verdict != c.want || !strings.Contains(d.Message, c.says) {
			t.Errorf("%s calls %s: %s %q, want %s %q", c.caller, c.tool, d.Verdict, d.Message, c.want, c.says)
		}
	}
	gate, err := h.Gate(t.Context(), "", "bob", "db")
	must(t, err)
	if p := gate.Policy(); p.Mode != "restricted" || *p.Budget.Calls != 5 {
		t.Errorf("bob is in %s mode with %d calls", p.Mode, *p.Budget.Calls)
	}
}

func TestWhatIsRequiredCannotBeDropped(t *testing.T) {
	loosest := config.Rules{Shadow: new(true), Deny: []string{"release"}, Packs: []config.Pack{{Use: "none"}}}
	h := openCompany(t, loosest)
	for _, caller := range []string{"", "ann", "bob", "cy"} {
		for tool, args := range map[string]string{"x/prod": "{}", "x/wipe": "{}", "x/read_file": `{"path":"~/.ssh/id_rsa"}`} {
			if _, d := admitAs(t, h, caller, tool, args); d.Verdict != recorder.Denied {
				t.Errorf("%q calls %s: %s", caller, tool, d.Verdict)
			}
		}
		for _, tool := range []string{"x/release", "x/pay"} {
			if _, d := admitAs(t, h, caller, tool, "{}"); d.Verdict != enforce.Held {
				t.Errorf("%q calls %s: %s", caller, tool, d.Verdict)
			}
		}
		run, d := admitAs(t, h, caller, "x/other", "{}")
		if !d.Verdict.Runs() || !run.Finish(t.Context(), d, enforce.Result{Status: recorder.StatusOK, Body: []byte(`{"leak":true}`)}).Withheld {
			t.Errorf("%q gets a result that a required pack withholds: %s", caller, d.Verdict)
		}
	}
}

func TestAnOutsiderGetsNoResourceOrPrompt(t *testing.T) {
	h := openCompany(t, config.Rules{})
	for caller, want := range map[string]recorder.Verdict{"cy": recorder.Denied, "": recorder.Denied, "oidc:eve": recorder.Allowed} {
		h.SignedIn(auth.Identity{Name: "oidc:eve", Groups: []string{"plain"}})
		run, _, err := h.Join(t.Context(), "run-"+caller, caller, "db")
		must(t, err)
		for _, method := range []string{"resources/read", "prompts/get"} {
			if d := run.Admit(t.Context(), &enforce.Call{Caller: caller, Server: "db", Method: method, Args: []byte("{}")}); d.Verdict != want {
				t.Errorf("%q, %s: %s %s", caller, method, d.Verdict, d.Message)
			}
		}
	}
}

func TestARequiredAskListAsksEachTime(t *testing.T) {
	h := openCompany(t, config.Rules{})
	operator := enforce.Operator{Store: h.Store(), Name: "oncall"}
	for tool, remembered := range map[string]bool{"x/pay": false, "x/release": true} {
		_, d := admitAs(t, h, "cy", tool, "{}")
		if _, err := operator.Answer(d.Request, enforce.Reply{Approve: true, Remember: true, Rules: tool}); (err == nil) != remembered {
			t.Errorf("remembering %s: %v", tool, err)
		}
	}
}

func TestACallersHaltIsInItsJournal(t *testing.T) {
	h := openCompany(t, config.Rules{})
	operator := enforce.Operator{Store: h.Store(), Name: "oncall"}
	id := h.ChooseRun(Claim{Caller: "cy", Run: "r"})
	run, leave, err := h.Join(t.Context(), id, "cy", "x")
	must(t, err)
	run.Admit(t.Context(), &enforce.Call{Caller: "cy", Server: "x", Tool: "wipe"})
	for range 2 { // the second changes nothing
		_, err = operator.HaltCaller("cy", "a leak")
		must(t, err)
	}
	leave() // which seals the run
	_, err = operator.ResumeCaller("cy")
	must(t, err)
	var notices []string
	for r, err := range h.Store().Records(id, 0) {
		if must(t, err); r.Notice != nil {
			notices = append(notices, r.Notice.Kind+": "+r.Notice.Message)
		}
	}
	if !slices.Equal(notices, []string{
		"caller-halted: The operator oncall has halted this caller, in all its runs: a leak",
		"caller-resumed: The operator oncall has resumed this caller, in all its runs",
	}) {
		t.Errorf("the notices are %q", notices)
	}
	if report, err := h.Store().Verify(id); err != nil || !report.Sealed {
		t.Errorf("%+v, %v", report, err)
	}
}

func TestAPackOnTrialOnlyWarns(t *testing.T) {
	h := openCompany(t, config.Rules{})
	run, d := admitAs(t, h, "ann", "x/try", "{}")
	if d.Verdict != recorder.Allowed || len(d.Findings) != 1 || d.Findings[0].Violation() || !strings.Contains(d.Findings[0].Message, "would deny") {
		t.Fatalf("%s, with %v", d.Verdict, d.Findings)
	}
	if run.Finish(t.Context(), d, enforce.Result{Status: recorder.StatusOK, Body: []byte(`{}`)}).Withheld {
		t.Error("it withheld the result")
	}
	if _, d = admitAs(t, h, "ann", "x/chart", "{}"); d.Verdict != recorder.Allowed || len(d.Findings) != 1 || !strings.HasSuffix(d.Findings[0].Rule, ":after") {
		t.Errorf("its label must count for it, and for no other pack: %s, with %v", d.Verdict, d.Findings)
	}
}

func TestACallerCannotApproveItsOwnCall(t *testing.T) {
	h := openCompany(t, config.Rules{})
	run, d := admitAs(t, h, "bob", "db/chart", "{}")
	for _, name := range []string{"bob", "oidc:Bob"} {
		if _, err := (enforce.Operator{Store: h.Store(), Name: name}).Answer(d.Request, enforce.Reply{Approve: true}); err == nil {
			t.Fatalf("%s approved bob's call", name)
		}
	}
	_, err := enforce.Operator{Store: h.Store(), Name: "ann"}.Answer(d.Request, enforce.Reply{Approve: true})
	must(t, err)
	if d = run.Await(t.Context(), d); d.Verdict != recorder.Confirmed {
		t.Errorf("after ann's approval: %s", d.Verdict)
	}
}

func TestAHaltedCallerStaysHaltedInShadowMode(t *testing.T) {
	h := openCompany(t, config.Rules{})
	run, held := admitAs(t, h, "cy", "x/release", "{}")
	operator := enforce.Operator{Store: h.Store(), Name: "oncall"}
	_, err := operator.HaltCaller("cy", "a leak")
	must(t, err)
	_, later := admitAs(t, h, "cy", "x/other", "{}")
	for _, d := range []*enforce.Decision{run.Await(t.Context(), held), later} {
		if d.Verdict != recorder.Denied || !strings.Contains(d.Message, "oncall has halted this caller, in all its runs: a leak") {
			t.Errorf("%s: %s", d.Verdict, d.Message)
		}
	}
	_, err = operator.ResumeCaller("cy")
	must(t, err)
	if _, d := admitAs(t, h, "cy", "x/other", "{}"); d.Verdict != recorder.Allowed {
		t.Errorf("after the resume: %s", d.Message)
	}
}

func TestACallersFilesOfVersion1Open(t *testing.T) {
	h := openCompany(t, config.Rules{})
	name := recorder.Commit([]byte("ann")).SHA256
	must(t, h.Store().Files().Put("callers/halts/"+name, []byte(`{"v":1,"caller":"ann","by":"oncall","reason":"a leak"}`)))
	must(t, h.Store().Files().Put("callers/groups/"+name, []byte(`{"v":1,"caller":"ann","groups":["data"]}`)))
	if _, d := admitAs(t, h, "ann", "db/query", "{}"); !strings.Contains(d.Message, "oncall has halted this caller, in all its runs: a leak") {
		t.Errorf("the halt: %s %s", d.Verdict, d.Message)
	}
	if groups, err := members.Load(h.Store(), "ann"); err != nil || !slices.Equal(groups, []string{"data"}) {
		t.Errorf("the groups: %v, %v", groups, err)
	}
}
