package evidence

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Kind is what a path holds.
type Kind int

// The kinds.
const (
	KindBundle Kind = iota
	KindJournal
	KindAttestation
	KindArchive
)

// KindOf tells a file by its first bytes. For a folder, it returns the file that leads it.
func KindOf(path string) (kind Kind, file string, err error) {
	if info, err := os.Stat(path); err == nil && info.IsDir() {
		// A manifest without its attestation must not pass as a plain journal.
		if has(path, archive.Attestation) || has(path, archive.Manifest) && has(path, archive.Keys) {
			return KindAttestation, filepath.Join(path, archive.Attestation), nil
		}
		return KindJournal, filepath.Join(path, archive.Journal), nil
	}
	f, _, err := openFile(path)
	if err != nil {
		return 0, "", err
	}
	defer f.Close()
	start := make([]byte, 64)
	n, _ := io.ReadFull(f, start) // the file's reader reports an error
	switch start, name := start[:n], strings.ToLower(path); {
	case archive.Is(start), strings.HasSuffix(name, ".gz"), strings.HasSuffix(name, ".tgz"):
		kind = KindArchive
	case strings.HasSuffix(name, ".jsonl"), bytes.HasPrefix(start, []byte(`{"v":`)):
		kind = KindJournal
	case strings.HasSuffix(name, ".json"), bytes.HasPrefix(bytes.TrimSpace(start), []byte("{")):
		kind = KindAttestation
	}
	return kind, path, nil
}

// A folder holds a journal that has verified, and what lies beside it.
type folder struct {
	dir       string
	temporary bool
	journal   *os.File
	size      int64
	verifier  recorder.Verifier
	report    *recorder.Report
	signer    string
}

func (f *folder) close() {
	if f.journal != nil {
		_ = f.journal.Close() // it was only read
	}
	if f.temporary {
		_ = os.RemoveAll(f.dir) // at worst the system's cleaning does it
	}
}

// File reads a bundle, a journal, an attestation with its subjects, or an archive.
func (r Reader) File(path string) (*Task, error) {
	kind, file, err := KindOf(path)
	if err != nil {
		return nil, err
	} else if kind == KindBundle {
		return r.Bundle(path)
	}
	f, err := r.openFolder(kind, file)
	if err != nil {
		return nil, err
	}
	t := &Task{
		Target: path, Proof: ByJournal, Journal: f.report, Signer: f.signer,
		folder: f, records: recorder.ReadRecords(f.journal, f.size),
		export: func(w io.Writer) error { _, err := io.Copy(w, io.NewSectionReader(f.journal, 0, f.size)); return err },
	}
	if f.signer != "" {
		t.Proof = ByAttestation
	}
	err = t.readParts(func(part int, name string) ([]byte, error) {
		if part > f.report.Bundles {
			return recorder.BuildWitness(f.journal, f.size, part)
		}
		return f.verifier.Read(name)
	})
	if err != nil {
		f.close()
		return nil, err
	}
	return t, nil
}

// Verify is like File for what is not a bundle, but keeps nothing of the task in memory.
func (r Reader) Verify(kind Kind, file string) (report *recorder.Report, signer string, err error) {
	f, err := r.openFolder(kind, file)
	if err != nil {
		return nil, "", err
	}
	f.close()
	return f.report, f.signer, nil
}

// Import adds the run in an archive or an attested folder to the store.
func (r Reader) Import(path string) (report *recorder.Report, signer string, added uint64, err error) {
	kind, file, err := KindOf(path)
	if err != nil {
		return nil, "", 0, err
	} else if kind != KindArchive && kind != KindAttestation {
		return nil, "", 0, errors.New("it is not an archive; `gatekeeper evidence export RUN` writes one")
	}
	f, err := r.openFolder(kind, file)
	if err != nil {
		return nil, "", 0, err
	}
	defer f.close()
	report, added, err = r.Store.Import(f.verifier, f.journal, f.size)
	return report, f.signer, added, err
}

func (r Reader) openFolder(kind Kind, file string) (_ *folder, err error) {
	f := &folder{dir: filepath.Dir(file)}
	defer func() {
		if err != nil {
			f.close()
		}
	}()
	if f.verifier, err = r.Verifier(); err != nil {
		return nil, err
	}
	if kind == KindJournal {
		err = f.verifyJournal(file)
		_, err = r.Signed(f.report, err)
		return f, err
	}
	if kind == KindArchive {
		if err := f.unpack(file); err != nil {
			return nil, err
		}
		file = filepath.Join(f.dir, archive.Attestation)
	}
	return f, r.verifyAttested(f, file)
}

func (f *folder) unpack(path string) error {
	in, size, err := openFile(path)
	if err != nil {
		return err
	}
	defer in.Close()
	if f.dir, err = os.MkdirTemp("", "gatekeeper-archive-"); err != nil {
		return err
	}
	f.temporary = true
	return archive.Unpack(in, size, f.dir)
}

func (f *folder) names() (names []string) {
	entries, _ := os.ReadDir(f.dir) // the report says if no bundle was checked
	for _, e := range entries {
		names = append(names, e.Name())
	}
	return names
}

// verifyJournal checks a journal, and the bundles beside it if there are any.
func (f *folder) verifyJournal(path string) (err error) {
	if f.journal, f.size, err = openFile(path); err != nil {
		return err
	}
	if f.verifier.Files = f.names(); slices.Contains(f.verifier.Files, recorder.BundleName(1)) {
		f.verifier.Read = func(name string) ([]byte, error) { return ReadFile(filepath.Join(f.dir, name), witness.MaxSize) }
	}
	f.report, err = f.verifier.Journal(f.journal, f.size)
	return err
}
