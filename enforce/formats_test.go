package enforce

import (
	"encoding/json"
	"os"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/state/pins"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// testdata/v1 is a state folder as the first release left it: journals with
// every type of record, bundles, keys, pins and a held call.
func TestAVersion1StateFolderOpensAndGoesOn(t *testing.T) {
	home := t.TempDir()
	must(t, os.CopyFS(home, os.DirFS("testdata/v1")))
	store, err := recorder.OpenStore(recorder.Options{Home: home, Now: func() time.Time { return time.Date(2027, 1, 1, 0, 0, 0, 0, time.UTC) }})
	must(t, err)
	w := &world{T: t, store: store, operator: Operator{Store: store, Name: "first", Via: "cli"}}

	types := map[recorder.Type]bool{}
	for run, bundles := range map[string]int{"notes": 2, "task": 1} {
		// With the bundle key, and without, when the bundles are built again and compared.
		for _, v := range []func() (recorder.Verifier, error){
			store.Verifier, func() (recorder.Verifier, error) { return recorder.Verifier{Public: store.Keys().Public}, nil },
		} {
			verifier, err := v()
			must(t, err)
			if report, err := verifier.Run(store, run); err != nil || !report.Sealed || report.Bundles != bundles || (report.Rebuilt == 0) != (verifier.BundleKey != nil) {
				t.Fatalf("%s: %+v, %v", run, report, err)
			}
		}
		for r, err := range store.Records(run, 0) {
			if must(t, err); r.Known() {
				types[r.Type] = true
			}
		}
	}
	if len(types) != 18 {
		t.Errorf("only these types of record are known: %v", types)
	}
	if s, err := store.State("notes"); err != nil || s.Calls != 3 || s.CostMicros != 2000 || s.Violations != 1 || *s.Raised.Calls != 5 {
		t.Errorf("%+v, %v", s, err)
	}

	// The same policy still has the same digest, so the old request covers the same call.
	policy := Stock(Approved)
	policy.Deny, policy.Prices = []string{"delete_note"}, map[string]uint64{"read_note": 1000}
	policy.Approval = Approval{Hold: -time.Millisecond, Timeout: 3650 * 24 * time.Hour, Skip: []string{"@read-only"}}
	gate, err := New(t.Context(), store, policy, Events{})
	must(t, err)
	defer gate.Close()
	run, err := gate.Join("notes", recorder.OwnerProxy)
	must(t, err)
	request := w.pending(1)[0]
	w.answer(request.ID, Reply{Approve: true})
	w.admit(run, &Call{Server: "notes", Tool: "write_note", Args: request.Args}, recorder.Confirmed, "")
	must(t, run.Close())
	_, err = store.Verify("notes")
	must(t, err)

	servers, err := pins.List(store.Files())
	must(t, err)
	pin := servers[0].Tools["read_note"].Pinned
	if tool := gate.Review(servers[0].Upstream, "notes", []json.RawMessage{append([]byte(`{"name":"read_note",`), pin.Definition[1:]...)})[0]; tool.hash != pin.Hash || tool.changed.Load() {
		t.Errorf("the pinned definition now hashes to %s, not %s", tool.hash, pin.Hash)
	}
}
