package cli

import "github.com/spf13/cobra"

func (a *app) soakCommand() *cobra.Command { return nil }
