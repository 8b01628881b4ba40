package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// addTaskFlags adds the flags that describe a task, for exec and for soak.
func addTaskFlags(cmd *cobra.Command) *task.Options {
	f := &task.Options{}
	cmd.Flags().StringVar(&f.Spec, "spec", "", "a `FILE` that says what the task is")
	cmd.Flags().StringVar(&f.Workspace, "workspace", "", "the project's `DIR`, for the diff and for rollback (default: the config's)")
	cmd.Flags().StringVar(&f.Test, "test", "", "a shell `COMMAND` that runs after the agent, and decides the outcome")
	textFlag(cmd, &f.Timeout, "timeout", "end the agent after this `TIME`, such as 30m; the tests get as long again")
	textFlag(cmd, &f.Rollback, "rollback", "`WHEN` to restore the workspace: on-violation, on-request or off (default: the config's, or on-violation)")
	for _, name := range [][2]string{
		{"task", "the task's `NAME`"}, {"model", "the `NAME` of the agent's model"},
		{"split", "the data's `SPLIT`, such as test"}, {"attempt", "the `NUMBER` of this attempt at the task"},
	} {
		cmd.Flags().Var(setter{"string", func(text string) error { return f.Note(name[0], text) }}, name[0], name[1])
	}
	cmd.Flags().Var(setter{"string", func(text string) error {
		key, value, found := strings.Cut(text, "=")
		if !found || key == "" {
			return errors.New("write it as KEY=VALUE")
		}
		return f.Note(key, value)
	}}, "meta", "other metadata, as `KEY=VALUE`; can be repeated")
	return f
}

// agentCommand checks that the agent's command follows the flags.
func agentCommand(cmd *cobra.Command, args []string) error {
	switch {
	case len(args) == 0:
		return fmt.Errorf("the agent's command is missing; usage: %s", cmd.UseLine())
	case cmd.ArgsLenAtDash() != 0:
		return fmt.Errorf("unexpected argument %q; put the agent's command after --, and a --test command in quotes", args[0])
	}
	return nil
}

func (a *app) execCommand() *cobra.Command {
	var report string
	cmd := &cobra.Command{
		Use:   "exec [flags] -- AGENT...",
		Short: "Make one run of an agent's command, with its diff, tests and outcome",
		Long: "Run an agent as one task. Every proxy and hook that it starts joins the run, under this policy.\n" +
			"With a workspace, a violation in autonomous mode ends the agent and restores the files.\n\n" +
			"It exits 0 only if the agent succeeded, the tests passed and nothing was violated.",
		Example:               `  gatekeeper exec --spec task.md --workspace . --test "go test ./..." -- claude -p "Do what task.md says"`,
		DisableFlagsInUseLine: true, Args: agentCommand,
	}
	flags, described := addPolicyFlags(cmd), addTaskFlags(cmd)
	addReportFlag(cmd, &report)
	addSandboxFlag(cmd, flags, "the agent and its tests")
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx, agentHasKeys, stop := task.UntilSignal(cmd.Context())
		defer stop()
		s, err := a.openHost(ctx, flags, recorder.OwnerExec)
		if err != nil {
			return err
		}
		a.warnOfFlags(s, flags, "")
		defer func() {
			if closing := s.Close(); closing != nil {
				err = closing
			}
		}()
		t, err := task.New(s, *described, args)
		if err == nil {
			t.Charter, err = s.NewCharter(ctx, t.Config)
		}
		if err != nil {
			return err
		}
		t.Stdin, t.Stdout, t.Stderr, t.AgentHasKeys = a.stdin, a.stdout, a.stderr, agentHasKeys
		s.Run = s.ChooseRun(host.Claim{Session: uuid.NewString()}) // and so of every call from a sandbox
		result, err := t.Execute(ctx, s.Run)
		if result == nil {
			return err
		}
		result.Print(a.stderr)
		if err := errors.Join(err, a.writeReport(report, result)); err != nil {
			return err
		}
		if result.ExitCode != 0 {
			return &exitError{code: result.ExitCode}
		}
		return nil
	}
	return cmd
}
