package attest

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestSignAndOpen(t *testing.T) {
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	public := key.Public().(ed25519.PublicKey)
	subject, _ := NewSubject("a", strings.NewReader("text"))
	data, err := Sign(Statement{[]Subject{subject}, "https://example.com/v1", []byte(`{"n":1}`)}, key)
	if err != nil {
		t.Fatal(err)
	}
	s, signer, err := Open(data, recorder.Among(public))
	if err != nil || signer != recorder.KeyID(public) || s.Subjects[0].Check(strings.NewReader("text")) != nil {
		t.Fatalf("got %+v by %s: %v", s, signer, err)
	}
	if err := s.Subjects[0].Check(strings.NewReader("texT")); !errors.As(err, new(*recorder.DamageError)) {
		t.Errorf("a changed subject gives %v", err)
	}
	if _, _, err := Open(data, recorder.Among()); !errors.Is(err, recorder.ErrUnknownKey) || errors.Is(err, recorder.ErrBadSignature) {
		t.Errorf("an unknown key gives %v", err)
	}
	forged := bytes.Replace(data, []byte(`"payload": "eyJf`), []byte(`"payload": "eyJg`), 1)
	if _, _, err := Open(forged, recorder.Among(public)); !errors.Is(err, recorder.ErrBadSignature) {
		t.Errorf("a changed payload gives %v", err)
	}
	for i := range data {
		changed := bytes.Clone(data)
		changed[i] ^= 1
		if _, _, err := Open(changed, recorder.Among(public)); err == nil {
			t.Errorf("it opens with byte %d changed", i)
		}
	}
}
