// Package attest signs and opens attestations: an in-toto Statement v1 in a
// DSSE v1 envelope, under Ed25519. Fill in a [Statement] and call [Sign]. Read
// one with [Open], and then [Subject.Check] each file that it names.
//
// The signature covers "DSSEv1 LEN(type) type LEN(payload) payload", with
// lengths in decimal. docs/attestation.md shows how OpenSSL checks it.
package attest

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"io"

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

type typed struct {
	Type string `json:"_type"`
	Statement
}

type envelope struct {
	PayloadType string      `json:"payloadType"`
	Payload     string      `json:"payload"`
	Signatures  []signature `json:"signatures"`
}

type signature struct {
	KeyID string `json:"keyid"`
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
	payload, err := json.Marshal(typed{statementType, s}, json.Deterministic(true))
	if err != nil {
		return nil, err
	}
	encode := base64.StdEncoding.EncodeToString
	data, err := json.Marshal(envelope{payloadType, encode(payload), []signature{
		{recorder.KeyID(key.Public().(ed25519.PublicKey)), encode(ed25519.Sign(key, signedBytes(payload)))},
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
	if signer, err = checkSignatures(e.Signatures, signedBytes(payload), public); err != nil {
		return nil, "", err
	}
	var t typed
	if err := json.Unmarshal(payload, &t); err != nil || t.Type != statementType || len(t.Subjects) == 0 {
		return nil, "", errors.New("its payload is not an in-toto Statement v1 with a subject")
	}
	return &t.Statement, signer, nil
}

func checkSignatures(list []signature, signed []byte, public func(string) (ed25519.PublicKey, error)) (signer string, err error) {
	if len(list) == 0 || len(list) > maxSignatures {
		return "", fmt.Errorf("%w: it has %d signatures, and needs 1 to %d", recorder.ErrBadSignature, len(list), maxSignatures)
	}
	for _, s := range list {
		key, problem := public(s.KeyID)
		if problem == nil {
			if sig, err := decode(s.Sig); err == nil && ed25519.Verify(key, signed, sig) {
				return s.KeyID, nil
			}
			problem = recorder.ErrBadSignature
		}
		if err == nil || errors.Is(err, recorder.ErrUnknownKey) {
			err = problem
		}
	}
	return "", err
}

// decode takes both alphabets, as DSSE asks of a verifier.
func decode(text string) ([]byte, error) {
	if data, err := base64.StdEncoding.Strict().DecodeString(text); err == nil {
		return data, nil
	}
	return base64.URLEncoding.Strict().DecodeString(text)
}
