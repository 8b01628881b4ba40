package recorder

import (
	"crypto/ed25519"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"
)

// A key in publicKeyDir can approve calls and vouch for a run's state. The keys
// in these folders cannot: only a Verifier reads them.
const (
	evidenceKeyDir = "keys/evidence/" // SPKI, named by digest
	importedKeyDir = "keys/imported/" // the signers of one run, named by the hash of its first record
)

// A TrustedKey is a public key whose signatures a Verifier accepts.
type TrustedKey struct {
	Key ed25519.PublicKey
	// Approves is set if it can also answer held calls and sign the state that a
	// run goes on from, as the state folder's own keys can.
	Approves bool
}

// EncodePublicKeys returns keys in PEM, one after the other.
func EncodePublicKeys(keys ...ed25519.PublicKey) (text []byte) {
	for _, key := range keys {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: spki(key)})...)
	}
	return text
}

// ParsePublicKeys reads one or more Ed25519 public keys in PEM.
func ParsePublicKeys(text []byte) (keys []ed25519.PublicKey, err error) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		key, err := parsePublicKey(pem.EncodeToMemory(block))
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	if len(keys) == 0 {
		return nil, errors.New("not an Ed25519 public key in PEM")
	}
	return keys, nil
}

// Among returns a [Verifier]'s Public that knows just some keys.
func Among(keys ...ed25519.PublicKey) func(id string) (ed25519.PublicKey, error) {
	byID := map[string]ed25519.PublicKey{}
	for _, key := range keys {
		byID[KeyID(key)] = key
	}
	return func(id string) (ed25519.PublicKey, error) {
		if key, found := byID[id]; found {
			return key, nil
		}
		return nil, fmt.Errorf("%w, %.71s", ErrUnknownKey, id)
	}
}

// TrustEvidence accepts a key's signatures when evidence is verified. Unlike
// [Keys.Trust], it gives the key no say in a run.
func (k *Keys) TrustEvidence(key ed25519.PublicKey) error {
	return k.files.Put(evidenceKeyDir+keyFile(KeyID(key)), EncodePublicKeys(key), true)
}

// Distrust removes a key from the trusted ones. Running processes keep it until they restart.
func (k *Keys) Distrust(key ed25519.PublicKey) error {
	k.mu.Lock()
	defer k.mu.Unlock()
	id := KeyID(key)
	delete(k.public, id)
	return errors.Join(k.files.Delete(publicKeyDir+keyFile(id)), k.files.Delete(evidenceKeyDir+keyFile(id)))
}

func keyFile(id string) string { return strings.TrimPrefix(id, "sha256:") + ".pem" }

// Evidence is like [Keys.Public], but also knows the keys of [Keys.TrustEvidence].
func (k *Keys) Evidence(id string) (ed25519.PublicKey, error) {
	key, err := k.Public(id)
	if errors.Is(err, ErrUnknownKey) { // so the id is well formed
		return k.keyIn(evidenceKeyDir+keyFile(id), id)
	}
	return key, err
}

func (k *Keys) keyIn(name, id string) (ed25519.PublicKey, error) {
	keys, err := k.keysIn(name)
	if err != nil {
		return nil, err
	}
	return Among(keys...)(id)
}

// keysIn returns the keys in a file, which may be missing or empty.
func (k *Keys) keysIn(name string) ([]ed25519.PublicKey, error) {
	text, err := k.files.Get(name)
	if errors.Is(err, fs.ErrNotExist) || err == nil && len(text) == 0 {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	keys, err := ParsePublicKeys(text)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", k.files.Path(name), err)
	}
	return keys, nil
}

// Trusted lists the keys that [Keys.Evidence] knows.
func (k *Keys) Trusted() (trusted []TrustedKey, err error) {
	for _, dir := range []string{publicKeyDir, evidenceKeyDir} {
		names, err := k.files.List(dir)
		if err != nil {
			return nil, err
		}
		for _, name := range names {
			keys, err := k.keysIn(dir + name)
			if err != nil {
				return nil, err
			}
			for _, key := range keys {
				if name == keyFile(KeyID(key)) && !slices.ContainsFunc(trusted, func(t TrustedKey) bool { return t.Key.Equal(key) }) {
					trusted = append(trusted, TrustedKey{key, dir == publicKeyDir})
				}
			}
		}
	}
	return trusted, nil
}

// orImported extends public with the keys that came with the run whose first
// record has a hash, and sets used if one is needed.
func (k *Keys) orImported(public func(string) (ed25519.PublicKey, error), first string, used *bool) func(string) (ed25519.PublicKey, error) {
	known := map[string]ed25519.PublicKey{}
	return func(id string) (key ed25519.PublicKey, err error) {
		if key, found := known[id]; found {
			return key, nil
		}
		if key, err = public(id); errors.Is(err, ErrUnknownKey) {
			key, err = k.keyIn(importedKeyDir+first+".pem", id)
			*used = true
		}
		if err == nil {
			known[id] = key
		}
		return key, err
	}
}
