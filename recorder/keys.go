package recorder

import (
	"bytes"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/hex"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"sync"

	"github.com/gatekeeper/gatekeeper/recorder/internal/filestore"
	"github.com/gatekeeper/gatekeeper/recorder/internal/pgstore"
)

// The errors of a signature that does not hold.
var (
	ErrUnknownKey   = errors.New("signed with an unknown key")
	ErrBadSignature = errors.New("bad signature")
)

const (
	signingKeyFile = "keys/signing.pem" // PKCS #8
	bundleKeyFile  = "keys/bundle.key"  // text
	publicKeyDir   = "keys/public/"     // SPKI, named by digest
)

// Keys are a state folder's keys, made on first use: an Ed25519 key for
// journals and attestations, the public keys that it trusts, and an HMAC key
// for bundles. They are files whichever store holds the journals.
type Keys struct {
	files *filestore.Store

	mu      sync.Mutex
	bundle  []byte
	signing ed25519.PrivateKey
	id      string
	public  map[string]ed25519.PublicKey
}

// KeyID returns "sha256:" and the hex digest of a public key's SPKI DER.
func KeyID(key ed25519.PublicKey) string { return "sha256:" + hexSum(spki(key)) }

func spki(key ed25519.PublicKey) []byte {
	der, _ := x509.MarshalPKIXPublicKey(key) // fails only for other kinds of key
	return der
}

// Signing returns the current signing key and its id.
func (k *Keys) Signing() (key ed25519.PrivateKey, id string, err error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.signing != nil {
		return k.signing, k.id, nil
	}
	text, err := k.loadOrMake(signingKeyFile, k.generate)
	if err != nil {
		return nil, "", err
	}
	var parsed any
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ = x509.ParsePKCS8PrivateKey(block.Bytes) // reported below
	}
	key, ok := parsed.(ed25519.PrivateKey)
	if !ok {
		return nil, "", fmt.Errorf("%s is not an Ed25519 private key in PEM; restore it, or remove it to make a new one", k.files.Path(signingKeyFile))
	}
	// A key that was copied here from another machine has no public file yet.
	if err := k.Trust(key.Public().(ed25519.PublicKey)); err != nil {
		return nil, "", err
	}
	k.signing, k.id = key, KeyID(key.Public().(ed25519.PublicKey))
	return k.signing, k.id, nil
}

func (k *Keys) generate() ([]byte, error) {
	_, key, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	der, err := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}), err
}

// Rotate replaces the signing key. Its public key stays, so what it signed
// still verifies. Running processes keep the old key until they restart.
func (k *Keys) Rotate() error {
	if _, _, err := k.Signing(); err != nil {
		return err
	}
	text, err := k.generate()
	if err != nil {
		return err
	}
	if err := k.files.Put(signingKeyFile, text, true); err != nil {
		return err
	}
	k.mu.Lock()
	k.signing = nil
	k.mu.Unlock()
	_, _, err = k.Signing()
	return err
}

// Trust adds a public key to those whose signatures are accepted.
func (k *Keys) Trust(key ed25519.PublicKey) error {
	der := spki(key)
	_, err := k.loadOrMake(publicKeyDir+hexSum(der)+".pem", func() ([]byte, error) {
		return pem.EncodeToMemory(&pem.Block{Type: "PUBLIC KEY", Bytes: der}), nil
	})
	return err
}

// Public returns the trusted public key with an id, or [ErrUnknownKey].
func (k *Keys) Public(id string) (ed25519.PublicKey, error) {
	key, err := k.trusted(id)
	if !errors.Is(err, ErrUnknownKey) {
		return key, err
	}
	// A signing key that was copied here has no public file until it is first used.
	if _, missing := k.files.Get(signingKeyFile); missing == nil {
		if own, ownID, _ := k.Signing(); ownID == id { // one that does not load is not this key
			return own.Public().(ed25519.PublicKey), nil
		}
	}
	return nil, err
}

func (k *Keys) trusted(id string) (ed25519.PublicKey, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if key, ok := k.public[id]; ok {
		return key, nil
	}
	digest, err := hex.DecodeString(strings.TrimPrefix(id, "sha256:"))
	if err != nil || len(digest) != 32 {
		return nil, fmt.Errorf("%w: its key id is malformed", ErrBadSignature)
	}
	name := publicKeyDir + hex.EncodeToString(digest) + ".pem"
	text, err := k.files.Get(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w, %s", ErrUnknownKey, id)
	} else if err != nil {
		return nil, err
	}
	key, err := parsePublicKey(text)
	if err != nil || KeyID(key) != id {
		return nil, fmt.Errorf("%w: %s does not hold the key %s", ErrBadSignature, k.files.Path(name), id)
	}
	k.public[id] = key
	return key, nil
}

// parsePublicKey reads an Ed25519 public key in PEM.
func parsePublicKey(text []byte) (ed25519.PublicKey, error) {
	if block, _ := pem.Decode(text); block != nil {
		parsed, _ := x509.ParsePKIXPublicKey(block.Bytes) // reported below
		if key, ok := parsed.(ed25519.PublicKey); ok {
			return key, nil
		}
	}
	return nil, errors.New("not an Ed25519 public key in PEM")
}

// Bundle returns the HMAC key of bundles. Unless create is set, a key that has
// not been made yet is an [fs.ErrNotExist].
func (k *Keys) Bundle(create bool) ([]byte, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.bundle) > 0 {
		return k.bundle, nil
	}
	text, err := k.loadOrMake(bundleKeyFile, func() ([]byte, error) {
		if !create {
			return nil, fs.ErrNotExist
		}
		return []byte(rand.Text() + rand.Text() + "\n"), nil
	})
	if err != nil {
		return nil, err
	}
	if k.bundle = bytes.TrimRight(text, "\r\n"); len(k.bundle) == 0 {
		return nil, fmt.Errorf("%s is empty; restore it, or remove it to make a new key", k.files.Path(bundleKeyFile))
	}
	return k.bundle, nil
}

func bundleKeyID(key []byte) string {
	return hexSum(append([]byte("gatekeeper bundle key\n"), key...))[:16]
}

// shared returns the keys that all writers of one database must have.
func (k *Keys) shared() []pgstore.Key {
	signing := func(create bool) (string, error) {
		if _, err := k.files.Get(signingKeyFile); err != nil && !create {
			return "", err
		}
		_, id, err := k.Signing()
		return id, err
	}
	bundle := func(create bool) (string, error) {
		key, err := k.Bundle(create)
		return bundleKeyID(key), err
	}
	return []pgstore.Key{
		{Kind: "signing", Where: k.files.Path(signingKeyFile), ID: signing},
		{Kind: "bundle", Where: "GATEKEEPER_HMAC_KEY, --key-file or " + k.files.Path(bundleKeyFile), ID: bundle},
	}
}

// loadOrMake reads a key file. If processes race to make it, all get the winner's.
func (k *Keys) loadOrMake(name string, generate func() ([]byte, error)) ([]byte, error) {
	text, err := k.files.Get(name)
	if !errors.Is(err, fs.ErrNotExist) {
		return text, err
	}
	if text, err = generate(); err != nil {
		return nil, err
	}
	if err := k.files.Put(name, text, false); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	return k.files.Get(name)
}
