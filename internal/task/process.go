package task

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"syscall"
	"time"

	"golang.org/x/term"

	"github.com/gatekeeper/gatekeeper/internal/base/supervise"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
)

// The exit codes that shells and timeout(1) use.
const (
	exitTimeout       = 124
	exitNotExecutable = 126
	exitNotFound      = 127
	exitSignal        = 128
)

// runAgent runs the agent until it exits, runs out of time, or a violation halts the run.
func (a *attempt) runAgent(ctx context.Context) error {
	cmd := exec.Command(a.Command[0], a.Command[1:]...)
	cmd.Dir, cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = a.Dir, a.Stdin, a.Stdout, a.Stderr, time.Second
	cmd.Env = append(a.environ(a.Dir), "GATEKEEPER_RUN="+a.Run)
	if !a.Host.Sandboxing.All { // a sandbox gets no link to the store
		link, err := a.link()
		if err != nil {
			return err
		}
		socket, withdraw, err := charter.Offer(link)
		if err != nil {
			return err
		}
		defer withdraw()
		cmd.Env = append(cmd.Env, "GATEKEEPER_HOME="+link.Home, charter.Variable+"="+socket)
	}
	if f, ok := a.Stdin.(*os.File); ok && term.IsTerminal(int(f.Fd())) {
		a.AgentHasKeys.Store(true)
		defer a.AgentHasKeys.Store(false)
		if before, err := term.GetState(int(f.Fd())); err == nil {
			defer func() { // an agent that was ended may have left the terminal raw
				if now, err := term.GetState(int(f.Fd())); err == nil && *now != *before {
					_ = term.Restore(int(f.Fd()), before)
				}
			}()
		}
	}
	watch, halt := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer halt(nil)
	watching.Go(func() { halt(a.awaitHalt(watch)) })
	a.AgentExit = a.supervise(watch, cmd, "the agent")
	return nil
}

// A violated is the rule whose violation halted a run.
type violated string

func (v violated) Error() string { return "a violation of " + string(v) + " halted the run" }

// awaitHalt returns why the agent must end. An operator's halt is no reason, as it may be lifted.
func (a *attempt) awaitHalt(ctx context.Context) error {
	if err := a.begun(); err != nil {
		return err
	}
	for from := a.from; ctx.Err() == nil; {
		for r, err := range a.Host.Store().Follow(ctx, a.Run, from) {
			if err != nil {
				break // calls are denied while the store is down
			}
			if from = r.Next; r.Halt != nil && r.Halt.Rule != "" {
				return violated(r.Halt.Rule)
			}
		}
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
	return nil
}

// supervise runs a command, ends all that it leaves, and returns its exit code, or nil if it did not start.
func (a *attempt) supervise(ctx context.Context, cmd *exec.Cmd, what string) *int {
	if a.timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, a.timeout, errTimeout)
		defer cancel()
	}
	var code *int
	var cause error
	if cause = context.Cause(ctx); cause == nil {
		process, tidy, err := a.start(ctx, cmd)
		if err != nil {
			a.fail(KindStart, 2, fmt.Sprintf("%s could not be started: %v", what, err))
			return nil
		}
		select {
		case <-process.Exited():
		case <-ctx.Done():
			cause = context.Cause(ctx)
		}
		process.Stop()
		if err := tidy(); err != nil {
			a.fail(KindIO, 2, fmt.Sprintf("the sandbox of %s was ended: %v", what, err))
		}
		if code = new(process.Code()); cause == nil && *code == exitSignal+int(syscall.SIGINT) {
			cause = signalled(syscall.SIGINT) // from the terminal, which told it first
		}
	}
	if rule, ok := errors.AsType[violated](cause); ok {
		a.HaltedBy = string(rule)
	} else if sig, ok := errors.AsType[signalled](cause); ok {
		a.fail(KindInterrupted, sig.exitCode(), fmt.Sprintf("%s was %v", what, cause))
	} else if errors.Is(cause, errTimeout) {
		a.fail(KindTimeout, exitTimeout, fmt.Sprintf("%s ran out of time after %v", what, a.timeout))
	} else if cause != nil {
		a.fail(KindBudget, exitTimeout, fmt.Sprintf("%s was ended: %v", what, cause))
	}
	return code
}

var errTimeout = errors.New("out of time")

// link returns what the agent's proxies and hooks need from us.
func (a *attempt) link() (charter.Link, error) {
	link := charter.Link{
		Run: a.Run, Home: a.Host.Store().Home(), SyncEach: a.Config.Record.SyncEach(), Config: a.Config.Path(), Secrets: map[string]string{},
	}
	passed := a.Config.Environ()
	for _, entry := range os.Environ() {
		name, value, _ := strings.Cut(entry, "=")
		if upper := strings.ToUpper(name); !slices.Contains(passed, entry) && !strings.HasPrefix(upper, "GATEKEEPER_") && !strings.HasPrefix(upper, "OTEL_") {
			link.Secrets[name] = value
		}
	}
	var err error
	link.Store, err = a.Config.Store.Expand()
	return link, err
}

// environ returns the environment of a command that starts in dir. It holds no key.
func (a *attempt) environ(dir string) []string {
	env := append(a.Config.Environ(), a.Env...)
	for _, name := range []string{"GATEKEEPER_LOG", "GATEKEEPER_LOG_FORMAT"} {
		if value, set := os.LookupEnv(name); set {
			env = append(env, name+"="+value)
		}
	}
	if dir != "" {
		env = append(env, "PWD="+dir)
	}
	return env
}

// runTests runs the test command in the workspace, and records what it prints.
func (a *attempt) runTests(ctx context.Context) error {
	from, to, err := os.Pipe()
	if err != nil {
		return err
	}
	defer from.Close()
	log, copied := &content.Excerpt{}, make(chan struct{})
	go func() {
		defer close(copied)
		if _, err := io.Copy(io.MultiWriter(log, a.Stderr), from); err != nil {
			_, _ = io.Copy(log, from) // nobody reads what we show
		}
	}()
	cmd := supervise.Shell(a.Test)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = a.Config.Workspace, a.environ(a.Config.Workspace), to, to
	a.TestExit = a.supervise(ctx, cmd, "the test command")
	to.Close()
	select {
	case <-copied:
	case <-time.After(30 * time.Second): // a process that got away holds the pipe
		from.Close()
		<-copied
	}
	if a.TestExit == nil {
		return nil
	}
	if code := *a.TestExit; code == exitNotFound || code == exitNotExecutable {
		a.fail(KindStart, 2, fmt.Sprintf("the shell could not run the test command (exit code %d); check --test", code))
	}
	return a.journal.Record(a.artifact("test_log", log))
}
