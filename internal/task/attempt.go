package task

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"path/filepath"
	"strconv"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// An attempt is a task that is being run.
type attempt struct {
	*Task
	*Result
	journal  *enforce.Run
	repo     *workspace.Repo
	snapshot *workspace.Snapshot
	from     recorder.Cursor // where its records start
	// begun opens the run, once, and no command runs before it has. Meanwhile a sandbox is set up.
	begun   func() error
	release func() // leaves the run
}

// Execute runs the task as a run, and seals that. It has no result if the run could not begin.
func (t *Task) Execute(ctx context.Context, id string) (result *Result, err error) {
	store := t.Host.Store()
	unlock, err := store.Files().Lock(charter.LockName(id), false)
	if errors.Is(err, recorder.ErrBusy) {
		return nil, fmt.Errorf("another exec is running %q; choose another --run", id)
	} else if err != nil {
		return nil, err
	}
	defer unlock()
	a := &attempt{Task: t, Result: newResult(id), release: func() {}}
	if err := a.checkEarlier(); err != nil {
		return nil, err
	}
	if dir := t.Config.Workspace; dir != "" {
		if a.repo, a.snapshot, err = t.Host.Snapshot(ctx, cmp.Or(t.Snapshots, store.Home()), dir, id, t.Config.Rollback); err != nil {
			return nil, err
		}
	}
	defer func() { err = errors.Join(err, charter.Withdraw(store, id)) }()
	defer func() { a.release() }()
	a.begun = sync.OnceValue(func() error { return a.begin(ctx) })
	fault := a.work(ctx)
	if err := a.begun(); err != nil {
		return nil, err
	}
	if fault != nil {
		a.fail(KindIO, 2, fault.Error())
	}
	return a.Result, errors.Join(a.conclude(), store.Seal(id))
}

// checkEarlier lets a run that exists go on only if it is over, and not halted.
func (a *attempt) checkEarlier() error {
	state, err := a.Host.Store().State(a.Run)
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
	for r, err := range a.Host.Store().Records(a.Run, 0) {
		if err != nil {
			return err
		}
		a.from = r.Next
	}
	return nil
}

// begin lays down the policy, and opens the run.
func (a *attempt) begin(ctx context.Context) error {
	if err := a.Charter.Lay(a.Host.Store(), a.Run); err != nil {
		return err
	}
	journal, release, err := a.Host.Join(ctx, a.Run, "", "")
	if err != nil {
		return err
	}
	a.journal, a.release = journal, release
	meta := project.Describe(a.Config.Workspace)
	if a.Config.Workspace != "" {
		meta["workspace"] = a.Config.Workspace
	}
	if a.Test != "" && a.level() != content.Hashes {
		meta["test_command"] = content.Cut(secrets.Mask(a.Test), maxMetaText)
	}
	maps.Copy(meta, a.Meta)
	for key, value := range meta {
		meta[key] = plain.Valid(value)
	}
	records := []*recorder.Record{{Meta: &recorder.Meta{Values: meta}}}
	if a.hasSpec {
		a.journal.Vouch(string(a.spec))
		records = append(records, a.artifact("spec", content.ExcerptOf(a.spec)))
	}
	if a.snapshot != nil {
		records = append(records, workspace.SnapshotRecord(a.Config.Workspace, a.snapshot))
	}
	return a.journal.Record(records...)
}

func (a *attempt) level() string { return string(a.Config.Record.Content) }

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
	if state, err := a.Host.Store().State(a.Run); err != nil {
		return err
	} else if state.Halt != nil && a.HaltedBy == "" {
		a.HaltedBy = state.Halt.Rule
	}
	if a.HaltedBy != "" {
		// The agent's own proxies and hooks have ended with it. One on HTTP may be at work still.
		a.Host.AwaitFlights(calm, a.Host.Store(), a.Run, a.Config.Rollback, "tcp")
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
		a.Rollback, err = workspace.RollBack(calm, a.Host.Store(), a.Run, a.repo, a.snapshot, a.HaltedBy)
	} else if a.HaltedBy == "" && a.Test != "" && a.Error == "" {
		err = a.runTests(ctx)
	}
	return errors.Join(append(errs, err)...)
}

// conclude works out the outcome, and records it.
func (a *attempt) conclude() error {
	if err := a.tally(a.Host.Store(), a.from); err != nil {
		return err
	}
	a.decide(a.Test != "")
	meta := map[string]string{}
	for name, code := range map[string]*int{"agent_exit": a.AgentExit, "test_exit": a.TestExit} {
		if code != nil {
			meta[name] = strconv.Itoa(*code) // so that the bundle holds them
		}
	}
	if state, err := a.Host.Store().State(a.Run); err == nil && state.Meta["agent"] == "" {
		meta["agent"] = plain.Valid(filepath.Base(a.Command[0]))
	}
	records := []*recorder.Record{{Meta: &recorder.Meta{Values: meta}}}
	if a.Outcome != "solved" {
		// It holds only what the journal does at any level of content.
		kept := content.ExcerptOf([]byte(a.postmortem())).Content(true)
		records = append(records, &recorder.Record{Artifact: &recorder.Artifact{Kind: "postmortem", Content: kept}})
	}
	return a.journal.Record(append(records, &recorder.Record{Outcome: &recorder.Outcome{Status: a.Outcome, AgentExit: a.AgentExit, TestExit: a.TestExit}})...)
}
