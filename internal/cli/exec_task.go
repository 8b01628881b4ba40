package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"path/filepath"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A task is an agent's command, with all that makes a whole run of it.
type task struct {
	session *host.Host
	config  *config.File // with a Workspace only if one is to be saved
	charter *charter.Charter
	command []string
	dir     string // where the agent starts, if not here
	env     []string
	spec    []byte
	hasSpec bool
	test    string
	timeout time.Duration
	meta    map[string]string
	// snapshots is the folder that keeps them, if not the state folder.
	snapshots string

	stdin          io.Reader
	stdout, stderr io.Writer
	agentHasKeys   *atomic.Bool
}

// An attempt is a task that is being run.
type attempt struct {
	*task
	*taskResult
	journal  *enforce.Run
	repo     *workspace.Repo
	snapshot *workspace.Snapshot
	from     recorder.Cursor // where its records start
}

// run runs the task as a run, and seals that. It has no result if the run could not begin.
func (t *task) run(ctx context.Context, id string) (result *taskResult, err error) {
	store := t.session.Store()
	unlock, err := store.Files().Lock(charter.LockName(id), false)
	if errors.Is(err, recorder.ErrBusy) {
		return nil, fmt.Errorf("another exec is running %q; choose another --run", id)
	} else if err != nil {
		return nil, err
	}
	defer unlock()
	a := &attempt{task: t, taskResult: newTaskResult(id)}
	if err := a.checkEarlier(); err != nil {
		return nil, err
	}
	if dir := t.config.Workspace; dir != "" {
		if a.repo, a.snapshot, err = t.session.Snapshot(ctx, cmp.Or(t.snapshots, store.Home()), dir, id, t.config.Rollback); err != nil {
			return nil, err
		}
	}
	defer func() { err = errors.Join(err, charter.Withdraw(store, id)) }()
	if err := t.charter.Lay(store, id); err != nil {
		return nil, err
	}
	var release func()
	if a.journal, release, err = t.session.Join(ctx, id, "", ""); err != nil {
		return nil, err
	}
	defer release()
	if err := a.begin(); err != nil {
		return nil, err
	}
	if fault := a.work(ctx); fault != nil {
		a.fail(kindIO, 2, fault.Error())
	}
	return a.taskResult, errors.Join(a.conclude(), store.Seal(id))
}

// checkEarlier lets a run that exists go on only if it is over, and not halted.
func (a *attempt) checkEarlier() error {
	state, err := a.session.Store().State(a.Run)
	switch {
	case errors.Is(err, recorder.ErrNoRun):
		return nil
	case err != nil:
		return err
	case state.Halt != nil:
		return fmt.Errorf("run %q exists and is halted; choose another --run, or `gatekeeper resume` it", a.Run)
	case !state.Sealed:
		return fmt.Errorf("run %q is still open; choose another --run, or `gatekeeper seal` it", a.Run)
	}
	for r, err := range a.session.Store().Records(a.Run, 0) {
		if err != nil {
			return err
		}
		a.from = r.Next
	}
	return nil
}

// begin opens the run.
func (a *attempt) begin() error {
	meta := map[string]string{}
	if a.config.Workspace != "" {
		meta["workspace"] = a.config.Workspace
	}
	if a.test != "" && a.level() != content.Hashes {
		meta["test_command"] = content.Cut(secrets.Mask(a.test), maxMetaText)
	}
	maps.Copy(meta, a.meta)
	for key, value := range meta {
		meta[key] = plain.Valid(value)
	}
	records := []*recorder.Record{{Meta: &recorder.Meta{Values: meta}}}
	if a.hasSpec {
		records = append(records, a.artifact("spec", content.ExcerptOf(a.spec)))
	}
	if a.snapshot != nil {
		records = append(records, workspace.SnapshotRecord(a.config.Workspace, a.snapshot))
	}
	return a.journal.Record(records...)
}

func (a *attempt) level() string { return string(a.config.Record.Content) }

// artifact keeps a document whole under heads too: a part of a diff or a log proves nothing.
func (a *attempt) artifact(kind string, text *content.Excerpt) *recorder.Record {
	return &recorder.Record{Artifact: &recorder.Artifact{Kind: kind, Content: text.Content(a.level() != content.Hashes)}}
}

// work runs the agent, records its diff, and then rolls back or tests.
func (a *attempt) work(ctx context.Context) error {
	if err := a.runAgent(ctx); err != nil || a.AgentExit == nil {
		return err
	}
	calm := context.WithoutCancel(ctx)
	if state, err := a.session.Store().State(a.Run); err != nil {
		return err
	} else if state.Halt != nil && a.HaltedBy == "" {
		a.HaltedBy = state.Halt.Rule
	}
	if a.HaltedBy != "" {
		// The agent's own proxies and hooks have ended with it. One on HTTP may be at work still.
		a.session.AwaitFlights(calm, a.session.Store(), a.Run, a.config.Rollback, "tcp")
	}
	var errs []error
	if a.snapshot != nil {
		diff := &content.Excerpt{}
		if err := a.repo.Diff(calm, a.snapshot, diff); err != nil {
			errs = append(errs, fmt.Errorf("taking the diff: %w", err))
		} else {
			errs = append(errs, a.journal.Record(a.artifact("diff", diff)))
		}
	}
	var err error
	if a.HaltedBy != "" && a.snapshot != nil {
		a.Rollback, err = workspace.RollBack(calm, a.session.Store(), a.Run, a.repo, a.snapshot, a.HaltedBy)
	} else if a.HaltedBy == "" && a.test != "" && a.Error == "" {
		err = a.runTests(ctx)
	}
	return errors.Join(append(errs, err)...)
}

// conclude works out the outcome, and records it.
func (a *attempt) conclude() error {
	if err := a.tally(a.session.Store(), a.from); err != nil {
		return err
	}
	a.decide(a.test != "")
	meta := map[string]string{}
	for name, code := range map[string]*int{"agent_exit": a.AgentExit, "test_exit": a.TestExit} {
		if code != nil {
			meta[name] = strconv.Itoa(*code) // so that the bundle holds them
		}
	}
	if state, err := a.session.Store().State(a.Run); err == nil && state.Meta["agent"] == "" {
		meta["agent"] = plain.Valid(filepath.Base(a.command[0]))
	}
	records := []*recorder.Record{{Meta: &recorder.Meta{Values: meta}}}
	if a.Outcome != "solved" {
		// It holds only what the journal does at any level of content.
		kept := content.ExcerptOf([]byte(a.postmortem())).Content(true)
		records = append(records, &recorder.Record{Artifact: &recorder.Artifact{Kind: "postmortem", Content: kept}})
	}
	return a.journal.Record(append(records, &recorder.Record{Outcome: &recorder.Outcome{Status: a.Outcome, AgentExit: a.AgentExit, TestExit: a.TestExit}})...)
}
