package recorder

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/filestore"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func openAt(t testing.TB, o Options) *Store {
	t.Helper()
	s, err := OpenStore(o)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func newStore(t testing.TB) *Store { return openAt(t, Options{Home: t.TempDir()}) }

func writer(t testing.TB, s *Store, run string) *Journal {
	t.Helper()
	j, err := s.Journal(run, OwnerProxy)
	must(t, err)
	t.Cleanup(func() { must(t, j.Close()) })
	return j
}

func testPolicy() *Policy {
	return &Policy{Digest: hexSum([]byte("p")), Hash: "0102030405060708", Mode: "approved", Content: "hashes"}
}

func allowed(tool string) *Record {
	return &Record{Call: &Call{Method: "tools/call", Tool: tool, Args: Commit([]byte("{}")), Verdict: Allowed, CostMicros: 2}}
}

// addCalls appends calls with their results.
func addCalls(t testing.TB, j *Journal, n int) {
	t.Helper()
	for range n {
		must(t, j.Update(func(tx *Tx) error {
			tx.Use(testPolicy())
			call := allowed("echo")
			tx.Append(call)
			tx.Append(&Record{Result: &Result{Call: call.ID, Status: StatusOK, Body: Commit([]byte("ok")), CostMicros: 3, Reserved: 2, Tokens: 5}})
			return nil
		}))
	}
}

func journalOf(t testing.TB, s *Store, run string) (path string, data []byte) {
	t.Helper()
	path = filepath.Join(s.Home(), RunFile(run, filestore.JournalFile))
	data, err := os.ReadFile(path)
	must(t, err)
	return path, data
}

func bundleOf(t testing.TB, s *Store, run string, part int) (*witness.Bundle, *Manifest) {
	t.Helper()
	data, err := s.Files().Get(RunFile(run, BundleName(part)))
	must(t, err)
	key, err := s.Keys().Bundle(false)
	must(t, err)
	b, err := witness.Open(data, key)
	must(t, err)
	m, err := ManifestOf(b)
	must(t, err)
	return b, m
}

func wantDamage(t testing.TB, what string, err error) string {
	t.Helper()
	var damage *DamageError
	if !errors.As(err, &damage) {
		t.Fatalf("%s: got %v, want damage", what, err)
	}
	return damage.Error()
}

func TestEveryChangeToASealedRunIsFound(t *testing.T) {
	s := newStore(t)
	addCalls(t, writer(t, s, "r"), 2)
	must(t, s.Seal("r"))
	path, data := journalOf(t, s, "r")
	lines := slices.Collect(bytes.Lines(data))
	check := func(what string, changed []byte) string {
		t.Helper()
		must(t, os.WriteFile(path, changed, 0o600))
		_, err := s.Verify("r")
		return wantDamage(t, what, err)
	}
	for i := range lines {
		near := func(what, d string) {
			t.Helper()
			if !strings.HasPrefix(d, fmt.Sprintf("record %d:", i+1)) {
				t.Errorf("%s record %d: blamed %q", what, i+1, d)
			}
		}
		near("removing", check("removal", bytes.Join(slices.Delete(slices.Clone(lines), i, i+1), nil)))
		near("cutting at", check("a cut", bytes.Join(lines[:i], nil)))
		edited := slices.Clone(lines)
		edited[i] = bytes.Replace(lines[i], []byte(`"time":"2`), []byte(`"time":"1`), 1)
		near("editing", check("an edit", bytes.Join(edited, nil)))
		if i+1 < len(lines) {
			swapped := slices.Clone(lines)
			swapped[i], swapped[i+1] = swapped[i+1], swapped[i]
			near("moving", check("a swap", bytes.Join(swapped, nil)))
		}
	}
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 0x20
		check(fmt.Sprint("byte ", i), changed)
	}
	check("the last line feed", data[:len(data)-1])
	if d := check("CRLF", bytes.ReplaceAll(data, []byte("\n"), []byte("\r\n"))); !strings.Contains(d, "CRLF") {
		t.Errorf("the cause is not named: %v", d)
	}
	must(t, os.WriteFile(path, data, 0o600))
	if report, err := s.Verify("r"); err != nil || !report.Sealed || report.Records != 6 || report.Bundles != 1 {
		t.Fatalf("the untouched run: %+v, %v", report, err)
	}
}

func TestCuttingIsNotHiddenBySealingAgain(t *testing.T) {
	s := newStore(t)
	addCalls(t, writer(t, s, "r"), 2)
	must(t, s.Seal("r"))
	path, data := journalOf(t, s, "r")
	must(t, os.WriteFile(path, bytes.Join(slices.Collect(bytes.Lines(data))[:3], nil), 0o600))
	must(t, s.Seal("r"))
	_, err := s.Verify("r")
	wantDamage(t, "a resealed run", err)
}

func TestABundleIsOwedOnceTheRunIsSealed(t *testing.T) {
	s := newStore(t)
	j := writer(t, s, "r")
	addCalls(t, j, 1)
	must(t, s.Seal("r"))
	must(t, s.Files().Delete(RunFile("r", BundleName(1)))) // as if its writer had been killed
	_, err := s.Verify("r")
	wantDamage(t, "a sealed run without its bundle", err)
	addCalls(t, j, 1)
	if report, err := s.Verify("r"); err != nil || report.Sealed || report.Bundles != 0 {
		t.Fatalf("while the run goes on: %+v, %v", report, err)
	}
	must(t, s.Seal("r"))
	if report, err := s.Verify("r"); err != nil || report.Bundles != 2 {
		t.Fatalf("after the next seal: %+v, %v", report, err)
	}
}

func TestUnknownKeyIsNotABadSignature(t *testing.T) {
	s, other := newStore(t), newStore(t)
	addCalls(t, writer(t, s, "r"), 1)
	must(t, s.Seal("r"))
	must(t, os.CopyFS(filepath.Join(other.Home(), "runs"), os.DirFS(filepath.Join(s.Home(), "runs"))))
	if _, err := other.Verify("r"); !errors.Is(err, ErrUnknownKey) {
		t.Fatalf("got %v, want an unknown key", err)
	}
	_, id, err := s.Keys().Signing()
	must(t, err)
	public, err := s.Keys().Public(id)
	must(t, err)
	must(t, other.Keys().Trust(public))
	if report, err := other.Verify("r"); err != nil || report.Rebuilt != 1 {
		t.Fatalf("with the public key alone: %+v, %v", report, err)
	}
	bundle, err := other.Files().Get(RunFile("r", BundleName(1)))
	must(t, err)
	bundle[0x28] = byte(witness.Solved)
	must(t, other.Files().Put(RunFile("r", BundleName(1)), bundle))
	_, err = other.Verify("r")
	wantDamage(t, "a changed outcome", err)

	must(t, s.Keys().Rotate())
	addCalls(t, writer(t, s, "r"), 1)
	must(t, s.Seal("r"))
	if report, err := s.Verify("r"); err != nil || len(report.Keys) != 2 {
		t.Fatalf("after a rotation: %+v, %v", report, err)
	}
}

func TestATornLineIsDroppedAndNothingElse(t *testing.T) {
	s := newStore(t)
	addCalls(t, writer(t, s, "r"), 1)
	path, before := journalOf(t, s, "r")
	must(t, os.WriteFile(path, append(bytes.Clone(before), `{"v":1,"seq":4,"id":"`...), 0o600))
	if report, err := s.Verify("r"); err != nil || report.Sealed || report.Unproven != 3 {
		t.Fatalf("%+v, %v", report, err)
	}
	addCalls(t, writer(t, s, "r"), 1)
	if _, after := journalOf(t, s, "r"); !bytes.HasPrefix(after, before) {
		t.Error("a complete record was rewritten")
	}
	if report, err := s.Verify("r"); err != nil || report.Records != 5 {
		t.Fatalf("%+v, %v", report, err)
	}
}

func TestJoiningReadsOnlyTheTail(t *testing.T) {
	s := newStore(t)
	addCalls(t, writer(t, s, "r"), 300)
	path, data := journalOf(t, s, "r")
	copy(data[1000:], "this would fail to parse")
	must(t, os.WriteFile(path, data, 0o600))
	addCalls(t, writer(t, s, "r"), 1)
	if state, err := s.State("r"); err != nil || state.Calls != 301 || state.CostMicros != 903 || state.Tokens != 1505 {
		t.Fatalf("%+v, %v", state, err)
	}

	// The state in a checkpoint is believed only with its signature.
	_, data = journalOf(t, s, "r")
	must(t, os.WriteFile(path, bytes.ReplaceAll(data, []byte(`"calls":256`), []byte(`"calls":100`)), 0o600))
	if err := writer(t, s, "r").Update(func(*Tx) error { return nil }); !errors.Is(err, ErrBadSignature) {
		t.Fatalf("got %v, want a bad signature", err)
	}
}

func TestALongRunGoesOnInParts(t *testing.T) {
	s := newStore(t)
	j := writer(t, s, "r")
	must(t, j.Update(func(tx *Tx) error {
		tx.Use(testPolicy())
		for range witness.MaxCalls + 1 {
			tx.Append(&Record{Call: &Call{Verdict: Denied}})
		}
		return nil
	}))
	must(t, j.Close())
	must(t, s.Seal("r"))
	first, _ := bundleOf(t, s, "r", 1)
	second, _ := bundleOf(t, s, "r", 2)
	if len(first.Calls) != witness.MaxCalls || len(second.Calls) != 1 || first.TaskID != second.TaskID {
		t.Errorf("parts of %d and %d calls", len(first.Calls), len(second.Calls))
	}
}

func TestTimeNeverStepsBack(t *testing.T) {
	now := time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)
	s := openAt(t, Options{Home: t.TempDir(), Now: func() time.Time { return now }})
	j := writer(t, s, "r")
	addCalls(t, j, 1)
	now = now.Add(-time.Hour)
	addCalls(t, j, 1)
	for r, err := range s.Records("r", 0) {
		if must(t, err); r.Time.Hour() != 12 {
			t.Errorf("record %d is from %v", r.Seq, r.Time)
		}
	}
}

func TestRunIDsStayInsideAndPrivate(t *testing.T) {
	root := t.TempDir()
	s := openAt(t, Options{Home: filepath.Join(root, "home")})
	ids := []string{"..", ".", "../../x", `a\b`, "/abs", "con", "a b\n", "%2E", "削除", strings.Repeat("/", MaxRunID)}
	for _, id := range ids {
		addCalls(t, writer(t, s, id), 1)
		must(t, s.Seal(id))
		_, err := s.Verify(id)
		must(t, err)
	}
	slices.Sort(ids)
	if runs, err := s.Runs(); err != nil || !slices.Equal(runs, ids) {
		t.Errorf("Runs: %q, %v", runs, err)
	}
	must(t, filepath.WalkDir(root, func(path string, e fs.DirEntry, err error) error {
		must(t, err)
		info, err := e.Info()
		if rel, _ := filepath.Rel(root, path); path != root && (info.Mode().Perm()&0o077 != 0 || !strings.HasPrefix(rel, "home") ||
			e.Name() == filestore.JournalFile && len(strings.Split(rel, string(filepath.Separator))) != 4) {
			t.Errorf("%s, with mode %v", rel, info.Mode())
		}
		return err
	}))
	if _, err := s.Journal(strings.Repeat("a", MaxRunID+1), OwnerProxy); err == nil {
		t.Error("an overlong id passed")
	}
}

func FuzzVerify(f *testing.F) {
	s := newStore(f)
	addCalls(f, writer(f, s, "r"), 1)
	must(f, s.Seal("r"))
	_, sealed := journalOf(f, s, "r")
	f.Add(sealed)
	f.Fuzz(func(t *testing.T, data []byte) {
		v := Verifier{Public: s.Keys().Public}
		report, err := v.Journal(bytes.NewReader(data), int64(len(data)))
		if err == nil && report.Sealed && !bytes.HasPrefix(data, sealed) {
			t.Fatal("another journal passed as sealed")
		}
		lines := filestore.Lines(bytes.NewReader(data), int64(len(data)))
		_ = (&fold{keys: s.Keys(), lenient: true}).catchUp(lines) // it may fail, but not panic
		_, _ = encodePart(lines, 1, []byte("key"))
	})
}

func TestAPanicInAnUpdateLeavesTheJournalUsable(t *testing.T) {
	s := newStore(t)
	j := writer(t, s, "r")
	addCalls(t, j, 1)
	func() {
		defer func() { _ = recover() }()
		_ = j.Update(func(tx *Tx) error { tx.Append(allowed("lost")); panic("a fault") })
	}()
	addCalls(t, j, 1)
	addCalls(t, writer(t, s, "r"), 1)
	_, err := s.Verify("r")
	must(t, err)
	if state, err := s.State("r"); err != nil || state.Calls != 3 {
		t.Errorf("got %+v, %v; want 3 calls", state, err)
	}
}

func TestEachForgeryGetsOneNotice(t *testing.T) {
	s := newStore(t)
	honest, forger := writer(t, s, "r"), writer(t, s, "r")
	addCalls(t, forger, 1)
	forger.fold.keys = newStore(t).keys
	for range 3 {
		must(t, forger.Update(func(tx *Tx) error { tx.Append(&Record{Resume: &Resume{}}); return nil }))
	}
	for _, j := range []*Journal{honest, honest, writer(t, s, "r")} {
		addCalls(t, j, 1)
		if _, data := journalOf(t, s, "r"); bytes.Count(data, []byte(`"kind":"integrity"`)) != 3 {
			t.Fatalf("want three integrity events in:\n%s", data)
		}
	}
}
