package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
)

// explainFlag adds the likely fix to an error in a command's flags.
func explainFlag(cmd *cobra.Command, err error) error {
	if unknown, ok := errors.AsType[*pflag.NotExistError](err); ok {
		if before := cmd.Flags().Args(); len(before) > 0 && strings.Contains(cmd.Use, "-- COMMAND") {
			return fmt.Errorf("%w; if that is meant for %s, put -- before its command", err, before[0])
		}
		var names []string
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			if !f.Hidden {
				names = append(names, f.Name)
			}
		})
		if near := suggest.Close(unknown.GetSpecifiedName(), names); near != "" {
			return fmt.Errorf("%w; did you mean --%s?", err, near)
		}
	}
	return fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath())
}

// explainCommand names the whole command if only its last word was given.
func explainCommand(root *cobra.Command, err error) error {
	var word string // cobra's error has no type, and only it knows which argument was the command
	if _, other := fmt.Sscanf(err.Error(), `unknown command %q for "gatekeeper"`, &word); other != nil {
		return err
	}
	var meant []string
	for _, parent := range root.Commands() {
		for _, child := range parent.Commands() {
			if strings.EqualFold(child.Name(), word) {
				meant = append(meant, "`"+child.CommandPath()+"`")
			}
		}
	}
	if meant == nil {
		return err
	}
	return fmt.Errorf("unknown command %q; did you mean %s?", word, strings.Join(meant, " or "))
}

// refuseUnknownHelp makes `help` fail on a command that does not exist.
func refuseUnknownHelp(root *cobra.Command) {
	root.InitDefaultHelpCmd()
	if help, _, err := root.Find([]string{"help"}); err == nil {
		help.Args = func(_ *cobra.Command, args []string) error {
			_, _, err := root.Find(args)
			return err
		}
	}
}

// needArgs checks a command's arguments against the names in its Use line.
func needArgs(names ...string) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < len(names):
			return fmt.Errorf("%s is missing; usage: %s", names[len(args)], cmd.UseLine())
		case len(args) > len(names):
			return fmt.Errorf("unexpected argument %q; usage: %s", args[len(names)], cmd.UseLine())
		}
		return nil
	}
}

// parentCommand returns a command that only holds others, and refuses an unknown one.
func parentCommand(use, short string, children ...*cobra.Command) *cobra.Command {
	cmd := &cobra.Command{Use: use, Short: short, SuggestionsMinimumDistance: 2, RunE: refuseUnknown}
	cmd.AddCommand(children...)
	return cmd
}

func refuseUnknown(cmd *cobra.Command, args []string) error {
	if len(args) == 0 {
		return cmd.Help()
	}
	if near := cmd.SuggestionsFor(args[0]); len(near) > 0 {
		return fmt.Errorf("unknown command %q; did you mean `%s %s`?", args[0], cmd.CommandPath(), near[0])
	}
	return fmt.Errorf("unknown command %q; see `%s --help`", args[0], cmd.CommandPath())
}
