package enforce

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const withholdFromNotes = `withhold contains {"rule": "notes", "message": "private"} if {
	some p in input.facts.paths
	p.typed == "notes.txt"
}`

func (w *world) results() (list []*recorder.Record) {
	for r, err := range w.store.Records("r", 0) {
		if must(w, err); r.Result != nil {
			list = append(list, r)
		}
	}
	return list
}

func TestAResultCarriesNothingOverFromTheLast(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Packs: w.pack(withholdFromNotes + "\n" + `label contains "untrusted" if input.result.web`)})
	run.Finish(t.Context(), w.admit(run, call("read_file", `{"path":"notes.txt"}`), recorder.Allowed, ""), ok(`{"web":true}`))
	run.Finish(t.Context(), w.admit(run, call("t", `{}`), recorder.Allowed, ""), ok(`{}`))
	list := w.results()
	if first := list[0].Result; len(first.Findings) != 2 || first.Labels == nil || first.Delivered == nil {
		t.Fatalf("the first result: %+v", first)
	}
	if second := list[1].Result; list[1].ID == list[0].ID || second.Findings != nil || second.Labels != nil || second.Delivered != nil {
		t.Errorf("the second result, %s: %+v", list[1].ID, second)
	}
}

func TestEachPostponedResultIsRecorded(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{})
	var running []*Decision
	for range 3 {
		running = append(running, w.admit(run, call("t", `{}`), recorder.Allowed, ""))
	}
	run.Finish(t.Context(), running[0], ok(`{}`))
	path, data := filepath.Join(w.store.Home(), recorder.RunFile("r", "journal.jsonl")), w.journal()
	must(t, os.Remove(path))
	for _, d := range running[1:] {
		run.Finish(t.Context(), d, ok(`{}`))
	}
	must(t, os.WriteFile(path, data, 0o600))
	w.admit(run, call("t", `{}`), recorder.Allowed, "")
	list := w.results()
	for i, d := range running {
		if i >= len(list) || list[i].Result.Call != d.Record.ID {
			t.Errorf("result %d was lost", i)
		}
	}
}

func TestResultRulesSeeTheCallHoweverItWasLetThrough(t *testing.T) {
	w := newWorld(t)
	policy := Policy{Packs: w.pack(withholdFromNotes)}
	run, reloaded := w.join(policy), w.join(Policy{Mode: Approved})
	read := call("read_file", `{"path":"notes.txt"}`)

	held := w.admit(reloaded, read, Held, "")
	reloaded.gate.Adopt(run.gate)
	freed := w.want(reloaded.Await(t.Context(), held), recorder.Allowed, "")

	accepted, err := run.Accepted(t.Context(), read, "")
	must(t, err)

	read.Origin.ToolUseID = "use"
	w.admit(w.join(policy), read, recorder.Allowed, "")
	recalled, err := run.Recall(read)
	must(t, err)

	for how, d := range map[string]*Decision{"held across a reload": freed, "accepted": accepted, "recalled": recalled} {
		if !run.Finish(t.Context(), d, ok(`{}`)).Withheld {
			t.Errorf("%s: the result was delivered", how)
		}
	}
}
