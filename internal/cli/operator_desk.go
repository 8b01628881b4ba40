package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/base/tlsroots"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/operator/console"
	"github.com/gatekeeper/gatekeeper/internal/operator/terminal"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A desk is where an operator's commands act: on the store, or through a remote console.
type desk interface {
	terminal.Queue
	Halt(ctx context.Context, run, reason string) (operator.Steered, error)
	Resume(ctx context.Context, run, reason string, budget recorder.Budget) (operator.Steered, error)
	HaltCaller(ctx context.Context, caller, reason string) (operator.SteeredCaller, error)
	ResumeCaller(ctx context.Context, caller string) (operator.SteeredCaller, error)
	Grants(ctx context.Context, run string) ([]operator.Grant, error)
	Revoke(ctx context.Context, prefix string) (operator.Grant, error)
	Remembered(ctx context.Context) ([]operator.Remembered, error)
	Forget(ctx context.Context, prefix string) (operator.Remembered, error)
}

// atDesk gives a command its RunE, and the flags that choose its desk.
func (a *app) atDesk(cmd *cobra.Command, run func(ctx context.Context, d desk, args []string) error) *cobra.Command {
	remote := cmd.Flags().String("remote", "", "act through the console at this `URL` (default: GATEKEEPER_REMOTE)")
	tokenFile := cmd.Flags().String("token-file", "", "a `FILE` with your token for that console (default: GATEKEEPER_TOKEN)")
	caFile := cmd.Flags().String("ca-file", "", "a PEM `FILE` of the authority that signed its certificate (default: GATEKEEPER_CA_FILE)")
	local := a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		return run(cmd.Context(), operator.Local(store), args)
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		address := *remote
		if !cmd.Flags().Changed("remote") {
			address = os.Getenv("GATEKEEPER_REMOTE")
		}
		if address == "" && *tokenFile+*caFile != "" {
			return errors.New("--token-file and --ca-file are for a remote console; name it with --remote or GATEKEEPER_REMOTE")
		} else if address == "" {
			return local(cmd, args)
		}
		client, err := remoteDesk(address, *tokenFile, cmp.Or(*caFile, os.Getenv("GATEKEEPER_CA_FILE")))
		if err != nil {
			return err
		}
		return run(cmd.Context(), client, args)
	}
	return cmd
}

func remoteDesk(address, tokenFile, caFile string) (*console.Client, error) {
	token := os.Getenv("GATEKEEPER_TOKEN")
	if tokenFile != "" {
		text, err := textfile.Read(tokenFile)
		if err != nil {
			return nil, fmt.Errorf("reading --token-file: %w", err)
		}
		token = string(text)
	}
	if token = strings.TrimSpace(token); token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		return nil, errors.New("a remote console needs your token, and nothing else, in GATEKEEPER_TOKEN or in the file of --token-file")
	}
	if caFile == "" {
		return console.NewClient(address, token, nil)
	}
	roots, err := tlsroots.Load(caFile)
	if err != nil {
		return nil, err
	}
	return console.NewClient(address, token, roots)
}
