package cli

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) keysCommand() *cobra.Command {
	return parentCommand("keys", "List, export, rotate and trust signing keys",
		a.keysListCommand(), a.keysExportCommand(), a.keysRotateCommand(), a.keysTrustCommand(), a.keysDistrustCommand())
}

func (a *app) keysListCommand() *cobra.Command {
	var asJSON bool
	return jsonFlag(&cobra.Command{
		Use: "list", Short: "List the signing key and the trusted keys", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			entries, err := evidence.Keys(store)
			if err != nil {
				return err
			} else if asJSON {
				return writeJSON(a.stdout, entries)
			}
			t := plain.NewTable(a.stdout, "KEY", "ROLE", "TRUSTED FOR")
			for _, e := range entries {
				t.Row(e.ID, e.Role, map[string]string{
					"signing": "everything; it signs here", "approvals": "evidence, approvals and the state of runs", "evidence": "evidence only",
				}[e.Role])
			}
			return t.Flush()
		}),
	}, &asJSON)
}

func (a *app) keysExportCommand() *cobra.Command {
	var out string
	var all bool
	cmd := &cobra.Command{
		Use: "export", Short: "Print the public key in PEM, for others to verify with", Args: needArgs(),
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
			entries, err := evidence.Keys(store)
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
func ownKeysKind(entries []evidence.Key) outfile.Kind {
	return outfile.Kind{Name: "an export of this state folder's public keys", Is: func(old io.Reader) bool {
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
			key, err := evidence.Distrust(store, args[0])
			if err != nil {
				return err
			}
			a.printf("%s is no longer trusted. To undo that, give this to `gatekeeper keys trust`:\n", key.ID)
			_, err = io.WriteString(a.stdout, key.PublicKey)
			return err
		}),
	}
}
