package enforce

import (
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestCallsApprovedInTheClientsPromptAreCharged(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Elicit: true}, CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(2))})})
	calls := []*Call{call("a", `{}`), call("b", `{}`), call("c", `{}`)}
	var requests []string
	for _, c := range calls { // all are asked before any has run
		requests = append(requests, w.admit(run, c, Held, "").Request)
	}
	for i, c := range calls {
		d, err := run.Accepted(t.Context(), c, requests[i])
		must(t, err)
		over := slices.ContainsFunc(d.Findings, func(f recorder.Finding) bool { return f.Effect == "overrun" && f.Rule == ruleCaller })
		if d.Verdict != recorder.Confirmed || over != (i == 2) {
			t.Errorf("call %d: %s with %v", i, d.Verdict, d.Findings)
		}
	}
	w.admit(w.runOf(run, "other"), call("d", `{}`), recorder.Denied, "budget-caller")
}

func TestAClientIsAskedNoMoreThanTheCallerHasLeft(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Elicit: true}, CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(2))})})
	for i, tool := range []string{"a", "b", "c", "d", "e"} { // all are asked before any has run
		if _, asks := w.admit(run, call(tool, `{}`), Held, "").Elicit(); asks != (i < 2) {
			t.Errorf("call %d may be put to the client's user: %t", i, asks)
		}
	}
}

func TestACallThatHasRunIsRecordedThoughItsLedgerIsDamaged(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Elicit: true}, CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(2))})})
	request := w.admit(run, call("a", `{}`), Held, "").Request
	must(t, w.store.Files().Put("callers/"+recorder.Commit(nil).SHA256, []byte("?")))
	d, err := run.Accepted(t.Context(), call("a", `{}`), request)
	must(t, err)
	if last := d.Findings[len(d.Findings)-1]; d.Record == nil || last.Rule != ruleCaller {
		t.Errorf("got %v", d.Findings)
	}
	w.admit(run, call("b", `{}`), recorder.Denied, "cannot-record")
}
