package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

const shadowNote = "the run was in shadow mode: its policy was not enforced"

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
	Signer        string           `json:"signer,omitempty"` // of an attestation
	Journal       *recorder.Report `json:"journal,omitempty"`
}

func (a *app) verifyCommand() *cobra.Command {
	var requireSealed, signatureOnly bool
	cmd := &cobra.Command{
		Use: "verify TARGET", Short: "Check that a run, a bundle, an attestation or an archive is as it was recorded", Args: needArgs("TARGET"),
		Long: "Check that evidence is as it was recorded, offline.\n" + targetHelp + "\nAn attestation is checked with the subjects that lie beside it.",
	}
	output, trust := addReportFlags(cmd), addTrustFlags(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		r, err := a.reader(store, trust)
		if err != nil {
			return err
		}
		r.RequireHMAC = len(r.GivenKey) > 0
		v := &verdict{SchemaVersion: 1, Target: args[0]}
		if err = v.check(r, signatureOnly); err == nil && requireSealed && !v.Sealed {
			err = &recorder.DamageError{Where: "its end", Err: errors.New("the run is unsealed, so its tail is unproven")}
		}
		var damage *recorder.DamageError
		if errors.As(err, &damage) {
			v.Where, v.Problem, v.UnknownKey = damage.Where, damage.Err.Error(), errors.Is(err, recorder.ErrUnknownKey)
			err = found(withTrustHint(fmt.Errorf("%s does not verify: %w", v.Target, err)))
		} else if err != nil {
			return err
		}
		v.OK = err == nil
		return errors.Join(a.emit(output, v, func() error {
			if v.OK {
				a.printf("OK: %s\n", v.Summary)
				a.printNotes(v.Notes)
			}
			return nil
		}), err)
	})
	cmd.Flags().BoolVar(&requireSealed, "require-sealed", false, "fail if the run is not sealed")
	cmd.Flags().BoolVar(&signatureOnly, "signature-only", false, "check an attestation without its subjects")
	return cmd
}

func (v *verdict) check(r evidence.Reader, signatureOnly bool) error {
	run, path, err := r.Locate(v.Target)
	if err != nil {
		return err
	}
	kind := evidence.KindJournal
	if path != "" {
		if kind, path, err = evidence.KindOf(path); err != nil {
			return err
		}
	}
	switch {
	case signatureOnly && kind != evidence.KindAttestation:
		return errors.New("--signature-only is for an attestation.json")
	case signatureOnly:
		return v.ofEnvelope(r, path)
	case kind == evidence.KindBundle:
		return v.ofBundle(r, path)
	case path != "":
		v.Journal, v.Signer, err = r.Verify(kind, path)
	default:
		var verifier recorder.Verifier
		if verifier, err = r.Verifier(); err == nil {
			v.Journal, err = r.Signed(verifier.Run(r.Store, run))
		}
	}
	if err != nil {
		v.Journal = nil
		return err
	}
	v.describeJournal()
	return nil
}

func readBundle(path string) ([]byte, error) { return evidence.ReadFile(path, witness.MaxSize) }

func (v *verdict) describeJournal() {
	r := v.Journal
	v.Sealed = r.Sealed
	v.Summary = fmt.Sprintf("run %s, %s and %s, sealed", r.Run, count(r.Records, "record"), count(r.Bundles, "bundle"))
	if !r.Sealed {
		v.Summary = strings.TrimSuffix(v.Summary, "sealed") + "unsealed"
		v.Notes = append(v.Notes, fmt.Sprintf("the run is unsealed, so its tail is unproven: no signature covers its last %s", count(r.Unproven, "record")))
	}
	if v.Signer != "" {
		v.Summary += ", attested by " + v.Signer
	} else if r.Rebuilt > 0 {
		v.Notes = append(v.Notes, fmt.Sprintf("the key of %s is not here; the contents were checked against the signed journal instead", count(r.Rebuilt, "bundle")))
	}
	if r.Imported {
		v.Notes = append(v.Notes, "the run was imported; it is signed by "+strings.Join(r.Keys, " and ")+", trusted for this run alone")
	}
	if r.Shadow {
		v.Notes = append(v.Notes, shadowNote)
	}
}

func (v *verdict) ofEnvelope(r evidence.Reader, path string) error {
	m, signer, err := r.Envelope(path)
	if err != nil {
		return err
	}
	v.Sealed, v.Signer = true, signer
	v.Summary = fmt.Sprintf("an attestation of run %s by %s", m.Run, signer)
	if v.Notes = []string{"only the signature was checked, and none of the files that it names"}; m.Shadow {
		v.Notes = append(v.Notes, shadowNote)
	}
	return nil
}

func (v *verdict) ofBundle(r evidence.Reader, path string) error {
	t, err := r.Bundle(path)
	switch {
	case err != nil:
		return err
	case t.Proof == evidence.Unchecked:
		return errNoBundleKey
	case t.Proof == evidence.Unsigned:
		v.Notes = append(v.Notes, "the bundle is unsigned: it is well formed, but anyone could have written it")
	}
	b := t.Parts[0].Bundle
	v.Summary = fmt.Sprintf("a bundle of %s in %s mode, outcome %s", count(len(b.Calls), "call"), b.Mode, b.Outcome)
	if v.Sealed = t.Sealed(); !v.Sealed {
		v.Notes = append(v.Notes, "the bundle was taken from an unsealed run, which may have gone on")
	}
	if t.Shadow() {
		v.Notes = append(v.Notes, shadowNote)
	}
	return nil
}
