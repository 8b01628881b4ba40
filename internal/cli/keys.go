package cli

import (
	"cmp"
	"crypto/ed25519"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A keyEntry is one entry of `keys list --json`.
type keyEntry struct {
	ID        string `json:"id"`
	Role      string `json:"role"` // "signing", "approvals" or "evidence"
	PublicKey string `json:"public_key"`

	key ed25519.PublicKey
}

func (a *app) keysCommand() *cobra.Command {
	return parentCommand("keys", "List, export, rotate and trust signing keys",
		a.keysListCommand(), a.keysExportCommand(), a.keysRotateCommand(), a.keysTrustCommand(), a.keysDistrustCommand())
}

// listKeys returns the signing key, which it makes if there is none, and then the other trusted ones.
func listKeys(store *recorder.Store) ([]keyEntry, error) {
	_, signing, err := store.Keys().Signing()
	if err != nil {
		return nil, err
	}
	trusted, err := store.Keys().Trusted()
	var entries []keyEntry
	for _, t := range trusted {
		e := keyEntry{recorder.KeyID(t.Key), "evidence", string(recorder.EncodePublicKeys(t.Key)), t.Key}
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

func (a *app) keysListCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use: "list", Short: "List the signing key and the trusted keys", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			entries, err := listKeys(store)
			if err != nil {
				return err
			} else if asJSON {
				return writeJSON(a.stdout, entries)
			}
			t := newTable(a.stdout, "KEY", "ROLE", "TRUSTED FOR")
			for _, e := range entries {
				t.row(e.ID, e.Role, map[string]string{
					"signing": "everything; it signs here", "approvals": "evidence, approvals and the state of runs", "evidence": "evidence only",
				}[e.Role])
			}
			return t.flush()
		}),
	}, &asJSON)
}

func (a *app) keysExportCommand() *cobra.Command {
	var out string
	var all bool
	cmd := &cobra.Command{
		Use: "export", Short: "Print the public key in PEM, for others to verify with", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			entries, err := listKeys(store)
			if err != nil {
				return err
			}
			var text string
			for _, e := range entries {
				if e.Role == "signing" || all && e.Role == "approvals" {
					text += e.PublicKey
				}
			}
			return a.writeBytes(cmp.Or(out, "-"), ownKeysKind(entries), []byte(text))
		}),
	}
	cmd.Flags().StringVarP(&out, "out", "o", "-", "write it to `FILE`")
	cmd.Flags().BoolVar(&all, "all", false, "add the earlier keys, and the others that can approve")
	return cmd
}

// ownKeysKind is a file of public keys, none of which would be lost with it.
func ownKeysKind(entries []keyEntry) fileKind {
	return fileKind{"an export of this state folder's public keys", func(old io.Reader) bool {
		text, err := io.ReadAll(io.LimitReader(old, 1<<20))
		rest := string(text)
		for _, e := range entries {
			if e.Role != "evidence" {
				rest = strings.Replace(rest, e.PublicKey, "", 1)
			}
		}
		return err == nil && rest == ""
	}}
}

func (a *app) keysRotateCommand() *cobra.Command {
	return &cobra.Command{
		Use: "rotate", Short: "Replace the signing key; what the old one signed still verifies", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			if err := store.Keys().Rotate(); err != nil {
				return err
			}
			_, id, err := store.Keys().Signing()
			if err == nil {
				a.printf("The signing key is now %s. Running processes keep the old one until they restart.\n", id)
			}
			return err
		}),
	}
}

func (a *app) keysTrustCommand() *cobra.Command {
	var approvals bool
	cmd := &cobra.Command{
		Use: "trust FILE", Short: "Accept evidence that the public keys in a PEM file have signed", Args: needArgs("FILE"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			text, err := textfile.Read(args[0])
			if err != nil {
				return err
			}
			keys, err := recorder.ParsePublicKeys(text)
			if err != nil {
				return fmt.Errorf("%s: %w; `gatekeeper keys export` writes one", args[0], err)
			}
			trust, scope := store.Keys().TrustEvidence, "evidence"
			if approvals {
				trust, scope = store.Keys().Trust, "evidence, approvals and the state of runs"
			}
			for _, key := range keys {
				if err := trust(key); err != nil {
					return err
				}
				a.printf("%s is trusted for %s.\n", recorder.KeyID(key), scope)
			}
			return nil
		}),
	}
	cmd.Flags().BoolVar(&approvals, "approvals", false, "also let them approve calls and sign the state of runs, as a replica must")
	return cmd
}

func (a *app) keysDistrustCommand() *cobra.Command {
	return &cobra.Command{
		Use: "distrust KEY", Short: "Stop accepting what a key, given by its id or as a PEM file, has signed", Args: needArgs("KEY"),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			entries, err := listKeys(store)
			if err != nil {
				return err
			}
			id := args[0]
			if text, err := textfile.Read(id); err == nil {
				if keys, _ := recorder.ParsePublicKeys(text); len(keys) == 1 { // else it matches no key
					id = recorder.KeyID(keys[0])
				}
			}
			digest := strings.TrimPrefix(strings.ToLower(id), "sha256:")
			entries = slices.DeleteFunc(entries, func(e keyEntry) bool { return len(digest) < minPrefix || !strings.HasPrefix(e.ID, "sha256:"+digest) })
			switch {
			case len(entries) != 1:
				return fmt.Errorf("%q does not name one trusted key; `gatekeeper keys list` lists them", args[0])
			case entries[0].Role == "signing":
				return errors.New("that is the signing key; first replace it with `gatekeeper keys rotate`")
			}
			if err := store.Keys().Distrust(entries[0].key); err != nil {
				return err
			}
			a.printf("%s is no longer trusted. To undo that, give this to `gatekeeper keys trust`:\n", entries[0].ID)
			_, err = io.WriteString(a.stdout, entries[0].PublicKey)
			return err
		}),
	}
}
