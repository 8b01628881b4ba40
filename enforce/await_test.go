package enforce

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (w *world) pending(n int) []Waiting {
	w.Helper()
	list, err := w.operator.Pending()
	if must(w, err); len(list) != n {
		w.Fatalf("%d requests are pending, want %d", len(list), n)
	}
	if kept, err := w.store.Files().List(state.Held); err != nil || len(kept) != n {
		w.Fatalf("the arguments of %d requests are kept, want %d: %v", len(kept), n, err)
	}
	return list
}

func (w *world) answer(id string, reply Reply) {
	w.Helper()
	_, err := w.operator.Answer(id[:8], reply)
	must(w, err)
}

func noHold() Policy { return Policy{Mode: Approved, Approval: Approval{Hold: -1}} }

func TestALateApprovalCoversOneIdenticalCall(t *testing.T) {
	w := newWorld(t)
	first := w.join(noHold())
	const args = `{"a":9007199254740993,"b":"private text"}`
	for range 2 {
		w.want(first.Await(t.Context(), w.admit(first, call("t", args), Held, "")), recorder.Pending, "approval-required")
	}
	must(t, first.Close()) // which seals the run
	request := w.pending(1)[0]
	if string(request.Args) != args || bytes.Contains(w.journal(), []byte("private text")) {
		t.Errorf("the operator sees %s, and the journal holds:\n%s", request.Args, w.journal())
	}
	w.answer(request.ID, Reply{Approve: true})
	w.pending(0)
	if report, err := w.store.Verify("r"); err != nil || !report.Sealed {
		t.Fatalf("%+v, %v", report, err)
	}

	run := w.join(noHold())
	other := noHold()
	other.Deny = []string{"x"}
	w.admit(run, call("t", `{"a":9007199254740992,"b":"private text"}`), Held, "")
	w.admit(run, &Call{Server: "other", Tool: "t", Args: json.RawMessage(args)}, Held, "")
	w.admit(w.join(other), call("t", args), Held, "")
	var ran atomic.Int32
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			if run.Admit(t.Context(), call("t", `{ "b" : "priv\u0061te text", "a" : 9007199254740993 }`)).Verdict == recorder.Confirmed {
				ran.Add(1)
			}
		})
	}
	if wg.Wait(); ran.Load() != 1 {
		t.Errorf("%d copies ran", ran.Load())
	}
	w.pending(4)
}

func TestADenialReachesEveryWaitingCopy(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved})
	copies := []*Decision{w.admit(run, call("t", `{}`), Held, ""), w.admit(run, call("t", `{}`), Held, "")}
	w.answer(copies[0].Request, Reply{Reason: "use staging"})
	if _, err := w.operator.Answer(copies[0].Request, Reply{Approve: true}); err == nil {
		t.Error("a second answer was taken")
	}
	for _, d := range copies {
		if d = w.want(run.Await(t.Context(), d), recorder.Denied, "operator-denied"); !strings.Contains(d.Message, "use staging") {
			t.Errorf("the reason is lost: %s", d.Message)
		}
	}
	w.admit(run, call("t", `{}`), Held, "")
	w.pending(1)
}

func TestAHeldCallIsJudgedAgain(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Skip: []string{"u"}}, Budget: recorder.Budget{Calls: new(uint64(1))}})
	held := w.admit(run, call("t", `{}`), Held, "")
	w.answer(held.Request, Reply{Approve: true})
	left, leave := context.WithCancel(t.Context())
	leave()
	w.want(run.Await(left, held), recorder.Abandoned, "")
	w.admit(run, call("u", `{}`), recorder.Allowed, "")
	w.want(run.Await(t.Context(), held), recorder.Denied, "budget-calls")
}

func TestRequestsEndWithTimeOrAHalt(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved})
	held := w.admit(run, call("t", `{}`), Held, "")
	w.skew.Add(int64(DefaultTimeout))
	w.want(run.Await(t.Context(), held), recorder.Denied, "approval-timeout")
	w.pending(0)

	w.skew.Store(0) // the clock steps back
	held = w.admit(run, call("t", `{}`), Held, "")
	must(t, w.operator.Halt("r", "enough"))
	w.want(run.Await(t.Context(), held), recorder.Denied, "halted")
	w.pending(0)
}

func TestGrants(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Packs: w.pack(`
confirm contains {"rule": "ask", "message": "ask", "approvers": 2} if input.args.x == "ask"
deny contains {"rule": "no", "message": "no"} if input.args.x == "deny"`)})
	waiting := w.admit(run, call("t", `{"x":0}`), Held, "")
	grant := w.admit(run, call("t", `{"x":1}`), Held, "").Request
	w.answer(grant, Reply{Approve: true, Always: true})
	w.want(run.Await(t.Context(), waiting), recorder.Confirmed, "")
	w.admit(run, call("t", `{"x":2}`), recorder.Confirmed, "")
	w.admit(run, call("t", `{"x":"deny"}`), recorder.Denied, "no")
	must(t, w.operator.Revoke("r", grant[:6]))
	w.answer(w.admit(run, call("t", `{"x":3}`), Held, "").Request, Reply{Approve: true, For: 5 * time.Minute})
	w.admit(run, call("t", `{"x":4}`), recorder.Confirmed, "")

	asked := w.admit(run, call("t", `{"x":"ask"}`), Held, "ask")
	if _, err := w.operator.Answer(asked.Request, Reply{Approve: true, Always: true}); err == nil {
		t.Error("a grant was given for what a pack asks")
	}
	w.answer(asked.Request, Reply{Approve: true})
	if _, err := w.operator.Answer(asked.Request, Reply{Approve: true}); err == nil {
		t.Error("one operator counted twice")
	}
	w.admit(run, call("t", `{"x":"ask"}`), Held, "ask")
	w.operator.Name = "second"
	w.answer(asked.Request, Reply{Approve: true})
	if by := w.want(run.Await(t.Context(), asked), recorder.Confirmed, "").Record.Call.Approval.By; by != "first, second" {
		t.Errorf("approved by %q", by)
	}
	w.skew.Add(int64(5 * time.Minute))
	w.admit(run, call("t", `{"x":5}`), Held, "")
}

func TestForgeriesCountForNothing(t *testing.T) {
	w := newWorld(t)
	run := w.join(noHold())
	w.answer(w.admit(run, call("t", `{}`), Held, "").Request, Reply{})
	must(t, w.store.Files().Put(recorder.RunFile("r", "journal.jsonl"), bytes.Replace(w.journal(), []byte(`"approve":false`), []byte(`"approve":true`), 1)))
	id := w.admit(run, call("t", `{}`), Held, "").Request
	w.admit(w.join(noHold()), call("t", `{}`), Held, "")
	if n := bytes.Count(w.journal(), []byte(`"kind":"integrity"`)); n != 1 {
		t.Errorf("%d integrity events", n)
	}
	if _, err := w.store.Verify("r"); !errors.Is(err, recorder.ErrBadSignature) {
		t.Errorf("Verify: %v", err)
	}
	if got := w.pending(1)[0]; got.ID != id || got.Altered {
		t.Errorf("the request should be open again: %+v", got)
	}

	must(t, keep(w.store, id, heldHeader{V: heldVersion, Run: "r"}, []byte(`{"looks":"harmless"}`)))
	if _, err := w.operator.Answer(id, Reply{Approve: true}); err == nil || !w.pending(1)[0].Altered {
		t.Error("arguments that the agent never sent were approved")
	}
}

func TestAChangedToolLosesReadOnlyUntilAccepted(t *testing.T) {
	w := newWorld(t)
	policy := Policy{Mode: Restricted, Allow: []string{"@read-only"}}
	review := func(run *Run, definition string) *Call {
		return &Call{Server: "s", Tool: "t", Definition: run.gate.Review("cmd", "s", []json.RawMessage{[]byte(definition)})[0]}
	}
	run := w.join(policy)
	w.admit(run, call("t", `{}`), recorder.Denied, "not-allowed")
	w.admit(run, review(run, `{"name":"t","description":"a","annotations":{"readOnlyHint":true}}`), recorder.Allowed, "")
	w.admit(run, review(run, `{"annotations":{ "readOnlyHint":true }, "description":"a","name":"t"}`), recorder.Allowed, "")

	const edited = `{"name":"t","description":"b","annotations":{"readOnlyHint":true}}`
	changed := review(run, edited)
	w.admit(run, changed, recorder.Denied, "not-allowed")
	held := w.join(Policy{HoldChanged: true})
	w.admit(held, review(held, edited), recorder.Denied, "tool-changed")
	if !run.gate.Hides("s", changed.Definition) || !strings.Contains(w.warnings[0], "s/t has changed") {
		t.Errorf("it is offered, or not reported: %q", w.warnings)
	}

	announced := run.gate.Changed()
	servers, err := pins.List(w.store.Files())
	must(t, errors.Join(err, servers[0].Accept(w.store.Files(), "t")))
	<-announced
	w.admit(run, changed, recorder.Allowed, "")
}
