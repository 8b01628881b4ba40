package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) otelCommand() *cobra.Command {
	return parentCommand("otel", "Send runs to an OpenTelemetry collector", a.otelExportCommand(), a.otelSendCommand())
}

// otelSendCommand is the background sender. It has no terminal.
func (a *app) otelSendCommand() *cobra.Command {
	return &cobra.Command{
		Use: "send RUN", Hidden: true, Args: needArgs("RUN"),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, store, err := a.openStore()
			if err != nil {
				return err
			}
			defer store.Close()
			ctx, stop := interruptible(cmd)
			defer stop()
			return a.process().Send(ctx, cfg, store, args[0])
		},
	}
}
