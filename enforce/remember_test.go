package enforce

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/sharedtest"
	"github.com/gatekeeper/gatekeeper/internal/state"
	stored "github.com/gatekeeper/gatekeeper/internal/state/rules"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

func shell(dir, command string) *Call {
	args, _ := json.Marshal(map[string]string{"command": command})
	return &Call{Tool: "Bash", Args: args, Dir: dir}
}

func (w *world) joinRun(id string, p Policy) *Run {
	gate, err := New(w.Context(), w.store, p, Events{})
	must(w, err)
	run, err := gate.Join(id, recorder.OwnerProxy)
	must(w, err)
	w.Cleanup(func() { _ = run.Close(); gate.Close() })
	return run
}

func (w *world) remember(d *Decision, rules string) {
	w.Helper()
	_, err := w.operator.Answer(d.Request, Reply{Approve: true, Remember: true, Rules: rules})
	must(w, err)
}

func TestARememberedAnswerHoldsForItsProjectAndCaller(t *testing.T) {
	w, dir, other := newWorld(t), t.TempDir(), t.TempDir()
	p := Policy{Mode: Approved, Workspace: dir, Approval: Approval{Hold: time.Minute, Skip: []string{"@read-only-commands"}}}
	first := w.joinRun("first", p)
	granted := w.admit(first, call("write", `{}`), Held, "")
	_, err := w.operator.Answer(granted.Request, Reply{Approve: true, Always: true})
	must(t, err)
	open := w.admit(first, shell(dir, "make"), Held, "")
	alike := w.admit(first, shell(dir, "npm test -- a"), Held, "")
	w.remember(w.admit(first, shell(dir, "npm test"), Held, ""), "")

	w.want(first.Await(t.Context(), alike), recorder.Confirmed, "")
	w.admit(first, call("write", `{"a":1}`), recorder.Confirmed, "")
	_, err = w.operator.Answer(open.Request, Reply{Approve: true})
	must(t, err)
	w.admit(first, shell(dir, "make"), recorder.Confirmed, "")

	next := w.joinRun("next", p)
	d := w.admit(next, shell(dir+"/sub", "npm test | tail"), recorder.Confirmed, "")
	answers, err := stored.All(w.store)
	must(t, err)
	if a := d.Record.Call.Approval; len(answers) != 1 || answers[0].Uses != 2 || a.Grant != answers[0].ID || a.Via != "remembered" || a.By != "first" {
		t.Errorf("the record has %+v, and the store %+v", a, answers)
	}
	w.admit(next, shell(dir, "npm publish"), Held, "")
	w.admit(next, shell(dir, "npm test && npm publish"), Held, "")
	w.admit(next, shell(other, "npm test"), Held, "")
	stranger := shell(dir, "npm test")
	stranger.Caller = "ci"
	w.admit(w.joinRun("stranger", p), stranger, Held, "")

	p.Workspace = other
	w.admit(w.joinRun("elsewhere", p), shell(other, "npm test"), Held, "")
	p.Workspace, p.Deny = dir, []string{"Bash(npm:*)"}
	w.admit(w.joinRun("denied", p), shell(dir, "npm test"), recorder.Denied, "deny-list")
	p.Deny, p.Ask = nil, []string{"Bash(npm:*)"}
	w.admit(w.joinRun("asked", p), shell(dir, "npm test"), Held, "ask-list")

	must(t, stored.Forget(w.store, answers[0]))
	w.admit(next, shell(dir, "npm test"), Held, "")
}

func TestAForgedAnswerCountsAsAbsent(t *testing.T) {
	w, dir := newWorld(t), t.TempDir()
	run := w.join(Policy{Mode: Approved, Workspace: dir})
	w.remember(w.admit(run, shell(dir, "npm test"), Held, ""), "")
	names, err := w.store.Files().List(state.Remembered)
	must(t, err)
	must(t, w.store.Files().Edit(state.Remembered+"/"+names[0], func(line []byte) ([]byte, error) {
		return slices.Concat([]byte("{\n"), bytes.ReplaceAll(line, []byte("npm test"), []byte("npm")), line), nil
	}))
	w.admit(run, shell(dir, "npm publish"), Held, "")
	w.admit(run, shell(dir, "npm test a"), recorder.Confirmed, "")
	if answers, _ := stored.All(w.store); len(answers) != 1 {
		t.Errorf("listed: %+v", answers)
	}
}

func TestRememberingAPacksQuestion(t *testing.T) {
	w, dir := newWorld(t), t.TempDir()
	run := w.join(Policy{Workspace: dir, Packs: w.pack(`
confirm contains {"rule": "push", "message": "m"} if contains(input.args.command, "push")
confirm contains {"rule": "force", "message": "m"} if contains(input.args.command, "force")
confirm contains {"rule": "two", "message": "m", "approvers": 2} if contains(input.args.command, "prod")`)})
	w.remember(w.admit(run, shell(dir, "git push a"), Held, "push"), "")
	w.admit(run, shell(dir, "git push a 2>&1 | tail -3"), recorder.Confirmed, "")
	wider := w.admit(run, shell(dir, "git push b"), Held, "push")
	for _, rule := range []string{"Bash", "Bash(*)", "*", "Bash(a; b)"} {
		if _, err := w.operator.Answer(wider.Request, Reply{Approve: true, Remember: true, Rules: rule}); err == nil {
			t.Errorf("%s was remembered", rule)
		}
	}
	w.remember(wider, "Bash(git push:*)")
	w.admit(run, shell(dir, "git push c"), recorder.Confirmed, "")
	w.admit(run, shell(dir, "git push --force"), Held, "force")
	d := w.admit(run, shell(dir, "git push prod"), Held, "two")
	if _, err := w.operator.Answer(d.Request, Reply{Approve: true, Remember: true}); err == nil || errors.Is(err, ErrSettled) {
		t.Errorf("a request for two approvers: %v", err)
	}
}

func TestPatternsHoldForACallOnAnotherMachine(t *testing.T) {
	w, dir := newWorld(t), t.TempDir()
	there := w.joinRun("there", Policy{Workspace: dir}).gate
	here := w.joinRun("here", Policy{Mode: Restricted, Allow: []string{"Edit(./**)"}, Deny: []string{"Read(./private/**)"}})
	for command, want := range map[string]recorder.Verdict{"touch a": recorder.Allowed, "touch ../a": recorder.Denied, "touch private/a": recorder.Denied} {
		c := shell(dir, command)
		c.Sighting = there.Sight(t.Context(), c)
		w.admit(here, c, want, "")
		c.Sighting.Detail = nil
		w.admit(here, c, recorder.Denied, "")
	}
}

func TestAToolThatAPatternMayAllowIsListed(t *testing.T) {
	gate := newWorld(t).join(Policy{Mode: Restricted, Allow: []string{"s/a(k:v)", "Bash(ls)"}, Deny: []string{"s/a(k:w)"}}).gate
	if gate.Hides("s", &Tool{Name: "a"}) || !gate.Hides("s", &Tool{Name: "Bash"}) {
		t.Error("only a is to be listed")
	}
}

func TestApprovedModeAsksAboutFewOrdinaryCommands(t *testing.T) {
	text, err := os.ReadFile(sharedtest.Path(t, "cases/ordinary-commands.jsonl"))
	must(t, err)
	w, dir := newWorld(t), t.TempDir()
	gate := w.join(Policy{Mode: Approved, Workspace: dir, Packs: []rego.Source{{Ref: "baseline"}}, Approval: Approval{
		Skip: []string{"@read-only-commands", "Edit(./**)", "Bash(python:*)", "Bash(python3:*)", "Bash(pytest:*)"},
	}}).gate
	asked, all := 0, 0
	for line := range bytes.Lines(text) {
		var command string
		must(t, json.Unmarshal(line, &command))
		all++
		e := gate.Check(t.Context(), shell(dir, strings.ReplaceAll(command, "/testbed", dir)), nil)
		if i := slices.IndexFunc(e.Parts, func(p Part) bool { return !p.Covered }); i >= 0 {
			t.Logf("%s: %.100q", e.Parts[i].Why, e.Parts[i].Text)
		}
		if e.Verdict != "allow" {
			asked++
		}
	}
	if t.Logf("%d of %d do not pass unasked", asked, all); all == 0 || 10*asked > all {
		t.Fail()
	}
}
