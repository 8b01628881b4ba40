package cli

import (
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/install"
)

func (a *app) installCommands() []*cobra.Command { return nil }

// clientSettings lists the absolute paths of the settings that install Gatekeeper in a client. workspace may be empty.
func clientSettings(workspace string) []string {
	here, _ := filepath.Abs(".") // without a working directory no gate is made
	paths := install.Settings(here)
	if workspace != "" && workspace != here {
		paths = append(paths, install.Settings(workspace)...)
	}
	return paths
}
