package recorder

import (
	"bytes"
	"crypto/ed25519"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder/internal/filestore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Report describes a run that verified.
type Report struct {
	Run     string `json:"run"`
	Records uint64 `json:"records"`
	Parts   int    `json:"parts"`
	Head    string `json:"head"`
	Sealed  bool   `json:"sealed"`
	Shadow  bool   `json:"shadow"`
	// Unproven counts the records after the last signature. They, and whether
	// more once followed, rest on the hash chain alone.
	Unproven uint64   `json:"unproven"`
	Keys     []string `json:"keys"` // the ids of the keys that signed
	// PublicKeys are those keys, in the same order.
	PublicKeys []ed25519.PublicKey `json:"-"`
	Bundles    int                 `json:"bundles"` // how many were checked
	// Rebuilt counts those whose HMAC key is not at hand. They were built again
	// from the signed journal and compared instead.
	Rebuilt int `json:"rebuilt"`
	// Imported is set if a key that signed is trusted only for this run, which came from elsewhere.
	Imported bool `json:"imported,omitempty"`
}

// A Verifier checks a run wherever its files lie.
type Verifier struct {
	// Public returns the trusted key with an id, or an [ErrUnknownKey].
	Public func(id string) (ed25519.PublicKey, error)
	// BundleKey is the HMAC key, if it is at hand.
	BundleKey []byte
	// RequireHMAC refuses a bundle that BundleKey did not sign, unless its run was imported.
	RequireHMAC bool
	// Files names what lies beside the journal, and Read returns one of them.
	// A bundle proves how long its journal was. If Read is nil, none is checked.
	Files []string
	Read  func(name string) ([]byte, error)

	imports *Keys // knows the signers of imported runs
}

// Verifier returns a Verifier with the store's keys: its own, those trusted for
// evidence, and for an imported run those that it came with.
func (s *Store) Verifier() (Verifier, error) {
	key, err := s.keys.Bundle(false)
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return Verifier{}, err
	}
	return Verifier{Public: s.keys.Evidence, BundleKey: key, imports: s.keys}, nil
}

// Verify checks a run's chain, signatures and bundles, in bounded memory. What
// fails a check is a [*DamageError].
func (s *Store) Verify(run string) (*Report, error) {
	v, err := s.Verifier()
	if err != nil {
		return nil, err
	}
	return v.Run(s, run)
}

// Run is like [Store.Verify], with the Verifier's keys.
func (v Verifier) Run(s *Store, run string) (report *Report, err error) {
	if err := CheckRunID(run); err != nil {
		return nil, err
	}
	// Listing first keeps a bundle that is written meanwhile from looking ahead of its journal.
	if v.Files, err = s.backend.List(RunFile(run, "")); err != nil {
		return nil, err
	}
	v.Read = func(name string) ([]byte, error) { return s.backend.Get(RunFile(run, name)) }
	err = s.view(run, func(l store.Lines) (err error) { report, err = v.check(l); return err })
	if errors.Is(err, ErrNoRun) && slices.ContainsFunc(v.Files, isBundle) {
		return nil, &DamageError{Where: filestore.JournalFile, Err: errors.New("it is missing, though the run has a bundle")}
	}
	if err == nil && report.Run != run {
		return nil, damage(1, "it opens run %q, not this one", report.Run)
	}
	return report, err
}

// Journal is like [Store.Verify] for a journal of size bytes outside a store.
func (v Verifier) Journal(r io.ReaderAt, size int64) (*Report, error) {
	return v.check(filestore.Lines(r, size))
}

func isBundle(name string) bool {
	return strings.HasPrefix(name, "witness.") && strings.HasSuffix(name, ".rvww")
}

// A sealedPart is what checking a part's bundle needs to know of the journal.
type sealedPart struct {
	start     Cursor
	seal      Head
	bundleKey string
}

// startingAt spares writePart its search, which for all parts would take quadratic time.
type startingAt struct {
	store.Lines
	start Cursor
}

func (l startingAt) Last(func([]byte) bool) (Cursor, error) { return l.start, nil }

func (v Verifier) check(l store.Lines) (*Report, error) {
	report := &Report{Keys: []string{}}
	var chain head
	var seals []sealedPart
	var at, opened Cursor
	err := l.From(0, func(line []byte, next Cursor) error {
		r, err := decode(line)
		if err != nil {
			return damage(chain.seq+1, "%w", err)
		}
		if bytes.HasSuffix(line, []byte("\r")) {
			return damage(chain.seq+1, "its line ends in CRLF: the file was converted, as git or an editor may do; copy it as binary")
		}
		if err := chain.follow(r); err != nil {
			return err
		}
		if r.Seq == 1 && v.imports != nil {
			v.Public = v.imports.orImported(v.Public, r.Hash, &report.Imported)
		}
		if r.Open != nil {
			opened = at
		}
		if at = next; r.Seal != nil {
			seals = append(seals, sealedPart{opened, Head{r.Seq, r.Hash}, r.Seal.BundleKey})
		}
		return v.checkRecord(r, line, report)
	})
	if err != nil {
		return nil, err
	}
	if report.Records, report.Head = chain.seq, chain.hash; chain.seq == 0 {
		return nil, damage(1, "the journal has no complete record")
	}
	if v.Read == nil {
		return report, nil
	}
	return report, v.checkBundles(l, seals, report)
}

func (v Verifier) checkRecord(r *Record, line []byte, report *Report) error {
	switch {
	case r.Open == nil && report.Sealed:
		return damage(r.Seq, "it follows a seal without opening a new part")
	case r.Open == nil:
	case r.Open.Part != report.Parts+1 || report.Parts > 0 && (!report.Sealed || r.Open.Run != report.Run):
		return damage(r.Seq, "it opens a part that does not follow the one before")
	default:
		report.Run, report.Parts = r.Open.Run, r.Open.Part
	}
	report.Shadow = report.Shadow || r.Open != nil && r.Open.Policy.Shadow || r.Policy != nil && r.Policy.Shadow
	report.Sealed = r.Seal != nil
	report.Unproven++
	if !r.Type.signed() {
		return nil
	}
	if err := r.checkSignature(line, v.Public); errors.Is(err, ErrBadSignature) || errors.Is(err, ErrUnknownKey) {
		return damage(r.Seq, "%w", err)
	} else if err != nil {
		return err
	}
	if report.Unproven = 0; !slices.Contains(report.Keys, r.Key) {
		key, err := v.Public(r.Key)
		report.Keys, report.PublicKeys = append(report.Keys, r.Key), append(report.PublicKeys, key)
		return err
	}
	return nil
}

func (v Verifier) checkBundles(l store.Lines, seals []sealedPart, report *Report) error {
	for i, seal := range seals {
		name := BundleName(i + 1)
		data, err := v.Read(name)
		if errors.Is(err, fs.ErrNotExist) && !report.Sealed {
			continue // a full part's bundle is written in the background, or else by the next seal
		} else if errors.Is(err, fs.ErrNotExist) {
			return &DamageError{Where: name, Err: errors.New("it is missing; sealing the run again writes it")}
		} else if err != nil {
			return err
		}
		if err := v.checkBundle(l, data, i+1, seal, report); err != nil {
			return &DamageError{Where: name, Err: err}
		}
		report.Bundles++
	}
	if name := BundleName(len(seals) + 1); slices.Contains(v.Files, name) {
		return damage(report.Records+1, "the journal ends before it, but %s shows that the run went on to a seal: its tail was cut", name)
	}
	for _, name := range v.Files {
		var part int
		if _, err := fmt.Sscanf(name, "witness.%d.rvww", &part); err == nil && name == BundleName(part) && part > len(seals) {
			return damage(report.Records+1, "the journal ends before it, but %s belongs to a later part: its tail was cut", name)
		}
	}
	return nil
}

func (v Verifier) checkBundle(l store.Lines, data []byte, part int, p sealedPart, report *Report) error {
	bundle, err := witness.Open(data, v.BundleKey)
	if err == nil && len(v.BundleKey) == 0 {
		err = witness.ErrSignature // anyone can sign with no key
	}
	if errors.Is(err, witness.ErrSignature) && (!v.RequireHMAC || report.Imported) && p.bundleKey != bundleKeyID(v.BundleKey) {
		report.Rebuilt++
		return compareRebuilt(startingAt{l, p.start}, data, part)
	} else if err != nil {
		return err
	}
	manifest, err := ManifestOf(bundle)
	if err != nil {
		return err
	}
	if manifest == nil || manifest.Journal != p.seal {
		return fmt.Errorf("it was not made from this journal, whose part %d ends with record %d", part, p.seal.Seq)
	}
	return nil
}

func compareRebuilt(l store.Lines, data []byte, part int) error {
	rebuilt, err := encodePart(l, part, []byte("any key"))
	if err != nil {
		return err
	}
	if len(rebuilt) != len(data) || !bytes.Equal(rebuilt[:len(data)-sha256.Size], data[:len(data)-sha256.Size]) {
		return errors.New("it is not what the signed journal gives")
	}
	return nil
}
