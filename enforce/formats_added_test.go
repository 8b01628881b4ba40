package enforce

import (
	"encoding/json"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// testdata/v1-added is a state folder with what version 1 has gained since the first release: optional
// fields of records, a held call with an offer, a pin that waits for review, and a caller's halt.
// It was written under laterPolicy, with newTool and laterCall.

const newTool = `{"name":"read_note","annotations":{"readOnlyHint":true}}`

func laterPolicy() Policy {
	return Policy{
		Mode: Approved, Ask: []string{"Edit(billing/**)"}, ReviewNew: true, HoldChanged: true, Undo: true, Workspace: "/project",
		Approval: Approval{Hold: -time.Millisecond, Timeout: 3650 * 24 * time.Hour, Skip: []string{"Read", "Bash(ls:*)"}, ByOthers: true},
		Layers:   []Layer{{Name: "required", Required: true, Policy: Policy{Deny: []string{"Bash(npm publish:*)"}}}},
	}
}

func laterCall() *Call {
	return &Call{Tool: "Bash", Args: []byte(`{"command":"npm test"}`), Dir: "/project", NoToolList: true}
}

func openAdded(t *testing.T) *world {
	home := t.TempDir()
	must(t, os.CopyFS(home, os.DirFS("testdata/v1-added")))
	store, err := recorder.OpenStore(recorder.Options{Home: home, Now: func() time.Time { return time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC) }})
	must(t, err)
	return &world{T: t, store: store, operator: Operator{Store: store, Name: "first", Via: "cli"}}
}

func TestAddedFieldsOfRecordsOpen(t *testing.T) {
	store := openAdded(t).store
	report, err := recorder.Verifier{Public: store.Keys().Public}.Run(store, "sealed")
	if err != nil || !report.Sealed || report.Rebuilt != 1 {
		t.Fatalf("%+v, %v", report, err)
	}
	var got []string
	for r, err := range store.Records("sealed", 0) {
		switch must(t, err); {
		case r.Call != nil && r.Call.JudgedAs != "":
			got = append(got, r.Call.Tool, r.Call.JudgedAs, r.Call.Origin.Reported)
		case r.Result != nil && r.Result.Reported, r.Artifact != nil && r.Artifact.Reported:
			got = append(got, "reported "+string(r.Type))
		case r.Notice != nil && r.Notice.Rollback != nil:
			got = append(got, r.Notice.Rollback.Trigger)
		}
	}
	if want := []string{"read_file", "Read", "call", "reported result", "reported artifact", "request"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
	if s, err := store.State("sealed"); err != nil || !slices.Equal(s.Labels, []string{"private"}) {
		t.Errorf("%+v, %v", s, err)
	}
}

// The request is bound to the digest, so this also holds the digest of the policy's later keys.
func TestAHeldCallWithAnOfferOpens(t *testing.T) {
	w := openAdded(t)
	request := w.pending(1)[0]
	if o := request.Offer; o == nil || o.Project != "/project" || !slices.Equal(o.Rules, []string{"Bash(npm test:*)"}) || !request.RunsCommands {
		t.Fatalf("%+v, with the offer %+v", request, o)
	}
	w.answer(request.ID, Reply{Approve: true})
	w.admit(w.joinRun("open", laterPolicy()), laterCall(), recorder.Confirmed, "")
}

func TestAPinUnderReviewOpens(t *testing.T) {
	w := openAdded(t)
	policy := laterPolicy()
	policy.ReviewNew = false // so that only the stored pin can hold the tool
	gate := w.joinRun("other", policy).gate
	hidden := func() bool {
		return gate.Hides("notes", gate.Review("notes-server", "notes", []json.RawMessage{json.RawMessage(newTool)})[0])
	}
	if !hidden() {
		t.Error("the tool is trusted before its review")
	}
	servers, err := pins.List(w.store.Files())
	must(t, err)
	must(t, servers[0].Accept(w.store.Files(), "read_note"))
	if hidden() {
		t.Error("the tool is hidden after its review")
	}
}

func TestACallersHaltOfAnyVersionHolds(t *testing.T) {
	w := openAdded(t)
	run := w.joinRun("other", Policy{})
	call := &Call{Tool: "work", Caller: "ci"}
	if d := w.admit(run, call, recorder.Denied, "caller-halted"); !strings.Contains(d.Message, "first has halted this caller, in all its runs: a leak") {
		t.Error(d.Message)
	}
	must(t, w.store.Files().Put(haltFile("ci"), []byte(`{"v":2,"by":{}}`)))
	w.admit(run, call, recorder.Denied, "caller-halted")
}
