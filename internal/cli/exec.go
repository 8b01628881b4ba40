package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"time"
	"unicode/utf8"

	"github.com/google/uuid"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The limits of a run's metadata, which each checkpoint repeats.
const (
	maxMetaKeys = 32
	maxMetaText = 1024
)

// taskFlags describe a task, for exec and for soak.
type taskFlags struct {
	spec, workspace, test string
	timeout               config.Duration
	rollback              config.RollbackWhen
	meta                  map[string]string
}

func addTaskFlags(cmd *cobra.Command) *taskFlags {
	f := &taskFlags{meta: map[string]string{}}
	cmd.Flags().StringVar(&f.spec, "spec", "", "a `FILE` that says what the task is")
	cmd.Flags().StringVar(&f.workspace, "workspace", "", "the project's `DIR`, for the diff and for rollback (default: the config's)")
	cmd.Flags().StringVar(&f.test, "test", "", "a shell `COMMAND` that runs after the agent, and decides the outcome")
	textFlag(cmd, &f.timeout, "timeout", "end the agent after this `TIME`, such as 30m; the tests get as long again")
	textFlag(cmd, &f.rollback, "rollback", "`WHEN` to restore the workspace: on-violation, on-request or off (default: the config's, or on-violation)")
	for _, name := range [][2]string{
		{"task", "the task's `NAME`"}, {"model", "the `NAME` of the agent's model"},
		{"split", "the data's `SPLIT`, such as test"}, {"attempt", "the `NUMBER` of this attempt at the task"},
	} {
		cmd.Flags().Var(setter{"string", func(text string) error { return f.note(name[0], text) }}, name[0], name[1])
	}
	cmd.Flags().Var(setter{"string", func(text string) error {
		key, value, found := strings.Cut(text, "=")
		if !found || key == "" {
			return errors.New("write it as KEY=VALUE")
		}
		return f.note(key, value)
	}}, "meta", "other metadata, as `KEY=VALUE`; can be repeated")
	return f
}

func (f *taskFlags) note(key, value string) error {
	if n, err := strconv.Atoi(value); key == "attempt" && (err != nil || n < 1) {
		return errors.New("an attempt is a whole number from 1")
	}
	if f.meta[key] = secrets.Mask(value); len(key+value) > maxMetaText || len(f.meta) > maxMetaKeys || !utf8.ValidString(key+value) {
		return fmt.Errorf("metadata is at most %d values, each of at most %d bytes of UTF-8", maxMetaKeys, maxMetaText)
	}
	return nil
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
	cmd.RunE = func(cmd *cobra.Command, args []string) (err error) {
		ctx, agentHasKeys, stop := untilSignal(cmd.Context())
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
		t, err := a.newTask(s, described, args)
		if err == nil {
			t.charter, err = s.NewCharter(ctx, t.config)
		}
		if err != nil {
			return err
		}
		t.agentHasKeys = agentHasKeys
		result, err := t.run(ctx, cmp.Or(s.Run, uuid.NewString()))
		if result == nil {
			return err
		}
		result.print(a.stderr)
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

// newTask checks the flags, and lays exec's defaults over the config.
func (a *app) newTask(s *host.Host, f *taskFlags, command []string) (t *task, err error) {
	cfg := *s.Config()
	t = &task{
		session: s, config: &cfg, command: command, test: f.test, timeout: time.Duration(f.timeout), meta: f.meta,
		stdin: a.stdin, stdout: a.stdout, stderr: a.stderr, agentHasKeys: &atomic.Bool{},
	}
	cfg.Record.Content = cmp.Or(cfg.Record.Content, content.Heads)
	cfg.Rollback.When = cmp.Or(f.rollback, cfg.Rollback.When)
	if cfg.Workspace = cmp.Or(f.workspace, cfg.Resolve(cfg.Workspace)); cfg.Workspace != "" || cfg.Rollback.Snapshots() {
		if cfg.Workspace, err = workspace.Resolve(cmp.Or(cfg.Workspace, "."), s.Store().Home()); err != nil {
			return nil, err
		}
		cfg.Rollback.When = cmp.Or(cfg.Rollback.When, config.RollbackOnViolation)
		if cwd, err := os.Getwd(); err != nil || !workspace.Holds(cfg.Workspace, cwd) {
			t.dir = cfg.Workspace
		}
	}
	// A path means what it meant where it was typed. One that is not there may be in the workspace.
	if program, err := exec.LookPath(command[0]); err == nil && t.dir != "" && program != filepath.Base(program) {
		if command[0], err = filepath.Abs(program); err != nil {
			return nil, err
		}
	}
	if f.spec != "" {
		if t.spec, err = textfile.Read(f.spec); err != nil {
			return nil, fmt.Errorf("reading --spec: %w", err)
		}
		t.hasSpec = true
	}
	return t, nil
}

// A signalled is why a context ended, if a signal did it.
type signalled syscall.Signal

func (s signalled) Error() string { return "interrupted (" + syscall.Signal(s).String() + ")" }

// untilSignal returns a context that a signal ends. Further signals are
// swallowed, so that the run is still sealed. While agentHasKeys is set, Ctrl-C
// and Ctrl-\ are for the agent alone, which gets them from the terminal.
func untilSignal(parent context.Context) (ctx context.Context, agentHasKeys *atomic.Bool, stop func()) {
	ctx, cancel := context.WithCancelCause(parent)
	agentHasKeys = &atomic.Bool{}
	signals := make(chan os.Signal, 8)
	for _, sig := range []os.Signal{os.Interrupt, syscall.SIGQUIT, syscall.SIGTERM, syscall.SIGHUP, syscall.SIGPIPE} {
		if !signal.Ignored(sig) { // as under nohup
			signal.Notify(signals, sig)
		}
	}
	go func() {
		for sig := range signals {
			typed := sig == os.Interrupt || sig == syscall.SIGQUIT
			if number, ok := sig.(syscall.Signal); ok && sig != syscall.SIGPIPE && (!typed || !agentHasKeys.Load()) {
				cancel(signalled(number))
			}
		}
	}()
	return ctx, agentHasKeys, func() { signal.Stop(signals); close(signals); cancel(nil) }
}
