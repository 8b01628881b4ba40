package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// runOrCaller lets a command take --caller in place of its RUN.
func runOrCaller(cmd *cobra.Command, usage string) (caller *string) {
	caller = cmd.Flags().String("caller", "", usage)
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		switch flags := cmd.Flags(); {
		case !flags.Changed("caller"):
			return needArgs("RUN")(cmd, args)
		case len(args) > 0 || flags.Changed("max-calls") || flags.Changed("max-cost"):
			return errors.New("--caller takes no RUN, and no budget of a run")
		}
		return auth.CheckName(strings.TrimPrefix(*caller, auth.IssuedPrefix))
	}
	return caller
}

func (a *app) haltCaller(ctx context.Context, d desk, caller, reason string) error {
	s, err := d.HaltCaller(ctx, caller, reason)
	if err == nil && s.WasHalted {
		a.printf("Caller %s was halted already, so nothing changed.\n", plain.Line(caller))
	} else if err == nil {
		a.printf("Halted caller %s, in all its runs. The name must be as `gatekeeper calls` shows it, with any %s.\n", plain.Line(caller), auth.IssuedPrefix)
	}
	return err
}

func (a *app) resumeCaller(ctx context.Context, d desk, caller string) error {
	s, err := d.ResumeCaller(ctx, caller)
	if err == nil && s.WasHalted {
		a.printf("Resumed caller %s.\n", plain.Line(caller))
	} else if err == nil {
		a.printf("Caller %s is not halted, so nothing changed.\n", plain.Line(caller))
	}
	return err
}
