package evidence

import (
	"errors"
	"fmt"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// ShadowNote goes with any account of a run in shadow mode.
const ShadowNote = "the run was in shadow mode: its policy was not enforced"

// A Verdict is what verify prints as JSON.
type Verdict struct {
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

// Checks say how much [Reader.Check] asks of a target.
type Checks struct {
	Sealed        bool // an unsealed run does not verify
	SignatureOnly bool // of an attestation, without its subjects
}

// Check verifies a target of any kind. One that is damaged has both a verdict and an
// error. One that could not be checked has only the error.
func (r Reader) Check(target string, c Checks) (*Verdict, error) {
	v := &Verdict{SchemaVersion: 1, Target: target}
	err := v.check(r, c.SignatureOnly)
	if err == nil && c.Sealed && !v.Sealed {
		err = &recorder.DamageError{Where: "its end", Err: errors.New("the run is unsealed, so its tail is unproven")}
	}
	if damage, ok := errors.AsType[*recorder.DamageError](err); ok {
		v.Where, v.Problem, v.UnknownKey = damage.Where, damage.Err.Error(), errors.Is(err, recorder.ErrUnknownKey)
		return v, withTrustHint(fmt.Errorf("%s does not verify: %w", target, err))
	} else if err != nil {
		return nil, err
	}
	v.OK = true
	return v, nil
}

func (v *Verdict) check(r Reader, signatureOnly bool) error {
	run, path, err := r.Locate(v.Target)
	if err != nil {
		return err
	}
	kind := KindJournal
	if path != "" {
		if kind, path, err = KindOf(path); err != nil {
			return err
		}
	}
	switch {
	case signatureOnly && kind != KindAttestation:
		return errors.New("--signature-only is for an attestation.json")
	case signatureOnly:
		return v.ofEnvelope(r, path)
	case kind == KindBundle:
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

func (v *Verdict) describeJournal() {
	r := v.Journal
	v.Sealed = r.Sealed
	v.Summary = fmt.Sprintf("run %s, %s and %s, sealed", r.Run, plain.Count(r.Records, "record"), plain.Count(r.Bundles, "bundle"))
	if !r.Sealed {
		v.Summary = strings.TrimSuffix(v.Summary, "sealed") + "unsealed"
		why := "no signature covers its last " + plain.Count(r.Unproven, "record")
		if r.Unproven == 0 {
			why = "later records may have been cut off"
		}
		v.Notes = append(v.Notes, "the run is unsealed, so its tail is unproven: "+why)
	}
	if v.Signer != "" {
		v.Summary += ", attested by " + v.Signer
	} else if r.Rebuilt > 0 {
		v.Notes = append(v.Notes, fmt.Sprintf("the key of %s is not here; the contents were checked against the signed journal instead", plain.Count(r.Rebuilt, "bundle")))
	}
	if r.Imported {
		v.Notes = append(v.Notes, "the run was imported; it is signed by "+strings.Join(r.Keys, " and ")+", trusted for this run alone")
	}
	if r.Shadow {
		v.Notes = append(v.Notes, ShadowNote)
	}
}

func (v *Verdict) ofEnvelope(r Reader, path string) error {
	m, signer, err := r.Envelope(path)
	if err != nil {
		return err
	}
	v.Sealed, v.Signer = true, signer
	v.Summary = fmt.Sprintf("an attestation of run %s by %s", m.Run, signer)
	if v.Notes = []string{"only the signature was checked, and none of the files that it names"}; m.Shadow {
		v.Notes = append(v.Notes, ShadowNote)
	}
	return nil
}

func (v *Verdict) ofBundle(r Reader, path string) error {
	t, err := r.Bundle(path)
	switch {
	case err != nil:
		return err
	case t.Proof == Unchecked:
		return errNoBundleKey
	case t.Proof == Unsigned:
		v.Notes = append(v.Notes, "the bundle is unsigned: it is well formed, but anyone could have written it")
	}
	b := t.Parts[0].Bundle
	v.Summary = fmt.Sprintf("a bundle of %s in %s mode, outcome %s", plain.Count(len(b.Calls), "call"), b.Mode, b.Outcome)
	if v.Sealed = t.Sealed(); !v.Sealed {
		v.Notes = append(v.Notes, "the bundle was taken from an unsealed run, which may have gone on")
	}
	if t.Shadow() {
		v.Notes = append(v.Notes, ShadowNote)
	}
	return nil
}
