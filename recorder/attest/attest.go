// Package attest signs and opens attestations: an in-toto Statement v1 in a
// DSSE v1 envelope, under Ed25519. Fill in a [Statement] and call [Sign]. Read
// one with [Open], and then [Subject.Check] each file that it names.
//
// The signature covers "DSSEv1 LEN(type) type LEN(payload) payload", with
// lengths in decimal. docs/attestation.md shows how OpenSSL checks it.
//
// It has no keyid: verifiers each compute their own, and pass over a signature
// that has another. The signer's id is an annotation of the first subject instead.
package attest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// MaxSize is the size of the largest envelope, in bytes.
const MaxSize = 10 << 20

const (
	payloadType   = "application/vnd.in-toto+json"
	statementType = "https://in-toto.io/Statement/v1"
	maxSignatures = 16
)

// A Statement says something of some files.
type Statement struct {
	Subjects      []Subject      `json:"subject"`
	PredicateType string         `json:"predicateType"`
	Predicate     jsontext.Value `json:"predicate"`
}

// A Subject names a file by its digests, in hex. Only "sha256" is read.
type Subject struct {
	Name   string            `json:"name"`
	Digest map[string]string `json:"digest"`
}

// typed is a Statement as a payload has it.
type typed struct {
	Type          string         `json:"_type"`
	Subjects      []annotated    `json:"subject"`
	PredicateType string         `json:"predicateType"`
	Predicate     jsontext.Value `json:"predicate"`
}

type annotated struct {
	Subject
	Annotations struct {
		Signer string `json:"gatekeeper_signer"`
	} `json:"annotations,omitzero"`
}

type envelope struct {
	PayloadType string      `json:"payloadType"`
	Payload     string      `json:"payload"`
	Signatures  []signature `json:"signatures"`
}

type signature struct {
	KeyID string `json:"keyid,omitzero"`
	Sig   string `json:"sig"`
}

// NewSubject reads a file's contents to their end.
func NewSubject(name string, contents io.Reader) (Subject, error) {
	h := sha256.New()
	_, err := io.Copy(h, contents)
	return Subject{name, map[string]string{"sha256": hex.EncodeToString(h.Sum(nil))}}, err
}

// Check reads contents, and returns a [*recorder.DamageError] if they are not the subject.
func (s Subject) Check(contents io.Reader) error {
	got, err := NewSubject(s.Name, contents)
	if err == nil && got.Digest["sha256"] != s.Digest["sha256"] {
		return &recorder.DamageError{Where: s.Name, Err: errors.New("its SHA-256 is not the one that was attested: it was changed")}
	}
	return err
}

// Sign returns the envelope of a statement, as JSON.
func Sign(s Statement, key ed25519.PrivateKey) ([]byte, error) {
	t := typed{statementType, make([]annotated, len(s.Subjects)), s.PredicateType, s.Predicate}
	for i, subject := range s.Subjects {
		t.Subjects[i].Subject = subject
	}
	if len(t.Subjects) > 0 {
		t.Subjects[0].Annotations.Signer = recorder.KeyID(key.Public().(ed25519.PublicKey))
	}
	payload, err := json.Marshal(t, json.Deterministic(true))
	if err != nil {
		return nil, err
	}
	encode := base64.StdEncoding.EncodeToString
	data, err := json.Marshal(envelope{payloadType, encode(payload), []signature{
		{Sig: encode(ed25519.Sign(key, signedBytes(payload)))},
	}}, jsontext.WithIndent("  "))
	if len(data) >= MaxSize {
		return nil, fmt.Errorf("the attestation is over the limit of %d MiB", MaxSize>>20)
	}
	return append(data, '\n'), err
}

func signedBytes(payload []byte) []byte {
	return append(fmt.Appendf(nil, "DSSEv1 %d %s %d ", len(payloadType), payloadType, len(payload)), payload...)
}

// Open checks that a key which public knows has signed an envelope, and returns
// its statement and that key's id. If none has, the error is a
// [recorder.ErrBadSignature], or a [recorder.ErrUnknownKey] if it knows no signer.
func Open(data []byte, public func(id string) (ed25519.PublicKey, error)) (s *Statement, signer string, err error) {
	return OpenAmong(data, public, nil)
}

// OpenAmong is like [Open], and also opens what another program has signed: where
// a signature has no [recorder.KeyID], it tries those of ids that public knows.
func OpenAmong(data []byte, public func(id string) (ed25519.PublicKey, error), ids []string) (s *Statement, signer string, err error) {
	if len(data) > MaxSize {
		return nil, "", fmt.Errorf("it is over the limit of %d MiB", MaxSize>>20)
	}
	var e envelope
	if err := json.Unmarshal(data, &e); err != nil {
		return nil, "", fmt.Errorf("it is not a DSSE envelope: %w", err)
	}
	if e.PayloadType != payloadType {
		return nil, "", fmt.Errorf("its payload type is %.64q, not %s", e.PayloadType, payloadType)
	}
	payload, err := decode(e.Payload)
	if err != nil {
		return nil, "", fmt.Errorf("its payload is not base64: %w", err)
	}
	var t typed
	malformed := json.Unmarshal(payload, &t) != nil || t.Type != statementType || len(t.Subjects) == 0
	v := verifier{signed: signedBytes(payload), public: public, others: ids}
	if len(t.Subjects) > 0 {
		v.named = t.Subjects[0].Annotations.Signer
	}
	if signer, err = v.checkAll(e.Signatures); err != nil {
		return nil, "", err
	}
	if malformed {
		return nil, "", errors.New("its payload is not an in-toto Statement v1 with a subject")
	}
	s = &Statement{PredicateType: t.PredicateType, Predicate: t.Predicate}
	for _, subject := range t.Subjects {
		s.Subjects = append(s.Subjects, subject.Subject)
	}
	return s, signer, nil
}

// A verifier checks the signatures of one payload. Ids only say which keys to try: public alone gives trust.
type verifier struct {
	signed []byte
	public func(string) (ed25519.PublicKey, error)
	named  string // by the payload
	others []string
}

func (v verifier) checkAll(list []signature) (signer string, err error) {
	if len(list) == 0 || len(list) > maxSignatures {
		return "", fmt.Errorf("%w: it has %d signatures, and needs 1 to %d", recorder.ErrBadSignature, len(list), maxSignatures)
	}
	for _, s := range list {
		signer, problem := v.signerOf(s)
		if problem == nil {
			return signer, nil
		}
		if err == nil || errors.Is(err, recorder.ErrUnknownKey) {
			err = problem
		}
	}
	return "", err
}

func (v verifier) signerOf(s signature) (string, error) {
	if _, err := v.public(s.KeyID); err == nil || strings.HasPrefix(s.KeyID, "sha256:") {
		return s.KeyID, v.check(s, s.KeyID)
	}
	for _, id := range v.others {
		if v.check(s, id) == nil {
			return id, nil
		}
	}
	if v.named != "" {
		return v.named, v.check(s, v.named)
	}
	return "", fmt.Errorf("%w: its signature has no known id, and fits no key that is trusted", recorder.ErrUnknownKey)
}

func (v verifier) check(s signature, id string) error {
	key, err := v.public(id)
	if err != nil {
		return err
	}
	if sig, err := decode(s.Sig); err != nil || !ed25519.Verify(key, v.signed, sig) {
		return recorder.ErrBadSignature
	}
	return nil
}

// decode takes both alphabets, as DSSE asks of a verifier.
func decode(text string) ([]byte, error) {
	if data, err := base64.StdEncoding.Strict().DecodeString(text); err == nil {
		return data, nil
	}
	return base64.URLEncoding.Strict().DecodeString(text)
}
