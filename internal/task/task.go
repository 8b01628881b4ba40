// Package task runs an agent's command as one run: it saves the workspace, lays down the
// policy, supervises the agent, tests its work and records the outcome. Start at [New].
package task

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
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

// Options are what a user says of a task. Each may be zero.
type Options struct {
	Spec      string          // a file that says what the task is
	Workspace string          // by default the config's
	Test      string          // a shell command that decides the outcome
	Timeout   config.Duration // for the agent, and again for the tests
	Rollback  config.RollbackWhen

	meta map[string]string
}

// Note adds a value to the metadata, with its secrets masked.
func (o *Options) Note(key, value string) error {
	if n, err := strconv.Atoi(value); key == "attempt" && (err != nil || n < 1) {
		return errors.New("an attempt is a whole number from 1")
	}
	if o.meta == nil {
		o.meta = map[string]string{}
	}
	o.meta[key] = secrets.Mask(value)
	if len(key+value) > maxMetaText || len(o.meta) > maxMetaKeys || !utf8.ValidString(key+value) {
		return fmt.Errorf("metadata is at most %d values, each of at most %d bytes of UTF-8", maxMetaKeys, maxMetaText)
	}
	return nil
}

// A Task is an agent's command, with all that makes a whole run of it.
// Before [Task.Execute], the caller sets Charter and the streams.
type Task struct {
	Host    *host.Host
	Config  *config.File // with a Workspace only if one is to be saved
	Charter *charter.Charter
	Command []string
	Dir     string   // where the agent starts, if not here
	Env     []string // beside what the config passes on
	Test    string
	Meta    map[string]string
	// Snapshots is the folder that keeps them, if not the state folder.
	Snapshots string

	Stdin          io.Reader
	Stdout, Stderr io.Writer
	// AgentHasKeys is set while the agent reads a terminal. See [UntilSignal].
	AgentHasKeys *atomic.Bool

	spec    []byte
	hasSpec bool
	timeout time.Duration
}

// New checks the options, and lays exec's defaults over the host's config.
func New(h *host.Host, o Options, command []string) (t *Task, err error) {
	cfg := *h.Config()
	t = &Task{
		Host: h, Config: &cfg, Command: command, Test: o.Test, Meta: map[string]string{}, AgentHasKeys: &atomic.Bool{},
		timeout: time.Duration(o.Timeout),
	}
	maps.Copy(t.Meta, o.meta)
	cfg.Record.Content = cmp.Or(cfg.Record.Content, content.Heads)
	cfg.Rollback.When = cmp.Or(o.Rollback, cfg.Rollback.When)
	if cfg.Workspace = cmp.Or(o.Workspace, cfg.Resolve(cfg.Workspace)); cfg.Workspace != "" || cfg.Rollback.Snapshots() {
		if cfg.Workspace, err = workspace.Resolve(cmp.Or(cfg.Workspace, "."), h.Store().Home()); err != nil {
			return nil, err
		}
		cfg.Rollback.When = cmp.Or(cfg.Rollback.When, config.RollbackOnViolation)
		if cwd, err := os.Getwd(); err != nil || !workspace.Holds(cfg.Workspace, cwd) {
			t.Dir = cfg.Workspace
		}
	}
	// A path means what it meant where it was typed. One that is not there may be in the workspace.
	if program, err := exec.LookPath(command[0]); err == nil && t.Dir != "" && program != filepath.Base(program) {
		if command[0], err = filepath.Abs(program); err != nil {
			return nil, err
		}
	}
	if o.Spec != "" {
		if t.spec, err = textfile.Read(o.Spec); err != nil {
			return nil, fmt.Errorf("reading --spec: %w", err)
		}
		t.hasSpec = true
	}
	return t, nil
}

// Seal seals a run that no exec is running.
func Seal(store *recorder.Store, run string) error {
	if _, err := store.State(run); errors.Is(err, recorder.ErrNoRun) {
		return err
	}
	unlock, err := charter.KeepExecOut(store, run)
	if err != nil {
		return err
	}
	defer unlock()
	if err := store.Seal(run); err != nil {
		return err
	}
	// An exec that was killed leaves its policy, which must not govern the run's next part.
	return charter.Withdraw(store, run)
}
