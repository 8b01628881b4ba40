package evidence

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Reader returns only tasks that verify. What does not is a [*recorder.DamageError].
type Reader struct {
	Store *recorder.Store
	// GivenKey is a bundle key that the user gave. A bundle file must then be
	// signed, with it or with the state folder's own.
	GivenKey []byte
	// RequireHMAC extends that to the bundles beside a journal, and to GivenKey
	// alone. It spares runs that are attested or imported, whose key is another's.
	RequireHMAC bool
	// If PublicKeys or Signers are given, no other signer is accepted. A signer is
	// the id of a key that the store trusts, or that an attestation carries.
	PublicKeys []ed25519.PublicKey
	Signers    []string
	// AnySigner accepts an attestation under the key that it carries. That shows
	// it to be intact, but not who made it.
	AnySigner bool
	// AllowUnchecked makes [Reader.Admit] pass a signed bundle whose key is not here.
	AllowUnchecked bool
}

// A TargetError says which of several targets could not be read.
type TargetError struct {
	Target string
	Err    error
}

func (e *TargetError) Error() string {
	if errors.As(e.Err, new(*recorder.DamageError)) {
		return fmt.Sprintf("%s does not verify: %v", e.Target, e.Err)
	}
	return fmt.Sprintf("%s: %v", e.Target, e.Err)
}

func (e *TargetError) Unwrap() error { return e.Err }

// Verifier returns a verifier of journals with the Reader's keys.
func (r Reader) Verifier() (recorder.Verifier, error) {
	v, err := r.Store.Verifier()
	if len(r.PublicKeys)+len(r.Signers) > 0 {
		v = recorder.Verifier{Public: r.trusted(nil), BundleKey: v.BundleKey}
	}
	v.RequireHMAC = r.RequireHMAC
	return v, err
}

// trusted returns the keys to accept, given those that an attestation carries.
func (r Reader) trusted(carried []ed25519.PublicKey) func(string) (ed25519.PublicKey, error) {
	given := recorder.Among(r.PublicKeys...)
	return func(id string) (ed25519.PublicKey, error) {
		named := slices.Contains(r.Signers, id)
		if key, err := recorder.Among(carried...)(id); err == nil && (named || r.AnySigner) {
			return key, nil
		}
		if key, err := given(id); err == nil || !named && len(r.PublicKeys)+len(r.Signers) > 0 {
			return key, err
		}
		return r.Store.Keys().Evidence(id)
	}
}

// Signed passes on the result of verifying a journal. If signers are given, it
// refuses records that none of them has signed: anyone could have added those.
func (r Reader) Signed(report *recorder.Report, err error) (*recorder.Report, error) {
	if err == nil && len(r.PublicKeys)+len(r.Signers) > 0 && report.Unproven > 0 {
		return nil, &recorder.DamageError{Where: "its end", Err: errors.New("the run is unsealed, and the given key has not signed its last records")}
	}
	return report, err
}

// Locate says whether a target is a run in the store or a path. A run's whole id comes first.
func (r Reader) Locate(target string) (run, path string, err error) {
	if r.exists(target) {
		return target, "", nil
	}
	if _, err := os.Stat(target); err == nil {
		return "", target, nil
	}
	if recorder.CheckRunID(target) == nil {
		if run, err := FindRun(r.Store, target); err != nil || r.exists(run) {
			return run, "", err
		}
	}
	return "", "", fmt.Errorf("%q is neither a run nor a file; `gatekeeper runs` lists the runs, and a UUID may be cut to its first 8 characters or more", target)
}

// exists also holds for a run that has lost its journal, so that verifying reports it.
func (r Reader) exists(run string) bool {
	if recorder.CheckRunID(run) != nil {
		return false
	}
	for _, err := range r.Store.Records(run, 0) {
		if !errors.Is(err, recorder.ErrNoRun) {
			return true
		}
	}
	names, _ := r.Store.Files().List(strings.TrimSuffix(recorder.RunFile(run, ""), "/")) // none, on an error
	return slices.Contains(names, recorder.BundleName(1))
}

// Open reads one target: a run's id, or a path.
func (r Reader) Open(target string) (t *Task, err error) {
	run, path, err := r.Locate(target)
	if err != nil {
		return nil, err
	}
	if path == "" {
		t, err = r.Run(run)
	} else {
		t, err = r.File(path)
	}
	if err != nil {
		return nil, &TargetError{target, err}
	}
	return t, nil
}

// Each is like Open for several targets, where a folder that is no run stands
// for the runs, *.rvww and *.tar.gz below it. It goes on after an error, and
// closes each task when the next is asked for.
func (r Reader) Each(targets []string) iter.Seq2[*Task, error] {
	return func(yield func(*Task, error) bool) {
		for _, target := range targets {
			paths, err := r.expand(target)
			if err != nil && !yield(nil, err) {
				return
			}
			for _, path := range paths {
				t, err := r.Open(path)
				more := yield(t, err)
				if t != nil {
					t.Close()
				}
				if !more {
					return
				}
			}
		}
	}
}

func (r Reader) expand(target string) (paths []string, err error) {
	if !IsCollection(target) || r.exists(target) {
		return []string{target}, nil
	}
	return Below(target)
}

// Below returns the runs, *.rvww and *.tar.gz below a folder that is no run, and any other path as it is.
func Below(target string) (paths []string, err error) {
	if !IsCollection(target) {
		return []string{target}, nil
	}
	// The separator makes the walk follow a target that is a link.
	err = filepath.WalkDir(target+string(filepath.Separator), func(path string, entry fs.DirEntry, err error) error {
		switch name := strings.ToLower(path); {
		case err != nil:
			return err
		case entry.IsDir() && !IsCollection(path):
			paths = append(paths, filepath.Clean(path))
			return fs.SkipDir
		case !entry.IsDir() && (strings.HasSuffix(name, ".rvww") || strings.HasSuffix(name, ".tar.gz") || strings.HasSuffix(name, ".tgz")):
			paths = append(paths, path)
		}
		return nil
	})
	if err == nil && len(paths) == 0 {
		err = errors.New("the folder holds no run, no *.rvww and no *.tar.gz")
	}
	if err != nil {
		return paths, &TargetError{target, err}
	}
	return paths, nil
}

// IsCollection reports whether a path is a folder that is not itself one run.
func IsCollection(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir() && !has(path, archive.Journal) && !has(path, archive.Attestation)
}

func has(dir, name string) bool {
	_, err := os.Lstat(filepath.Join(dir, name))
	return err == nil
}

// Run reads a run in the store.
func (r Reader) Run(run string) (*Task, error) {
	v, err := r.Verifier()
	if err != nil {
		return nil, err
	}
	report, err := r.Signed(v.Run(r.Store, run))
	if err != nil {
		return nil, err
	}
	t := &Task{
		Target: run, Proof: ByJournal, Journal: report, records: r.Store.Records(run, 0),
		export: func(w io.Writer) error { return r.Store.Export(w, run, report.Records) },
	}
	return t, t.readParts(func(part int, name string) ([]byte, error) {
		if part > report.Bundles {
			return r.Store.Witness(run, part)
		}
		return r.Store.Files().Get(recorder.RunFile(run, name))
	})
}

func (t *Task) readParts(read func(part int, name string) ([]byte, error)) error {
	for part := 1; part <= t.Journal.Parts; part++ {
		name := recorder.BundleName(part)
		data, err := read(part, name)
		if err != nil {
			return err
		}
		p, err := parsePart(name, data)
		if err == nil && (p.Manifest == nil || p.Manifest.Part != part) {
			err = &recorder.DamageError{Where: name, Err: errors.New("it was replaced while it was being read")}
		}
		if err != nil {
			return err
		}
		t.Parts = append(t.Parts, p)
	}
	return nil
}

// Bundle reads a bundle file. Without its key, a foreign bundle is [Unchecked]. So is
// one of Gatekeeper's if no key at all is here; otherwise it must match a key.
func (r Reader) Bundle(path string) (*Task, error) {
	data, err := ReadFile(path, witness.MaxSize)
	if err != nil {
		return nil, err
	}
	p, err := parsePart("bundle", data)
	if err != nil {
		return nil, err
	}
	if len(r.PublicKeys)+len(r.Signers) > 0 && len(r.GivenKey) == 0 {
		return nil, &recorder.DamageError{Where: "bundle", Err: errors.New("a public key cannot vouch for a bundle alone; give its attestation or its archive")}
	}
	keys, err := r.bundleKeys()
	if err != nil {
		return nil, err
	}
	t := &Task{Target: path, Parts: []Part{p}, Proof: ByHMAC}
	if slices.ContainsFunc(keys, func(key []byte) bool { _, err := witness.Open(data, key); return err == nil }) {
		return t, nil
	}
	problem := witness.ErrSignature
	if t.Proof = Unchecked; !p.Bundle.Signed {
		t.Proof, problem = Unsigned, witness.ErrUnsigned
	}
	if len(r.GivenKey) > 0 || p.Manifest != nil && (len(keys) > 0 || !p.Bundle.Signed) {
		return nil, &recorder.DamageError{Where: "bundle", Err: problem}
	}
	return t, nil
}

func (r Reader) bundleKeys() (keys [][]byte, err error) {
	store := r.Store
	if len(r.GivenKey) > 0 {
		if keys = append(keys, r.GivenKey); r.RequireHMAC {
			return keys, nil
		}
		// The store's key is the given one. This one has the state folder's.
		if store, err = recorder.OpenStore(recorder.Options{Home: store.Home()}); err != nil {
			return nil, err
		}
		defer store.Close()
	}
	own, err := store.Keys().Bundle(false)
	if errors.Is(err, fs.ErrNotExist) {
		return keys, nil
	}
	return append(keys, own), err
}

// ReadFile reads a regular file, and refuses one over a limit unread.
func ReadFile(path string, limit int64) ([]byte, error) {
	f, size, err := openFile(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if size > limit {
		return nil, &recorder.DamageError{Where: filepath.Base(path), Err: fmt.Errorf("it is over the limit of %d MiB", limit>>20)}
	}
	data := make([]byte, size)
	_, err = io.ReadFull(f, data)
	return data, err
}

// openFile refuses a pipe or a device, which might never end.
func openFile(path string) (f *os.File, size int64, err error) {
	info, err := os.Stat(path)
	if err != nil {
		return nil, 0, err
	}
	if !info.Mode().IsRegular() {
		return nil, 0, fmt.Errorf("%s is not a regular file", path)
	}
	f, err = os.Open(path)
	return f, info.Size(), err
}
