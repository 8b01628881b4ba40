package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/door/mcp"
)

// serverFlags say which server `run` or `serve` stands in front of.
type serverFlags struct{ mcp.Target }

func addServerFlags(cmd *cobra.Command) *serverFlags {
	f := &serverFlags{}
	cmd.Flags().StringVar(&f.Name, "name", "", "the `SERVER`'s name in rules and records, and in the config's servers (default: from its command or URL)")
	cmd.Flags().StringVar(&f.URL, "url", "", "the `URL` of a server on HTTP")
	return f
}

// take reads the server's command from what follows the flags.
func (f *serverFlags) take(cmd *cobra.Command, args []string) error {
	switch dash := cmd.ArgsLenAtDash(); {
	case len(args) > 0 && dash != 0:
		return fmt.Errorf("unexpected argument %q; put the server's command after --, and repeat a flag for each of its values", args[0])
	case len(args) > 0 && f.URL != "":
		return errors.New("give the server's command or --url, not both")
	case strings.Contains(f.Name, "/"):
		return errors.New("a server's name cannot hold a slash")
	}
	f.Command = args
	return nil
}
