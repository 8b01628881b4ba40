package cli

import (
	"github.com/spf13/cobra"
)

func (a *app) installCommands() []*cobra.Command { return nil }

// clientSettings lists the absolute paths of the settings that install Gatekeeper in a client. workspace may be empty.
func clientSettings(workspace string) []string { return nil }
