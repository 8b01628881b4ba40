package cli

import (
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/cli/demo"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
)

func (a *app) demoCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "demo", Short: "Watch calls being allowed, denied, approved and verified", Args: needArgs(),
		Long: "Watch calls being allowed, denied, approved and verified. It needs no network and no\nset-up, and works in a temporary folder.",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if link, err := charter.Find(); link != nil || err != nil {
				return errors.New("the demo cannot run under `gatekeeper exec`, whose policy and run it would join")
			}
			program, err := os.Executable()
			if err != nil {
				return err
			}
			ctx, stop := interruptible(cmd)
			defer stop()
			return demo.Run(ctx, program, a.stdout)
		},
	}
	cmd.AddCommand(&cobra.Command{
		Use: "server", Short: "Be the demo's notes server", Hidden: true, Args: needArgs(),
		RunE: func(_ *cobra.Command, _ []string) error { return demo.Serve(a.stdin, a.stdout) },
	})
	return cmd
}
