package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/door/hook"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// hookMemory is how many bytes a hook uses before it collects garbage.
const hookMemory = 256 << 20

func (a *app) hookCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "claude",
		Short: "Judge or record one hook event of Claude Code, given on stdin",
		Long: "`gatekeeper install claude` has Claude Code run this around each tool call. Before a tool runs, any\n" +
			"failure blocks it, with exit code 2. After a tool has run, a failure withholds its result.\n" +
			"On other events a failure is only a warning.",
	}
	flags := addPolicyFlags(cmd)
	addMarkerFlag(cmd)
	cmd.SetFlagErrorFunc(func(cmd *cobra.Command, err error) error {
		return a.hook(cmd, flags, fmt.Errorf("%w; see `%s --help`", err, cmd.CommandPath()))
	})
	cmd.RunE = func(cmd *cobra.Command, args []string) error { return a.hook(cmd, flags, needArgs()(cmd, args)) }
	parent := parentCommand("hook", "Guard an agent's built-in tools, as its hook", cmd)
	// Help with exit code 0 would let every tool run.
	dispatch := parent.RunE
	parent.RunE = func(cmd *cobra.Command, args []string) error {
		if len(args) == 0 {
			return errors.New("the client is missing; usage: gatekeeper hook claude")
		}
		return dispatch(cmd, args)
	}
	return parent
}

// hook answers one event. misuse is what is wrong with the command line, if anything.
func (a *app) hook(cmd *cobra.Command, flags *policyFlags, misuse error) error {
	if f, ok := a.stdin.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		return errors.Join(misuse, errors.New("a hook reads its event on stdin; `gatekeeper install claude` sets that up"))
	}
	// The process is short and small. Its one collection would cost more than the decision does.
	debug.SetMemoryLimit(hookMemory)
	debug.SetGCPercent(-1)
	event := &hook.Event{} // which gates, until it is known not to
	err := func() (err error) {
		defer func() {
			if fault := recover(); fault != nil {
				err = fmt.Errorf("internal error: %v", fault)
			}
		}()
		event, err = hook.Read(a.stdin)
		if err = errors.Join(misuse, err); err != nil || event.Ignored() {
			return err
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return a.handleEvent(ctx, flags, event)
	}()
	if err == nil {
		return nil
	} else if event.Gates() {
		return fmt.Errorf("the call is blocked, as it cannot be judged: %w\nDo not retry it; tell the user. `gatekeeper doctor` checks the set-up", err)
	}
	// The exit code is 0: any other could drop the user's prompt, or keep the agent from stopping.
	warning := "gatekeeper: " + plain.Block(strings.TrimSpace(err.Error()))
	fmt.Fprintln(a.stderr, warning)
	if !errors.Is(err, errAfterReply) {
		reply := hook.Reply{Warning: warning}
		if !errors.Is(err, errAfterJudging) {
			reply = event.Unjudged(warning)
		}
		_ = reply.Write(a.stdout) // stderr has it too
	}
	return nil
}

// errAfterReply marks a failure that must not add to stdout: the client would read neither reply.
var errAfterReply = errors.New("after replying")

// errAfterJudging marks a failure that is no reason to withhold a result.
var errAfterJudging = errors.New("after judging")

func (a *app) handleEvent(ctx context.Context, flags *policyFlags, event *hook.Event) error {
	// The hook starts wherever the agent has gone, which must decide neither the workspace nor which config is read.
	if project := os.Getenv("CLAUDE_PROJECT_DIR"); project != "" {
		if err := os.Chdir(project); err != nil {
			return fmt.Errorf("entering CLAUDE_PROJECT_DIR: %w", err)
		}
	}
	s, err := a.openHost(ctx, flags, recorder.OwnerHook)
	if err != nil {
		return err
	}
	// A panic skips the close, which could wait for ever on a lock that the panic has left held.
	replied, err := answer(ctx, s, event, a.stdout)
	closing := s.Close()
	if closing != nil && replied {
		return fmt.Errorf("%w: %w", errAfterReply, closing)
	} else if closing != nil && err == nil {
		return fmt.Errorf("%w: %w", errAfterJudging, closing)
	}
	return errors.Join(err, closing)
}

// answer judges or records an event, and reports whether it has written to stdout.
func answer(ctx context.Context, s *host.Host, event *hook.Event, stdout io.Writer) (replied bool, err error) {
	id := s.ChooseRun(host.Claim{Session: event.Session})
	if id == "" {
		return false, errors.New("the event has no session_id, and no --run is given")
	}
	h := hook.Handler{
		Store:   s.Store(),
		Proxies: wrapped.Proxies{Files: s.Store().Files(), Run: id, Session: event.Session, Declared: s.Config().Hook.Wrapped},
		Origin:  recorder.Origin{Traceparent: os.Getenv("TRACEPARENT"), Tracestate: os.Getenv("TRACESTATE")},
	}
	if h.Run, _, err = s.Join(ctx, id, "", event.Server); err != nil { // until the session closes
		return false, err
	}
	if h.Gate, err = s.Gate(ctx, id, "", event.Server); err != nil {
		return false, err
	}
	defer s.Export(id)
	reply, err := h.Handle(ctx, event)
	if err != nil {
		return false, err
	}
	reply = reply.Noting(s.AwaitRollback(h.Run))
	return !reply.Empty(), reply.Write(stdout)
}
