package cli

import (
	"cmp"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/operator/console"
)

func (a *app) consoleCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "console", Short: "Serve the operators' web page and its API", Args: needArgs(),
		Long: "Serve a web page, and an API, on which to answer waiting calls and to read every run.\n\n" +
			"It prints a link with a token that lasts until it ends. If the config names console.operators,\n" +
			"each of them signs in with their own token instead, and it can listen beyond loopback.",
	}
	listen := cmd.Flags().String("listen", "", "the `ADDRESS` to listen on, or just a port (default: "+config.DefaultConsole+")")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		cfg, store, err := a.openStore()
		if err != nil {
			return err
		}
		defer store.Close()
		address, err := listenAddress(cmp.Or(*listen, cfg.Console.Listen, config.DefaultConsole))
		if err != nil {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return console.Serve(ctx, cfg, store, host.Saved{Home: store.Home()}, address, a.log, func(link string) { a.printf("%s\n", link) })
	}
	return cmd
}
