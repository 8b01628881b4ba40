package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A verdict is what verify prints as JSON.
type verdict struct {
	SchemaVersion int              `json:"schema_version"`
	Target        string           `json:"target"`
	OK            bool             `json:"ok"`
	Sealed        bool             `json:"sealed"`
	Summary       string           `json:"summary,omitempty"`
	Notes         []string         `json:"notes,omitempty"`
	Where         string           `json:"where,omitempty"`
	Problem       string           `json:"problem,omitempty"`
	UnknownKey    bool             `json:"unknown_key,omitempty"`
	Journal       *recorder.Report `json:"journal,omitempty"`
}

func (a *app) verifyCommand() *cobra.Command {
	var asJSON, requireSealed bool
	var report string
	cmd := jsonFlag(&cobra.Command{
		Use: "verify TARGET", Short: "Check that a run, a journal or a bundle is as it was recorded", Args: needArgs("TARGET"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			v := &verdict{SchemaVersion: 1, Target: args[0]}
			err := a.verify(store, v)
			if err == nil && requireSealed && !v.Sealed {
				err = &recorder.DamageError{Where: "its end", Err: errors.New("the run is unsealed, so its tail is unproven")}
			}
			var damage *recorder.DamageError
			if errors.As(err, &damage) {
				v.Where, v.Problem, v.UnknownKey = damage.Where, damage.Err.Error(), errors.Is(err, recorder.ErrUnknownKey)
				err = found(fmt.Errorf("%s does not verify: %w", v.Target, damage))
			} else if err != nil {
				return err
			}
			if v.OK = err == nil; asJSON {
				err = errors.Join(err, writeJSON(a.stdout, v))
			} else if v.OK {
				a.printf("OK: %s\n", v.Summary)
				for _, note := range v.Notes {
					a.printf("Note: %s\n", note)
				}
			}
			return errors.Join(a.writeReport(report, v), err)
		}),
	}, &asJSON)
	cmd.Flags().BoolVar(&requireSealed, "require-sealed", false, "fail if the run is not sealed")
	cmd.Flags().StringVar(&report, "report", "", "write the result as JSON to `FILE`")
	return cmd
}

func (a *app) verify(store *recorder.Store, v *verdict) error {
	verifier, err := store.Verifier()
	if err != nil {
		return err
	}
	given, err := a.givenKey()
	if err != nil {
		return err
	}
	verifier.RequireHMAC = len(given) > 0
	run, _ := findRun(store, v.Target) // what cannot be a run may be a file
	report, err := verifier.Run(store, run)
	if run != "" && recorder.CheckRunID(run) == nil && !errors.Is(err, recorder.ErrNoRun) {
		return v.ofJournal(report, err)
	}
	path := v.Target
	if info, err := os.Stat(path); err != nil {
		return fmt.Errorf("%q is neither a run nor a file; `gatekeeper runs` lists the runs", v.Target)
	} else if info.IsDir() {
		path = filepath.Join(path, "journal.jsonl")
	}
	if !strings.EqualFold(filepath.Ext(path), ".jsonl") {
		return v.ofBundle(verifier, path)
	}
	return v.ofJournal(verifyJournalFile(verifier, path))
}

// verifyJournalFile checks a journal, and the bundles beside it if there are any.
func verifyJournalFile(verifier recorder.Verifier, path string) (*recorder.Report, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	entries, _ := os.ReadDir(filepath.Dir(path)) // the report says if no bundle was checked
	for _, e := range entries {
		verifier.Files = append(verifier.Files, e.Name())
		if e.Name() == recorder.BundleName(1) {
			verifier.Read = func(name string) ([]byte, error) { return readBundle(filepath.Join(filepath.Dir(path), name)) }
		}
	}
	return verifier.Journal(f, info.Size())
}

// readBundle reads no more than is needed to tell that a bundle is too large.
func readBundle(path string) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	if info, err := f.Stat(); err == nil && info.Size() > witness.MaxSize {
		return nil, &recorder.DamageError{Where: filepath.Base(path), Err: fmt.Errorf("it is over the limit of %d MiB for a bundle", witness.MaxSize>>20)}
	}
	return io.ReadAll(io.LimitReader(f, witness.MaxSize+1))
}

func (v *verdict) ofJournal(r *recorder.Report, err error) error {
	if err != nil {
		return err
	}
	v.Journal, v.Sealed = r, r.Sealed
	v.Summary = fmt.Sprintf("run %s, %s and %s, sealed", r.Run, count(r.Records, "record"), count(r.Bundles, "bundle"))
	if !r.Sealed {
		v.Summary = strings.TrimSuffix(v.Summary, "sealed") + "unsealed"
		v.Notes = append(v.Notes, fmt.Sprintf("the run is unsealed, so its tail is unproven: no signature covers its last %s", count(r.Unproven, "record")))
	}
	if r.Rebuilt > 0 {
		v.Notes = append(v.Notes, fmt.Sprintf("the key of %s is not here; the contents were checked against the signed journal instead", count(r.Rebuilt, "bundle")))
	}
	if r.Shadow {
		v.Notes = append(v.Notes, "the run was in shadow mode: its policy was not enforced")
	}
	return nil
}

func (v *verdict) ofBundle(verifier recorder.Verifier, path string) error {
	data, err := readBundle(path)
	if err != nil {
		return err
	}
	damaged := func(err error) error { return &recorder.DamageError{Where: "bundle", Err: err} }
	b, err := witness.Parse(data)
	if err != nil {
		return damaged(err)
	}
	manifest, unreadable := recorder.ManifestOf(b)
	switch {
	case !b.Signed && !verifier.RequireHMAC && manifest == nil && unreadable == nil:
		v.Notes = append(v.Notes, "the bundle is unsigned: it is well formed, but anyone could have written it")
	case !b.Signed:
		return damaged(witness.ErrUnsigned)
	case len(verifier.BundleKey) == 0:
		return errors.New("the bundle is signed, and there is no key here to check it with; give --key-file or GATEKEEPER_HMAC_KEY")
	default:
		if _, err := witness.Open(data, verifier.BundleKey); err != nil {
			return damaged(err)
		}
	}
	if unreadable != nil {
		return damaged(unreadable)
	}
	v.Sealed = manifest == nil || manifest.Sealed
	v.Summary = fmt.Sprintf("a bundle of %s in %s mode, outcome %s", count(len(b.Calls), "call"), b.Mode, b.Outcome)
	if !v.Sealed {
		v.Notes = append(v.Notes, "the bundle was taken from an unsealed run, which may have gone on")
	}
	if manifest != nil && manifest.Shadow {
		v.Notes = append(v.Notes, "the run was in shadow mode: its policy was not enforced")
	}
	return nil
}
