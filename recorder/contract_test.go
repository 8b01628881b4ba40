package recorder

import (
	"errors"
	"io/fs"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// An opener returns a new Store on the same state each time, as another process would have.
type opener func() *Store

func TestFileStore(t *testing.T) {
	testContract(t, func(t *testing.T) opener {
		home := t.TempDir()
		return func() *Store { return openAt(t, Options{Home: home}) }
	})
}

// testContract checks what every backend must do. fresh makes empty state.
func testContract(t *testing.T, fresh func(*testing.T) opener) {
	for name, test := range map[string]func(*testing.T, opener){
		"writers share a chain": testSharedChain, "a failed update writes nothing": testFailedUpdate,
		"parts": testParts, "the last to leave seals": testLastToLeave, "follow": testFollow,
		"files": testFiles, "missing runs": testMissingRuns,
	} {
		t.Run(name, func(t *testing.T) { test(t, fresh(t)) })
	}
}

func testSharedChain(t *testing.T, open opener) {
	var wg sync.WaitGroup
	for range 4 {
		j := writer(t, open(), "r")
		for range 2 {
			wg.Go(func() {
				for range 50 {
					err := j.Update(func(tx *Tx) error {
						if tx.Use(testPolicy()); tx.State().Calls < 300 {
							tx.Append(allowed("echo"))
						}
						return nil
					})
					if err != nil {
						t.Error(err)
					}
				}
			})
		}
	}
	wg.Wait()
	s := open()
	must(t, s.Seal("r"))
	_, err := s.Verify("r")
	must(t, err)
	if b, m := bundleOf(t, s, "r", 1); len(b.Calls) != 300 || m.UnknownResults != 300 {
		t.Errorf("%d calls, %d with no result; want 300 of each", len(b.Calls), m.UnknownResults)
	}
}

func testFailedUpdate(t *testing.T, open opener) {
	s := open()
	j := writer(t, s, "r")
	addCalls(t, j, 1)
	failure := errors.New("no")
	if err := j.Update(func(tx *Tx) error { tx.Append(allowed("lost")); return failure }); !errors.Is(err, failure) {
		t.Fatal(err)
	}
	addCalls(t, j, 1)
	if report, err := s.Verify("r"); err != nil || report.Records != 5 {
		t.Fatalf("%+v, %v", report, err)
	}
	if state, err := s.State("r"); err != nil || state.Calls != 2 {
		t.Fatalf("%+v, %v", state, err)
	}
}

func testParts(t *testing.T, open opener) {
	s := open()
	j := writer(t, s, "r")
	addCalls(t, j, 2)
	live, err := s.Witness("r", 1)
	must(t, err)
	b, err := witness.Parse(live)
	must(t, err)
	if m, _ := ManifestOf(b); len(b.Calls) != 2 || m.Sealed || b.Mode != witness.Approved || b.PolicyHash != [8]byte{1, 2, 3, 4, 5, 6, 7, 8} {
		t.Errorf("the live bundle: %+v", b)
	}
	must(t, j.Update(func(tx *Tx) error { tx.Append(&Record{Halt: &Halt{By: "operator"}}); return nil }))
	must(t, s.Seal("r"))
	first, err := s.Verify("r")
	must(t, err)
	must(t, open().Seal("r"))
	if again, err := s.Verify("r"); err != nil || again.Head != first.Head {
		t.Errorf("sealing twice changed the run: %v", err)
	}
	addCalls(t, j, 1)
	if state, err := open().State("r"); err != nil || state.Part != 2 || state.Calls != 3 || state.Halt == nil {
		t.Fatalf("%+v, %v", state, err)
	}
	must(t, s.Seal("r"))
	if report, err := open().Verify("r"); err != nil || report.Bundles != 2 {
		t.Fatalf("%+v, %v", report, err)
	}
	second, _ := bundleOf(t, s, "r", 2)
	if cost, _, tokens := second.Totals(); len(second.Calls) != 1 || cost != 3 || tokens != 5 || second.TaskID != b.TaskID {
		t.Errorf("the second bundle: %+v", second)
	}
}

func testLastToLeave(t *testing.T, open opener) {
	for run, owner := range map[string]Owner{"proxies": OwnerProxy, "hooked": OwnerHook} {
		s := open()
		leaveFirst, err := writer(t, open(), run).Enter()
		must(t, err)
		leaveSecond, err := writer(t, open(), run).Enter()
		must(t, err)
		j, err := s.Journal(run, owner)
		must(t, err)
		addCalls(t, writer(t, s, run), 1)
		addCalls(t, j, 1)
		must(t, j.Close())
		for i, leave := range []func() error{leaveFirst, leaveSecond} {
			must(t, leave())
			if state, err := s.State(run); err != nil || state.Sealed != (i == 1 && owner == OwnerProxy) {
				t.Errorf("%s, after %d left: %+v, %v", run, i+1, state, err)
			}
		}
	}
}

func testFollow(t *testing.T, open opener) {
	j := writer(t, open(), "r")
	started := time.AfterFunc(time.Millisecond, func() { addCalls(t, j, 1) })
	defer started.Stop()
	var third Cursor
	for r, err := range open().Follow(t.Context(), "r", 0) {
		if must(t, err); r.Seq == 3 {
			third = r.Next
			addCalls(t, j, 1)
		} else if r.Seq == 5 {
			break
		}
	}
	var seqs []uint64
	for r, err := range open().Records("r", third) {
		must(t, err)
		seqs = append(seqs, r.Seq)
	}
	if !slices.Equal(seqs, []uint64{4, 5}) {
		t.Errorf("after the cursor: %v", seqs)
	}
}

func testFiles(t *testing.T, open opener) {
	var wg sync.WaitGroup
	for range 4 {
		files := open().Files()
		wg.Go(func() {
			for range 5 {
				if err := files.Edit("a/count", func(old []byte) ([]byte, error) { return append(old, 0), nil }); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	files := open().Files()
	if data, err := files.Get("a/count"); err != nil || len(data) != 20 {
		t.Errorf("%d edits took, %v", len(data), err)
	}
	must(t, errors.Join(files.Put("a/b/deep", nil), files.Put("a/another", []byte("x")), files.Put("ab/c", nil)))
	if names, err := files.List("a"); err != nil || !slices.Equal(names, []string{"another", "count"}) {
		t.Errorf("List: %q, %v", names, err)
	}
	must(t, errors.Join(files.Delete("a/count"), files.Delete("a/count")))
	if _, err := files.Get("a/count"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("a deleted file: %v", err)
	}
	if files.Put("../out", nil) == nil {
		t.Error("a name left the store")
	}
	unlock, err := files.Lock("l", false)
	must(t, err)
	if _, err := open().Files().Lock("l", false); !errors.Is(err, ErrBusy) {
		t.Errorf("a second lock: %v", err)
	}
	unlock()
	unlock, err = open().Files().Lock("l", false)
	must(t, err)
	unlock()
}

func testMissingRuns(t *testing.T, open opener) {
	s := open()
	j := writer(t, s, "r")
	addCalls(t, j, 1)
	must(t, errors.Join(j.Close(), s.Seal("r"), s.Remove("r")))
	_, state := s.State("r")
	_, verify := s.Verify("r")
	for _, err := range []error{state, verify, s.Seal("r")} {
		if !errors.Is(err, ErrNoRun) {
			t.Errorf("got %v, want no run", err)
		}
	}
	if runs, err := s.Runs(); err != nil || len(runs) != 0 {
		t.Errorf("Runs: %q, %v", runs, err)
	}
}
