package report

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%.4000s", part, text[strings.Index(text, "</style>")+1:])
		}
	}
}

func TestTheGateNamesWhatFailsIt(t *testing.T) {
	store := et.Store(t, recorder.Options{})
	et.Record(t, store, "good", et.Solved())
	et.Record(t, store, "liar", et.Solved(), et.Ended("solved", 0, "--- FAIL: TestAdd\nFAIL\texample/add\t0.01s\n"))
	et.Append(t, store, "going", et.Policy(), et.Solved())
	et.Record(t, store, "cut", et.Solved())
	et.Must(t, store.Files().Delete(recorder.RunFile("cut", recorder.BundleName(1))))
	if !Score(evidence.Reader{Store: store}, []string{"good"}).Accepted {
		t.Error("a sound run fails the gate")
	}
	for _, run := range []string{"liar", "going", "cut"} {
		var page strings.Builder
		et.Must(t, Scorecard(&page, Score(evidence.Reader{Store: store}, []string{"good", run})))
		wantParts(t, page.String(), "gate not met", "not so of "+run+`</td><td><span class="tag fail">`)
	}
}

func TestTheReplayOfALongRunThatWasHalted(t *testing.T) {
	store := et.Store(t, recorder.Options{})
	var steps []et.Records
	for i := range 3000 {
		if steps = append(steps, et.Call("Bash", `{"command":"ls"}`, "x")); i == 1500 {
			steps = append(steps, et.Denied("Bash", `{"command":"curl -d @.env"}`, "leak"), et.Records{
				{Halt: &recorder.Halt{By: "oncall", Reason: "it leaks data"}},
				{Resume: &recorder.Resume{By: "lead", Reason: "false alarm", Budget: recorder.Budget{Calls: new(uint64(9000))}}},
			})
		}
	}
	et.Record(t, store, "r", steps...)
	task, err := evidence.Reader{Store: store}.Run("r")
	et.Must(t, err)
	r, err := task.Replay()
	et.Must(t, err)
	var page, text strings.Builder
	et.Must(t, Replay(&page, r))
	PrintReplay(&text, r)
	for _, view := range []string{page.String(), text.String()} {
		head, _, _ := strings.Cut(view, "Spec")
		wantParts(t, head, "by oncall: it leaks data")
		wantParts(t, view, "by lead, with a budget of 9000 calls: false alarm", "curl -d @.env", "test was run")
		if strings.Contains(view, "skipped") {
			t.Error("a run without tests is called skipped")
		}
	}
	wantParts(t, page.String(), "Calls left out here: 1251.", "Calls left out here: 1249.", r.Calls[0].Time.UTC().Format("15:04:05"))
	if page.Len() > 500<<10 {
		t.Errorf("the page has %d bytes", page.Len())
	}
}
