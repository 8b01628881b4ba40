package report

import (
	"encoding/json"
	"fmt"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestReport(t *testing.T) {
	store := et.Store(t, recorder.Options{})
	write := func(text string) et.Records {
		return et.Call("Write", fmt.Sprintf(`{"path":"f","content":%q}`, text), "{}")
	}
	denied := func(rule string) et.Records { return et.Denied("Bash", "{}", rule) }
	et.Record(t, store, "costly", write("a\nb\nc\nd"), denied("rare"), write("e"))
	et.Record(t, store, "stubborn", denied("often"), denied("often"), write("a"), write("b"), denied("often"))
	et.Record(t, store, "private", denied("unseen"), et.Hashed(write("a")))
	et.Record(t, store, "clean", write("a"))
	var l Ledger
	for task, err := range (evidence.Reader{Store: store}).Each([]string{"costly", "stubborn", "private", "clean", "costly"}) {
		et.Must(t, err)
		et.Must(t, l.Add(task))
	}
	const want = `{"tasks":4,"violations":5,"violations_unknown_tasks":0,"shadow_tasks":0,"violation_rate":12.5,"self_correction_rate":0.4,` +
		`"rework_lines":5,"rework_tasks":3,"rules":[{"rule":"team@1:rare","frequency":1,"tasks":1,"mean_cost":4,"score":4},` +
		`{"rule":"team@1:often","frequency":3,"tasks":1,"mean_cost":1,"score":3},{"rule":"team@1:unseen","frequency":1,"tasks":1,"mean_cost":null,"score":0}]}`
	if got, _ := json.Marshal(l.Report()); string(got) != want {
		t.Errorf("got %s", got)
	}
}
