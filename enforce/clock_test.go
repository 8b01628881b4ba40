package enforce

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestAClockThatStepsBack(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Mode: Approved, Approval: Approval{Skip: []string{"rated"}}, Rates: []recorder.Rate{{Tools: "rated", Calls: 1, Seconds: 600}}})
	w.answer(w.admit(run, call("timed", `{}`), Held, "").Request, Reply{Approve: true, For: 5 * time.Minute})
	w.answer(w.admit(run, call("always", `{}`), Held, "").Request, Reply{Approve: true, Always: true})
	w.admit(run, call("rated", `{}`), recorder.Allowed, "")

	w.skew.Store(int64(-maxLag / 2))
	w.admit(run, call("timed", `{"x":1}`), recorder.Confirmed, "")
	if len(w.warnings) > 0 {
		t.Errorf("a small step gave %q", w.warnings)
	}

	w.skew.Store(int64(-24 * time.Hour))
	w.admit(run, call("timed", `{"x":2}`), Held, "")
	w.admit(run, call("always", `{"x":2}`), recorder.Confirmed, "")
	w.admit(run, call("rated", `{}`), recorder.Denied, "rate-limit")
	if len(w.warnings) != 1 || !strings.Contains(w.warnings[0], "behind the last record") {
		t.Errorf("got the warnings %q, want one about the clock", w.warnings)
	}

	w.skew.Store(0) // a day has passed, and the five minutes are long over
	w.admit(run, call("timed", `{"x":3}`), Held, "")

	var times []time.Time
	for r, err := range w.store.Records("r", 0) {
		must(t, err)
		times = append(times, r.Time)
	}
	if !slices.IsSortedFunc(times, time.Time.Compare) {
		t.Errorf("the journal's times go back: %v", times)
	}
	_, err := w.store.Verify("r")
	must(t, err)
}
