//go:build unix

package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/secure-systems-lab/go-securesystemslib/dsse"
	"github.com/secure-systems-lab/go-securesystemslib/signerverifier"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// dsseKey loads a key as the library does. An id of "own" stands for the one that it computes.
func dsseKey(t *testing.T, path, id string) dsse.SignerVerifier {
	text, err := os.ReadFile(path)
	harness.Must(t, err)
	key, err := signerverifier.LoadKey(text)
	harness.Must(t, err)
	if id != "own" {
		key.KeyID = id
	}
	signer, err := signerverifier.NewED25519SignerVerifierFromSSLibKey(key)
	harness.Must(t, err)
	return signer
}

func readEnvelope(t *testing.T, dir string) (envelope *dsse.Envelope) {
	text, err := os.ReadFile(filepath.Join(dir, "attestation.json"))
	harness.Must(t, err)
	harness.Must(t, json.Unmarshal(text, &envelope))
	return envelope
}

func writeEnvelope(s *harness.Sandbox, dir string, envelope *dsse.Envelope) {
	text, err := json.Marshal(envelope)
	harness.Must(s.T, err)
	s.Write(dir+"/attestation.json", string(text))
}

func TestAttestationsAgreeWithSecureSystemsLib(t *testing.T) {
	t.Parallel()
	s := scriptedSandbox(t, 1)
	if problem := scriptedTask(s, 0, "solve"); problem != "" {
		t.Fatal(problem)
	}
	s.OK("evidence", "attest", "task-0", "--out", "proof")
	s.OK("keys", "export", "--out", "key.pem")
	ours, released := filepath.Join(s.Work, "key.pem"), filepath.Join(harness.Root(), "internal/evidence/testdata/v1")
	envelope := readEnvelope(t, filepath.Join(s.Work, "proof"))
	verify := func(e *dsse.Envelope, key, id string) error {
		verifier, err := dsse.NewEnvelopeVerifier(dsseKey(t, key, id))
		harness.Must(t, err)
		_, err = verifier.Verify(t.Context(), e)
		return err
	}
	for _, id := range []string{"own", ""} { // without one, it takes the SSH fingerprint
		if err := verify(envelope, ours, id); err != nil {
			t.Errorf("the library refuses it under the id %q: %v", id, err)
		}
		if verify(envelope, released+"/key.pem", id) == nil {
			t.Error("the library takes it under another key")
		}
	}

	harness.Must(t, os.CopyFS(filepath.Join(s.Work, "old"), os.DirFS(released+"/attested")))
	old := readEnvelope(t, released+"/attested")
	signer := old.Signatures[0].KeyID
	harness.Must(t, verify(old, released+"/key.pem", signer))
	for _, id := range []string{signer, "", "SHA256:another/scheme"} {
		old.Signatures[0].KeyID = id
		writeEnvelope(s, "old", old)
		s.OK("verify", "old", "--public-key", released+"/key.pem")
		s.OK("verify", "old", "--public-key", signer)
		for _, trust := range [][]string{nil, {"--public-key", "key.pem"}} {
			out := s.Run(append([]string{"verify", "old"}, trust...)...)
			if out.Code != 1 || !strings.Contains(out.Stderr, "unknown key") || !strings.Contains(out.Stderr, signer) {
				t.Errorf("a stranger's, with the keyid %q and %q: %+v", id, trust, out)
			}
		}
	}
	s.OK("keys", "trust", released+"/key.pem")
	s.OK("verify", "old")
	old.Signatures[0].Sig = envelope.Signatures[0].Sig
	writeEnvelope(s, "old", old)
	if out := s.Run("verify", "old"); out.Code != 1 {
		t.Errorf("the signature of another payload: %+v", out)
	}

	payload, err := envelope.DecodeB64Payload()
	harness.Must(t, err)
	for _, id := range []string{"own", ""} {
		library, err := dsse.NewEnvelopeSigner(dsseKey(t, filepath.Join(s.State, "keys/signing.pem"), id))
		harness.Must(t, err)
		signed, err := library.SignPayload(t.Context(), envelope.PayloadType, payload)
		harness.Must(t, err)
		writeEnvelope(s, "proof", signed)
		s.OK("verify", "proof")
	}
}
