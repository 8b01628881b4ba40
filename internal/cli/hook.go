package cli

import (
	"context"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/door/hook"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// hookMemory is how many bytes a hook uses before it collects garbage.
const hookMemory = 256 << 20

func (a *app) hookCommand() *cobra.Command {
	var names []string
	var commands []*cobra.Command
	for _, client := range agent.Hooked() {
		names, commands = append(names, client.Name), append(commands, a.agentHookCommand(client))
	}
	parent := parentCommand("hook", "Guard an agent's built-in tools, as its hook", commands...)
	// Help with exit code 0 would let every tool run.
	dispatch := parent.RunE
	parent.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("the client is missing; usage: gatekeeper hook " + strings.Join(names, "|"))
		}
		return dispatch(cmd, args)
	}
	return parent
}

func (a *app) agentHookCommand(client agent.Agent) *cobra.Command {
	cmd := &cobra.Command{
		Use:   client.Name,
		Short: "Judge or record one hook event of " + client.Title + ", given on stdin",
		Long: "`gatekeeper install " + client.Name + "` has " + client.Title + " run this around each tool call. Before a tool runs, any\n" +
			"failure blocks it. After a tool has run, a failure withholds its result.\n" +
			"On other events a failure is only a warning.",
	}
	flags := addPolicyFlags(cmd)
	addMarkerFlag(cmd)
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return a.hook(cmd, client, flags, fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath()))
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return a.hook(cmd, client, flags, needArgs()(cmd, args))
	}
	return cmd
}

// hook answers one event. misuse is what is wrong with the command line, if anything.
func (a *app) hook(cmd *cobra.Command, client agent.Agent, flags *policyFlags, misuse error) error {
	if f, ok := a.stdin.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return errors.Join(misuse, fmt.Errorf("a hook reads its event on stdin; `gatekeeper install %s` sets that up", client.Name))
	}
	// The process is short and small. Its one collection would cost more than the decision does.
	debug.SetMemoryLimit(hookMemory)
	debug.SetGCPercent(-1)
	door := hook.Door{
		Agent: client, Stdin: a.stdin, Stdout: a.stdout, Stderr: a.stderr,
		Context: func() (context.Context, context.CancelFunc) { return soonInterruptible(cmd) },
		Open:    func(ctx context.Context) (*host.Host, error) { return a.openHost(ctx, flags, recorder.OwnerHook) },
	}
	return door.Answer(misuse)
}

// soonInterruptible is [interruptible] without the wait for the threads that take signals, which is
// a sixteenth of a hook's time. Until they are there a signal ends the process, as it does during its start.
func soonInterruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(cmd.Context())
	go func() {
		signalled, stop := interruptible(cmd)
		defer stop()
		select {
		case <-signalled.Done():
			cancel(context.Cause(signalled))
		case <-ctx.Done():
		}
	}()
	return ctx, func() { cancel(nil) }
}
