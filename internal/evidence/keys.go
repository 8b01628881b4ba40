package evidence

import (
	"crypto/ed25519"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Key is one entry of `keys list --json`.
type Key struct {
	ID        string `json:"id"`
	Role      string `json:"role"` // "signing", "approvals" or "evidence"
	PublicKey string `json:"public_key"`

	key ed25519.PublicKey
}

// Keys returns the signing key, which it makes if there is none, and then the other trusted ones.
func Keys(store *recorder.Store) ([]Key, error) {
	_, signing, err := store.Keys().Signing()
	if err != nil {
		return nil, err
	}
	trusted, err := store.Keys().Trusted()
	var entries []Key
	for _, t := range trusted {
		e := Key{recorder.KeyID(t.Key), "evidence", string(recorder.EncodePublicKeys(t.Key)), t.Key}
		at := len(entries)
		if e.ID == signing {
			e.Role, at = "signing", 0
		} else if t.Approves {
			e.Role = "approvals"
		}
		entries = slices.Insert(entries, at, e)
	}
	if err == nil && (len(entries) == 0 || entries[0].ID != signing) {
		err = fmt.Errorf("the public file of the signing key %s is damaged; remove it from keys/public in %s", signing, store.Home())
	}
	return entries, err
}

// Distrust stops trusting the key that is named by a PEM file, or by its id or the start of that.
func Distrust(store *recorder.Store, name string) (Key, error) {
	entries, err := Keys(store)
	if err != nil {
		return Key{}, err
	}
	id := name
	if text, err := textfile.Read(name); err == nil {
		if keys, _ := recorder.ParsePublicKeys(text); len(keys) == 1 { // else it matches no key
			id = recorder.KeyID(keys[0])
		}
	}
	digest := strings.TrimPrefix(strings.ToLower(id), "sha256:")
	entries = slices.DeleteFunc(entries, func(e Key) bool { return len(digest) < MinPrefix || !strings.HasPrefix(e.ID, "sha256:"+digest) })
	switch {
	case len(entries) != 1:
		return Key{}, fmt.Errorf("%q does not name one trusted key; `gatekeeper keys list` lists them", name)
	case entries[0].Role == "signing":
		return Key{}, errors.New("that is the signing key; first replace it with `gatekeeper keys rotate`")
	}
	return entries[0], store.Keys().Distrust(entries[0].key)
}

// AcceptOnly adds signers as a user gives them: each a key's id, or a PEM file.
func (r *Reader) AcceptOnly(signers []string) error {
	for _, given := range signers {
		if id := strings.ToLower(given); strings.HasPrefix(id, "sha256:") {
			r.Signers = append(r.Signers, id)
			continue
		}
		text, err := textfile.Read(given)
		if err != nil {
			return fmt.Errorf("reading --public-key: %w", err)
		}
		keys, err := recorder.ParsePublicKeys(text)
		if err != nil {
			return fmt.Errorf("--public-key %s: %w; `gatekeeper keys export` writes one", given, err)
		}
		r.PublicKeys = append(r.PublicKeys, keys...)
	}
	return nil
}
