package cli

import (
	"cmp"
	"errors"
	"path"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An attestReport is what attest writes as JSON.
type attestReport struct {
	evidence.Manifest
	Attestation string `json:"attestation"` // its path
	Signer      string `json:"signer"`
}

// fileStem returns a run's id as one plain file name.
func fileStem(run string) string { return path.Base(recorder.RunFile(run, "")) }

func (a *app) attestCommand() *cobra.Command {
	var out string
	cmd := &cobra.Command{
		Use: "attest TARGET", Short: "Sign a sealed run's evidence, for anyone with the public key to verify", Args: needArgs("TARGET"),
		Long: "Write a folder with a sealed run's journal, bundles, packs, mappings and closure report, and\n" +
			"attestation.json: a DSSE envelope over their digests.",
		Example: "  gatekeeper evidence attest nightly-42 --out proof\n  gatekeeper keys export --out key.pem\n  gatekeeper verify proof --public-key key.pem",
	}
	output := addReportFlags(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		t, err := a.openTask(store, &trustFlags{}, args[0]) // no --public-key: it signs only what an operator trusts
		if err != nil {
			return err
		}
		defer t.Close()
		dir := filepath.Clean(cmp.Or(out, fileStem(t.Run())+".attested"))
		attested, err := evidence.AttestInto(dir, t, store)
		if err != nil {
			return err
		}
		r := attestReport{attested.Manifest, filepath.Join(dir, archive.Attestation), attested.Signer}
		return a.emit(output, r, func() error {
			a.printf("Wrote %s, over the %d files beside it.\nIt is signed by %s; `gatekeeper keys export` prints that key.\n", r.Attestation, len(attested.Names)-1, r.Signer)
			report.PrintNotes(a.stdout, t.Notes())
			return nil
		})
	})
	cmd.Flags().StringVarP(&out, "out", "o", "", "the `FOLDER` to make, which must be new or empty (default: RUN.attested)")
	return cmd
}

func (a *app) importCommand() *cobra.Command {
	var anySigner bool
	cmd := &cobra.Command{
		Use: "import ARCHIVE...", Short: "Verify archives, and add their runs to the store", Args: needTargets,
		Long: "Verify archives, and add their runs to the store. It never replaces a run.\nA folder stands for the archives and attested folders below it.\n\n" +
			"The signer must be trusted already, or be given with --public-key, or be accepted with --trust.\n" +
			"Its key can then verify that run here, and nothing else: it cannot approve calls.",
	}
	output, trust := addReportFlags(cmd), addTrustFlags(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		r, err := a.reader(store, trust)
		if err != nil {
			return err
		}
		r.AnySigner = anySigner
		report := r.ImportAll(args)
		return errors.Join(a.emit(output, report, func() error { a.printImported(report.Imported); return nil }), problemsError(report.Problems))
	})
	cmd.Flags().BoolVar(&anySigner, "trust", false, "accept the key that each archive carries, for that run alone")
	cmd.MarkFlagsMutuallyExclusive("trust", "public-key")
	return cmd
}

func (a *app) printImported(runs []evidence.Imported) {
	for _, r := range runs {
		if r.Added == 0 {
			a.printf("Run %s is here already.\n", r.Run)
		} else {
			a.printf("Imported run %s: %s, attested by %s.\n", r.Run, plain.Count(r.Added, "new record"), r.Signer)
		}
		if r.Shadow {
			report.PrintNotes(a.stdout, []string{evidence.ShadowNote})
		}
	}
}
