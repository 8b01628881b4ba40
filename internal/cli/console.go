package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) consoleCommand() *cobra.Command { return nil }
