package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) verifyCommand() *cobra.Command {
	var checks evidence.Checks
	cmd := &cobra.Command{
		Use: "verify TARGET", Short: "Check that a run, a bundle, an attestation or an archive is as it was recorded", Args: needArgs("TARGET"),
		Long: "Check that evidence is as it was recorded, offline.\n" + targetHelp + "\nAn attestation is checked with the subjects that lie beside it.",
	}
	output, trust := addReportFlags(cmd), addTrustFlags(cmd)
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
		r, err := a.reader(store, trust)
		if err != nil {
			return err
		}
		r.RequireHMAC = len(r.GivenKey) > 0
		v, err := r.Check(args[0], checks)
		if v == nil {
			return err
		} else if err != nil {
			err = found(err)
		}
		return errors.Join(a.emit(output, v, func() error {
			if v.OK {
				a.printf("OK: %s\n", v.Summary)
				report.PrintNotes(a.stdout, v.Notes)
			}
			return nil
		}), err)
	})
	cmd.Flags().BoolVar(&checks.Sealed, "require-sealed", false, "fail if the run is not sealed")
	cmd.Flags().BoolVar(&checks.SignatureOnly, "signature-only", false, "check an attestation without its subjects")
	return cmd
}
