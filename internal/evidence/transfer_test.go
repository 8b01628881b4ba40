package evidence

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func newStore(t testing.TB) *recorder.Store { return et.Store(t, recorder.Options{}) }

func read(t testing.TB, store *recorder.Store, target string) *Task {
	t.Helper()
	task, err := Reader{Store: store}.Open(target)
	et.Must(t, err)
	t.Cleanup(task.Close)
	return task
}

func publicKey(t testing.TB, store *recorder.Store) []ed25519.PublicKey {
	t.Helper()
	key, _, err := store.Keys().Signing()
	et.Must(t, err)
	return []ed25519.PublicKey{key.Public().(ed25519.PublicKey)}
}

// exported returns a run as an attested folder, and as an archive.
func exported(t testing.TB, store *recorder.Store, run string) (a *Attested, file string) {
	t.Helper()
	a, err := Attest(read(t, store, run), store, t.TempDir())
	et.Must(t, err)
	var packed bytes.Buffer
	et.Must(t, archive.Pack(&packed, a.dir, a.Names))
	file = filepath.Join(t.TempDir(), "run.tar.gz")
	et.Must(t, os.WriteFile(file, packed.Bytes(), 0o600))
	return a, file
}

func twoParts(t testing.TB) *recorder.Store {
	t.Helper()
	store := newStore(t)
	et.Record(t, store, "r", et.Meta("task", "add", "model", "scripted"), et.Call("Read", `{"path":"add.go"}`, `"a - b"`), et.Denied("Bash", "{}", "no-prod"))
	et.Must(t, store.Keys().Rotate())
	et.Record(t, store, "r", et.Call("Write", `{"path":"add.go","content":"a + b"}`, "{}"), et.Solved())
	et.Must(t, store.Keys().Rotate())
	return store
}

func wantDamage(t *testing.T, err error, where string) {
	t.Helper()
	if damage := new(*recorder.DamageError); !errors.As(err, damage) || (*damage).Where != where {
		t.Errorf("got %v, want damage at %s", err, where)
	}
}

func TestEverySubjectIsCovered(t *testing.T) {
	store := twoParts(t)
	a, _ := exported(t, store, "r")
	elsewhere := Reader{Store: newStore(t), PublicKeys: publicKey(t, store)}
	verify := func() error {
		_, _, err := elsewhere.Verify(KindAttestation, filepath.Join(a.dir, archive.Attestation))
		return err
	}
	if et.Must(t, verify()); len(a.Names) != 9 {
		t.Errorf("the files are %v", a.Names)
	}
	for _, name := range a.Names {
		path := filepath.Join(a.dir, name)
		data, err := os.ReadFile(path)
		et.Must(t, err)
		for _, at := range []int{0, len(data) / 2, len(data) - 1} {
			changed := bytes.Clone(data)
			changed[at] ^= 1
			et.Must(t, os.WriteFile(path, changed, 0o600))
			wantDamage(t, verify(), name)
		}
		et.Must(t, os.Remove(path))
		wantDamage(t, verify(), name)
		_, err = elsewhere.File(a.dir)
		wantDamage(t, err, name)
		et.Must(t, os.WriteFile(path, data, 0o600))
	}
	et.Must(t, os.WriteFile(filepath.Join(a.dir, "witness.3.rvww"), nil, 0o600))
	wantDamage(t, verify(), "witness.3.rvww")
}

func TestImportTrustsAKeyForOneRun(t *testing.T) {
	origin, here := twoParts(t), newStore(t)
	a, file := exported(t, origin, "r")
	for _, r := range []Reader{{Store: here}, {Store: here, PublicKeys: publicKey(t, here)}} {
		if _, _, _, err := r.Import(file); !errors.Is(err, recorder.ErrUnknownKey) {
			t.Fatalf("a stranger's archive gives %v", err)
		}
	}
	if runs, _ := here.Runs(); len(runs) > 0 {
		t.Fatalf("a refused import left %v", runs)
	}
	report, _, added, err := Reader{Store: here, Signers: []string{a.Signer}}.Import(file)
	if err != nil || added != report.Records {
		t.Fatalf("added %d: %v", added, err)
	}
	if got, err := here.Verify("r"); err != nil || !got.Imported || got.Head != a.Journal.Hash || got.Bundles != 2 {
		t.Fatalf("the imported run gives %+v, %v", got, err)
	}
	for _, id := range append(report.Keys, a.Signer) {
		if _, err := here.Keys().Evidence(id); !errors.Is(err, recorder.ErrUnknownKey) {
			t.Errorf("the import made %s trusted: %v", id, err)
		}
	}

	// Even a key that is trusted for all evidence cannot give a run its state.
	for _, key := range report.PublicKeys {
		et.Must(t, here.Keys().TrustEvidence(key))
	}
	j, err := here.Journal("r", recorder.OwnerProxy)
	et.Must(t, err)
	if err := j.Update(func(*recorder.Tx) error { return nil }); !errors.Is(err, recorder.ErrUnknownKey) {
		t.Errorf("going on from a foreign seal gives %v", err)
	}
	et.Must(t, j.Close())

	// It can be passed on, under this machine's key.
	_, again := exported(t, here, "r")
	_, _, _, err = Reader{Store: newStore(t), PublicKeys: publicKey(t, here)}.Import(again)
	et.Must(t, err)
}

func TestImportNeverReplaces(t *testing.T) {
	origin, here := twoParts(t), newStore(t)
	r := Reader{Store: here, AnySigner: true}
	add := func(file string) (uint64, error) { _, _, added, err := r.Import(file); return added, err }
	_, short := exported(t, origin, "r")
	et.Record(t, origin, "r", et.Call("Read", "{}", "{}"))
	_, long := exported(t, origin, "r")
	for i, c := range []struct {
		file string
		adds bool
	}{{short, true}, {short, false}, {long, true}, {short, false}, {long, false}} {
		if added, err := add(c.file); err != nil || added > 0 != c.adds {
			t.Fatalf("import %d added %d: %v", i, added, err)
		}
	}
	_, other := exported(t, twoParts(t), "r")
	if _, err := add(other); !errors.Is(err, recorder.ErrOtherRun) {
		t.Errorf("another run with the id gives %v", err)
	}
	if got := read(t, here, "r"); got.Digest() != read(t, origin, "r").Digest() {
		t.Error("the run differs from its origin")
	}

	// An import that was cut short is finished by the next.
	journal := filepath.Join(here.Home(), recorder.RunFile("r", archive.Journal))
	data, err := os.ReadFile(journal)
	et.Must(t, errors.Join(err, here.Remove("r"), os.Mkdir(filepath.Dir(journal), 0o700), os.WriteFile(journal, data[:len(data)/2], 0o600)))
	_, err = add(long)
	et.Must(t, err)
	read(t, here, "r")

	// Nor can a stranger add a part to a run that was recorded here.
	et.Record(t, here, "mine", et.Solved())
	_, mine := exported(t, here, "mine")
	_, _, _, err = Reader{Store: origin, AnySigner: true}.Import(mine)
	et.Must(t, errors.Join(err, origin.Keys().Trust(publicKey(t, here)[0])))
	et.Record(t, origin, "mine", et.Ended("failed", 1, ""))
	_, extended := exported(t, origin, "mine")
	if _, err := add(extended); !errors.Is(err, recorder.ErrOtherRun) || !strings.Contains(err.Error(), "recorded here") {
		t.Errorf("adding to a local run gives %v", err)
	}
}

func TestExportIsDeterministic(t *testing.T) {
	store := twoParts(t)
	_, first := exported(t, store, "r")
	_, second := exported(t, store, "r")
	a, _ := os.ReadFile(first)
	if b, _ := os.ReadFile(second); len(a) == 0 || !bytes.Equal(a, b) {
		t.Error("two archives of one run differ")
	}
}

var writeFixtures = flag.Bool("write-fixtures", false, "write testdata/v1, which must never change once it is released")

func TestVersion1(t *testing.T) {
	const dir = "testdata/v1"
	if *writeFixtures {
		store := twoParts(t)
		a, file := exported(t, store, "r")
		data, err := os.ReadFile(file)
		et.Must(t, errors.Join(err, os.CopyFS(dir+"/attested", os.DirFS(a.dir)), os.WriteFile(dir+"/run.tar.gz", data, 0o600)))
		et.Must(t, os.WriteFile(dir+"/key.pem", recorder.EncodePublicKeys(publicKey(t, store)...), 0o600))
	}
	text, err := os.ReadFile(dir + "/key.pem")
	et.Must(t, err)
	keys, err := recorder.ParsePublicKeys(text)
	et.Must(t, err)
	for _, name := range []string{"run.tar.gz", "attested", "attested/attestation.json"} {
		r := Reader{Store: newStore(t), PublicKeys: keys}
		_, _, _, err := r.Import(filepath.Join(dir, name))
		et.Must(t, err)
		task := read(t, r.Store, "r")
		d, err := task.Detail()
		if et.Must(t, err); task.Name() != "add" || len(d.Calls) != 3 || d.ViolationCount != 1 || task.Agreement().Result != "confirmed" {
			t.Errorf("%s holds %+v", name, d)
		}
	}
}

// FuzzArchive checks that whatever verifies under the fixture's key is the fixture's run.
func FuzzArchive(f *testing.F) {
	seed, err := os.ReadFile("testdata/v1/run.tar.gz")
	et.Must(f, err)
	want, err := Reader{Store: newStore(f), AnySigner: true}.File("testdata/v1/attested")
	et.Must(f, err)
	want.Close()
	r := Reader{Store: newStore(f), Signers: []string{want.Signer}}
	f.Add(seed)
	f.Add(seed[:len(seed)/2])
	f.Fuzz(func(t *testing.T, data []byte) {
		path := filepath.Join(t.TempDir(), "run.tar.gz")
		et.Must(t, os.WriteFile(path, data, 0o600))
		got, err := r.File(path)
		if err == nil {
			defer got.Close()
		}
		if err == nil && got.Digest() != want.Digest() || err != nil && !errors.As(err, new(*recorder.DamageError)) {
			t.Errorf("got %+v, %v", got, err)
		}
	})
}
