package cli

import (
	"cmp"
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A history is where runs are looked up: in the store, or through a remote console.
type history interface {
	search.Journals
	Runs(context.Context, search.Query) (*search.RunPage, error)
	Calls(context.Context, search.Query) (*search.CallPage, error)
	FindRun(ctx context.Context, id string) (string, error)
}

// inHistory gives a command its RunE, and the flags that choose its history. GATEKEEPER_REMOTE counts
// only with byVariable: scripts that set it for other commands rely on runs and log reading this machine.
func (a *app) inHistory(cmd *cobra.Command, byVariable bool, run func(*cobra.Command, history, []string) error) *cobra.Command {
	usage := "ask the console at this `URL`"
	if byVariable {
		usage += " (default: GATEKEEPER_REMOTE)"
	}
	remote := cmd.Flags().String("remote", "", usage)
	tokenFile := cmd.Flags().String("token-file", "", "a `FILE` with your token for that console (default: GATEKEEPER_TOKEN)")
	caFile := cmd.Flags().String("ca-file", "", "a PEM `FILE` of the authority that signed its certificate (default: GATEKEEPER_CA_FILE)")
	local := a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		return run(cmd, search.History{Store: store}, args)
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		address, usual := *remote, os.Getenv("GATEKEEPER_REMOTE")
		switch {
		case cmd.Flags().Changed("remote") || usual == "":
		case byVariable:
			address = usual
		default:
			a.log.Info().Msg("this reads the store here; for the console in GATEKEEPER_REMOTE, give its URL with --remote")
		}
		if address == "" && *tokenFile+*caFile != "" {
			return errors.New("--token-file and --ca-file are for a remote console; name it with --remote")
		} else if address == "" {
			return local(cmd, args)
		}
		client, err := remoteDesk(address, *tokenFile, cmp.Or(*caFile, os.Getenv("GATEKEEPER_CA_FILE")))
		if err != nil {
			return err
		}
		return run(cmd, client, args)
	}
	return cmd
}
