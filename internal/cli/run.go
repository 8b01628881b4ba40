package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) runCommand() *cobra.Command { return nil }
