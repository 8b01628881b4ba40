// Package cli is the gatekeeper command. It joins the other packages, with one
// file for each command or group of commands. Start at [Main].
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/rs/zerolog"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An app is one invocation of the command.
type app struct {
	stdin          io.Reader
	stdout, stderr io.Writer
	log            zerolog.Logger

	configPath, keyFile string // flags of every command

	ownEnv []string // variables that the client meant no server to get
	envErr error    // why those that install saved are missing
}

// An exitError ends the command with a code. It prints nothing if err is nil.
type exitError struct {
	code int
	err  error
}

func (e *exitError) Error() string { return fmt.Sprint(e.err) }

func (e *exitError) Unwrap() error { return e.err }

// found is the error of a check that found something, which is exit code 1. Any other error is 2.
func found(err error) error { return &exitError{1, err} }

// Main runs the command and returns its exit code.
func Main(args []string, stdin io.Reader, stdout, stderr io.Writer) int {
	a := &app{stdin: stdin, stdout: stdout, stderr: stderr, log: newLogger(stderr)}
	root := a.bareRoot()
	if len(args) > 0 && args[0] == "hook" { // it starts twice for each call, and the other commands would be a tenth of its work
		root.AddCommand(a.hookCommand())
	} else {
		a.addCommands(root)
	}
	root.SetArgs(args)
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	a.addCompletion(root)
	refuseUnknownHelp(root)
	err := root.Execute()
	if err == nil {
		return 0
	}
	exit := &exitError{2, err}
	if errors.As(err, &exit); exit.err != nil {
		err = explainCommand(root, err)
		if errors.Is(err, recorder.ErrNoRun) {
			err = fmt.Errorf("%w; `gatekeeper runs` lists them, and the start of a generated id must have %d characters or more", err, evidence.MinPrefix)
		}
		fmt.Fprintln(stderr, "gatekeeper:", plain.Block(strings.TrimSpace(err.Error())))
	}
	return exit.code
}

func (a *app) bareRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "gatekeeper",
		Short: "Judge, record and trace an AI agent's tool calls",
		Long: "Gatekeeper stands between an AI agent and its tools. It judges each call, records it in a\n" +
			"signed journal, and traces it. Start with `gatekeeper demo`.\n\n" +
			"Exit codes: 0 fine, 1 a check found something, 2 an error of usage, config or I/O.",
		Version: version(), SilenceUsage: true, SilenceErrors: true, PersistentPreRun: a.restoreEnvironment,
	}
	root.SetFlagErrorFunc(explainFlag)
	root.PersistentFlags().StringVar(&a.configPath, "config", "", "the config `FILE` (default: GATEKEEPER_CONFIG, or the one in your config folder)")
	root.PersistentFlags().StringVar(&a.keyFile, "key-file", "", "a `FILE` with the bundle key as text (default: GATEKEEPER_HMAC_KEY, or the state folder's)")
	return root
}

func (a *app) addCommands(root *cobra.Command) {
	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title})
		for _, cmd := range commands {
			cmd.GroupID = title
			root.AddCommand(cmd)
		}
	}
	group("Every day:", a.installCommand(), a.doctorCommand(), a.undoCommand(), a.pendingCommand(), a.approveCommand(), a.denyCommand(),
		a.callsCommand(), a.consoleCommand())
	group("Set up a guard:", a.demoCommand(), a.policyCommand(), a.execCommand(), a.runCommand(), a.serveCommand(), a.hookCommand(),
		a.uninstallCommand(), a.loginCommand(), a.logoutCommand(), a.tokenCommand())
	group("Steer a run:", a.haltCommand(), a.resumeCommand(), a.grantsCommand(), a.revokeCommand(), a.diffCommand(), a.rollbackCommand())
	group("Read the evidence:", append(a.evidenceCommands(), a.runsCommand(), a.logCommand(), a.sealCommand(), a.verifyCommand(), a.otelCommand())...)
	root.AddCommand(a.versionCommand())
}

// newLogger writes lines for people, or JSON if GATEKEEPER_LOG_FORMAT says so.
func newLogger(stderr io.Writer) zerolog.Logger {
	level, err := zerolog.ParseLevel(strings.ToLower(os.Getenv("GATEKEEPER_LOG")))
	if err != nil || level == zerolog.NoLevel {
		level = zerolog.InfoLevel
	}
	if !strings.EqualFold(os.Getenv("GATEKEEPER_LOG_FORMAT"), "json") {
		stderr = zerolog.ConsoleWriter{
			Out: stderr, NoColor: true, TimeFormat: time.TimeOnly,
			FormatMessage: func(message any) string { return "gatekeeper: " + plain.Line(fmt.Sprint(message)) },
		}
	}
	return zerolog.New(zerolog.SyncWriter(stderr)).Level(level).With().Timestamp().Logger()
}

// interruptible returns a context that ends on SIGINT, SIGTERM or, unless under nohup, SIGHUP.
func interruptible(cmd *cobra.Command) (context.Context, context.CancelFunc) {
	signals := []os.Signal{os.Interrupt, syscall.SIGTERM}
	if !signal.Ignored(syscall.SIGHUP) {
		signals = append(signals, syscall.SIGHUP)
	}
	return signal.NotifyContext(cmd.Context(), signals...)
}

// withStore makes the RunE of a command that needs only the store.
func (a *app) withStore(run func(cmd *cobra.Command, store *recorder.Store, args []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		cfg, err := config.Load(a.configPath)
		if err != nil {
			if cfg = config.Salvage(a.configPath); cfg == nil {
				return err
			}
			a.log.Warn().Msgf("going on, as this command needs only the store, but the config does not load: %v", err)
		}
		store, err := a.process().StoreOf(cfg)
		if err != nil {
			return err
		}
		defer store.Close()
		return run(cmd, store, args)
	}
}

func (a *app) process() host.Process {
	return host.Process{
		ConfigPath: a.configPath, KeyFile: a.keyFile, Version: version(), Log: a.log,
		Outputs: []io.Writer{a.stdout, a.stderr}, EnvErr: a.envErr,
	}
}

// openStore reads the config, and opens the store that it names.
func (a *app) openStore() (*config.File, *recorder.Store, error) { return a.process().OpenStore() }
