package enforce

import (
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func perHour(b recorder.Budget) []CallerBudget { return []CallerBudget{{b, 3600}} }

// runOf opens a further run through the Gate of another.
func (w *world) runOf(other *Run, id string) *Run {
	run, err := other.gate.Join(id, recorder.OwnerProxy)
	must(w, err)
	w.Cleanup(func() { _ = run.Close() })
	return run
}

func callBy(caller string) *Call { return &Call{Server: "s", Tool: "t", Caller: caller} }

func TestCallerBudgetHoldsAcrossRuns(t *testing.T) {
	w := newWorld(t)
	p := Policy{CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(10))})}
	first := w.join(p)
	if first.gate.Policy().Digest == w.join(Policy{}).gate.Policy().Digest {
		t.Error("the digest leaves the budget out")
	}
	for range 20 {
		first.gate.Check(t.Context(), callBy("a"), nil)
	}
	var ran atomic.Int32
	var calls sync.WaitGroup
	for i := range 8 {
		run := w.runOf(w.join(p), fmt.Sprint(i))
		for range 5 {
			calls.Go(func() {
				if run.Admit(t.Context(), callBy("a")).Verdict.Runs() {
					ran.Add(1)
				}
			})
		}
	}
	if calls.Wait(); ran.Load() != 10 {
		t.Fatalf("%d calls ran, want 10", ran.Load())
	}
	w.admit(w.runOf(first, "b"), callBy("b"), recorder.Allowed, "")
	w.admit(first, &Call{Method: "resources/read", Caller: "a"}, recorder.Allowed, "")
	w.skew.Add(int64(45*time.Minute + 30*time.Second))
	if d := w.admit(first, callBy("a"), recorder.Denied, "budget-caller"); !d.Retry || !strings.Contains(d.Message, "room again in 1") {
		t.Error(d.Message)
	}
	w.skew.Add(int64(15 * time.Minute))
	w.admit(first, callBy("a"), recorder.Allowed, "")
}

func TestCallerBudgetCountsActualCost(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Prices: map[string]uint64{"t": 60, "dear": 101}, CallerBudgets: perHour(recorder.Budget{CostMicros: new(uint64(100))})})
	if w.admit(run, &Call{Tool: "dear", Caller: "a"}, recorder.Denied, "budget-caller").Retry {
		t.Error("a call that can never fit is to be retried")
	}
	d := w.admit(run, callBy("a"), recorder.Allowed, "")
	w.admit(run, callBy("a"), recorder.Denied, "budget-caller")
	run.Finish(t.Context(), d, Result{Status: recorder.StatusOK, CostMicros: new(uint64(40))})
	d = w.admit(run, callBy("a"), recorder.Allowed, "")
	run.Finish(t.Context(), d, Result{Status: recorder.StatusOK, CostMicros: new(uint64(61))})
	if !strings.Contains(string(w.journal()), `"overrun","rule":"gatekeeper@1:budget-caller"`) {
		t.Error("the overrun is not on the record")
	}
	w.admit(w.runOf(run, "next"), &Call{Tool: "free", Caller: "a"}, recorder.Denied, "budget-caller")
}

func TestCallerBudgetWithApprovals(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(1))})})
	held := []*Decision{w.admit(run, call("t", "1"), Held, ""), w.admit(run, call("t", "2"), Held, "")}
	for i, verdict := range []recorder.Verdict{recorder.Confirmed, recorder.Denied} {
		_, err := w.operator.Answer(held[i].Request, Reply{Approve: true})
		must(t, err)
		w.want(run.Await(t.Context(), held[i]), verdict, "")
	}
	w.admit(run, call("t", "3"), recorder.Denied, "budget-caller")
}

func TestCallerBudgetInShadowMode(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Shadow: true, CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(1))})})
	w.admit(run, callBy("a"), recorder.Allowed, "")
	w.admit(run, callBy("a"), recorder.Allowed, "budget-caller")
}

func TestCallerLedgerOfVersion1(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{CallerBudgets: perHour(recorder.Budget{Calls: new(uint64(3))})})
	const name = "callers/ca978112ca1bbdcafac231b39a23dc4da786eff8147c4e72b9807785afee48bb"
	const stored = `{"v":1,"windows":{"3600":[{"first":1000,"last":2000,"calls":9,"cost_micros":0},{"first":9000000000000,"last":9000000000000,"calls":2,"cost_micros":0}]}}`
	must(t, w.store.Files().Put(name, []byte(stored)))
	w.admit(run, callBy("a"), recorder.Allowed, "")
	w.admit(run, callBy("a"), recorder.Denied, "budget-caller")
	must(t, w.store.Files().Put(name, []byte(`{"v":2}`)))
	w.admit(run, callBy("a"), recorder.Denied, "cannot-record")
}
