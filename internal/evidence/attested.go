package evidence

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/attest"
)

const (
	manifestVersion = 1
	predicateType   = "https://github.com/gatekeeper/gatekeeper/attestation/v1"
)

// A Manifest describes an attested run. It is the manifest.json of a folder or
// an archive, and the predicate of its attestation.
type Manifest struct {
	SchemaVersion int            `json:"schema_version"`
	Run           string         `json:"run"`
	Task          string         `json:"task"`
	Parts         int            `json:"parts"`
	Journal       recorder.Head  `json:"journal"`
	Started       time.Time      `json:"started"`
	Ended         time.Time      `json:"ended"`
	Mode          string         `json:"mode"`
	Shadow        bool           `json:"shadow"`
	Outcome       string         `json:"outcome"`
	Assay         recorder.Assay `json:"x-assay"`
	// Sandboxes holds the bounds that were in force.
	Sandboxes []jsontext.Value `json:"sandboxes,omitempty"`
	Files     []File           `json:"files"` // all but the manifest and the attestation
}

// A File is an entry of a Manifest.
type File struct {
	Name   string `json:"name"`
	Size   int64  `json:"size"`
	SHA256 string `json:"sha256"`
}

// An Attested is a folder that Attest has filled.
type Attested struct {
	Manifest
	Signer string
	Names  []string // of all its files, the manifest first

	dir      string
	made     []string
	subjects []attest.Subject
}

// Attest writes a sealed run into an empty folder, with an attestation under the
// store's key. The same run and key always give the same bytes. On an error, it leaves no file.
func Attest(t *Task, store *recorder.Store, dir string) (_ *Attested, err error) {
	switch {
	case t.Journal != nil && !t.Journal.Sealed:
		return nil, fmt.Errorf("the run is unsealed, so its tail is unproven; first run `gatekeeper seal %s`", t.Run())
	case t.Journal == nil || t.Journal.Bundles < t.Journal.Parts:
		return nil, errors.New("an attestation covers a journal with its bundles; give the run's id or its folder")
	}
	key, signer, err := store.Keys().Signing()
	if err != nil {
		return nil, err
	}
	a := &Attested{dir: dir, Signer: signer, Names: []string{archive.Manifest, archive.Attestation}, Manifest: Manifest{
		SchemaVersion: manifestVersion, Run: t.Run(), Task: t.ID(), Parts: len(t.Parts), Journal: recorder.Head{Seq: t.Journal.Records, Hash: t.Journal.Head},
		Started: t.Started(), Ended: t.Ended(), Mode: t.Mode(), Shadow: t.Shadow(), Outcome: t.Outcome().Status, Assay: t.Assay(),
	}}
	defer func() {
		if err != nil {
			a.discard()
		}
	}()
	if a.Sandboxes, err = t.Sandboxes(); err != nil {
		return nil, err
	}
	if err := a.addEvidence(t, key.Public().(ed25519.PublicKey)); err != nil {
		return nil, err
	}
	for _, f := range a.Files {
		a.Names = append(a.Names, f.Name)
	}
	manifest := a.Manifest
	predicate, err := json.Marshal(manifest)
	if err != nil {
		return nil, err
	}
	if err := a.add(archive.Manifest, document(manifest)); err != nil {
		return nil, err
	}
	envelope, err := attest.Sign(attest.Statement{Subjects: a.subjects, PredicateType: predicateType, Predicate: predicate}, key)
	if err != nil {
		return nil, err
	}
	return a, os.WriteFile(filepath.Join(dir, archive.Attestation), envelope, 0o600)
}

func (a *Attested) addEvidence(t *Task, signer ed25519.PublicKey) error {
	keys := []ed25519.PublicKey{signer}
	for _, key := range t.Journal.PublicKeys {
		if !key.Equal(signer) {
			keys = append(keys, key)
		}
	}
	closure, err := t.Closure(a.Assay.PacksApplied)
	if err != nil {
		return err
	}
	errs := []error{a.add(archive.Journal, t.export)}
	for i, p := range t.Parts {
		errs = append(errs, a.add(recorder.BundleName(i+1), verbatim(p.Data)))
	}
	return errors.Join(append(errs,
		a.add(archive.Packs, document(a.Assay.PacksApplied)), a.add(archive.Mappings, document(a.Assay.Mappings)),
		a.add(archive.Closure, document(closure)), a.add(archive.Keys, verbatim(recorder.EncodePublicKeys(keys...))))...)
}

func (a *Attested) discard() {
	for _, name := range a.made {
		_ = os.Remove(filepath.Join(a.dir, name)) // the first error is the one to report
	}
}

func verbatim(data []byte) func(io.Writer) error {
	return func(w io.Writer) error { _, err := w.Write(data); return err }
}

func document(v any) func(io.Writer) error {
	return func(w io.Writer) error {
		return json.MarshalEncode(jsontext.NewEncoder(w, jsontext.WithIndent("  ")), v, json.Deterministic(true))
	}
}

// add writes a file, and makes it a subject.
func (a *Attested) add(name string, write func(io.Writer) error) (err error) {
	f, err := os.OpenFile(filepath.Join(a.dir, name), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, f.Close()) }()
	a.made = append(a.made, name)
	if err := write(f); err != nil {
		return err
	}
	size, err := f.Seek(0, io.SeekCurrent)
	if err != nil {
		return err
	}
	subject, err := attest.NewSubject(name, io.NewSectionReader(f, 0, size))
	a.subjects, a.Files = append(a.subjects, subject), append(a.Files, File{name, size, subject.Digest["sha256"]})
	return err
}

// Envelope checks an attestation's signature alone, and returns what it says.
func (r Reader) Envelope(path string) (m *Manifest, signer string, err error) {
	keys, _ := carriedKeys(filepath.Dir(path)) // they need not be there
	statement, signer, err := r.openEnvelope(path, keys)
	if err != nil {
		return nil, "", err
	}
	m, err = manifestOf(statement)
	return m, signer, err
}

func (r Reader) openEnvelope(path string, carried []ed25519.PublicKey) (*attest.Statement, string, error) {
	data, err := ReadFile(path, attest.MaxSize)
	if err != nil {
		return nil, "", missing(filepath.Base(path), err)
	}
	statement, signer, err := attest.OpenAmong(data, r.trusted(carried), r.candidates(carried))
	if err != nil {
		return nil, "", &recorder.DamageError{Where: filepath.Base(path), Err: err}
	}
	return statement, signer, nil
}

// candidates returns the ids of the keys to try on a signature that names none.
func (r Reader) candidates(carried []ed25519.PublicKey) []string {
	const maxCarried = 16 // each try hashes the payload, and the signer's key comes first
	ids := slices.Clone(r.Signers)
	for _, key := range slices.Concat(r.PublicKeys, carried[:min(len(carried), maxCarried)]) {
		ids = append(ids, recorder.KeyID(key))
	}
	if len(r.PublicKeys)+len(r.Signers) == 0 {
		trusted, _ := r.Store.Keys().Trusted() // a key that cannot be read vouches for nothing
		for _, t := range trusted {
			ids = append(ids, recorder.KeyID(t.Key))
		}
	}
	return ids
}

func manifestOf(s *attest.Statement) (*Manifest, error) {
	m := &Manifest{}
	if err := json.Unmarshal(s.Predicate, m); err != nil || s.PredicateType != predicateType || m.SchemaVersion != manifestVersion {
		return nil, &recorder.DamageError{Where: archive.Attestation, Err: fmt.Errorf("its predicate is not %s, the one that this release reads", predicateType)}
	}
	return m, nil
}

func carriedKeys(dir string) ([]ed25519.PublicKey, error) {
	text, err := ReadFile(filepath.Join(dir, archive.Keys), 1<<20)
	if err != nil {
		return nil, missing(archive.Keys, err)
	}
	keys, err := recorder.ParsePublicKeys(text)
	if err != nil {
		return nil, &recorder.DamageError{Where: archive.Keys, Err: err}
	}
	return keys, nil
}

func missing(name string, err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return &recorder.DamageError{Where: name, Err: errors.New("it is missing")}
	}
	return err
}

// verifyAttested checks an envelope, the subjects beside it and then the journal.
// The envelope's signer vouches for the journal's keys, which may be older ones.
func (r Reader) verifyAttested(f *folder, envelope string) error {
	keys, unreadable := carriedKeys(f.dir)
	statement, signer, err := r.openEnvelope(envelope, keys)
	var untrusted error
	if errors.Is(err, recorder.ErrUnknownKey) && unreadable == nil {
		// Going on under the carried key tells a stranger's evidence from damaged evidence.
		statement, signer, err = Reader{Store: r.Store, AnySigner: true, PublicKeys: keys[:1]}.openEnvelope(envelope, keys)
		untrusted = &recorder.DamageError{Where: filepath.Base(envelope), Err: fmt.Errorf("%w, %s", recorder.ErrUnknownKey, signer)}
	}
	if err != nil {
		return err
	}
	m, err := manifestOf(statement)
	if err != nil {
		return err
	}
	if err := f.checkSubjects(statement.Subjects); err != nil {
		return err
	} else if unreadable != nil {
		return unreadable
	}
	f.signer = signer
	f.verifier = recorder.Verifier{Public: recorder.Among(keys...), BundleKey: f.verifier.BundleKey}
	if err := f.verifyJournal(filepath.Join(f.dir, archive.Journal)); err != nil {
		return err
	}
	if got := f.report; !got.Sealed || got.Run != m.Run || got.Shadow != m.Shadow || m.Journal != (recorder.Head{Seq: got.Records, Hash: got.Head}) {
		return &recorder.DamageError{Where: archive.Journal, Err: errors.New("it is not the sealed run that the attestation describes")}
	}
	if untrusted != nil {
		return fmt.Errorf("%w; it is intact under that key, which it carries, but that does not show who made it", untrusted)
	}
	return nil
}

func (f *folder) checkSubjects(subjects []attest.Subject) error {
	listed := map[string]bool{archive.Attestation: true}
	for _, s := range subjects {
		if archive.Limit(s.Name) == 0 || listed[s.Name] {
			return &recorder.DamageError{Where: archive.Attestation, Err: fmt.Errorf("its subject %.64q is repeated, or is no file of a run", s.Name)}
		}
		listed[s.Name] = true
		file, _, err := openFile(filepath.Join(f.dir, s.Name))
		if err != nil {
			return missing(s.Name, err)
		}
		if err := errors.Join(s.Check(file), file.Close()); err != nil {
			return err
		}
	}
	needed := []string{archive.Manifest, archive.Journal, archive.Keys, archive.Packs, archive.Mappings, archive.Closure, recorder.BundleName(1)}
	for _, name := range slices.Concat(needed, f.names()) {
		if archive.Limit(name) > 0 && !listed[name] {
			return &recorder.DamageError{Where: name, Err: errors.New("the attestation does not cover it")}
		}
	}
	return nil
}
