package host

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	defaultFlightWait = 30 * time.Second
	// savedFile holds the number of the part that has a snapshot, so that a hook need not search the journal.
	savedFile = "snapshot-part"
)

// rollbacks snapshots and restores workspaces, where the config asks for it. Under exec, that does both.
type rollbacks struct {
	host *Host

	mu      sync.Mutex
	running map[string]*restoring // by run
}

// A restoring is a rollback that a violation has set off.
type restoring struct {
	done   chan struct{}
	report string // what it did, once done is closed
}

func (h *Host) newRollbacks() *rollbacks {
	return &rollbacks{host: h, running: map[string]*restoring{}}
}

// settings returns the config, or nil if a run's workspace is not this process's to save.
func (r *rollbacks) settings(run string) *config.File {
	h := r.host
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.exec != nil || h.governed[run] != nil || !h.current.Rollback.Snapshots() {
		return nil
	}
	return h.current
}

// prepare runs before a process admits its first call of a run. Each part gets
// its own snapshot, so that a run resumed next week does not undo the week's work.
func (r *rollbacks) prepare(ctx context.Context, run *enforce.Run) error {
	cfg, store := r.settings(run.ID()), r.host.store
	if cfg == nil {
		return nil
	}
	if err := run.Record(); err != nil { // opens the part
		return err
	}
	// Other processes wait here, so that no call runs while the files are read.
	return store.Files().Edit(recorder.RunFile(run.ID(), savedFile), func(saved []byte) ([]byte, error) {
		state, err := store.State(run.ID())
		if err != nil || state.Owner == recorder.OwnerExec || string(saved) == strconv.Itoa(state.Part) {
			return nil, err
		}
		dir, err := workspace.Resolve(cmp.Or(cfg.Resolve(cfg.Workspace), "."), store.Home())
		if err != nil {
			return nil, fmt.Errorf("the config asks for rollback, but %w", err)
		}
		_, snapshot, err := r.host.Snapshot(ctx, store.Home(), dir, run.ID(), cfg.Rollback)
		if err != nil {
			return nil, err
		}
		return []byte(strconv.Itoa(state.Part)), run.Record(workspace.SnapshotRecord(dir, snapshot))
	})
}

// halted is told that a violation has halted a run.
func (r *rollbacks) halted(run *enforce.Run, rule string) {
	this := &restoring{done: make(chan struct{})}
	r.mu.Lock()
	earlier := r.running[run.ID()]
	r.running[run.ID()] = this
	r.mu.Unlock()
	go func() {
		defer close(this.done)
		if earlier != nil {
			<-earlier.done
		}
		result, err := r.restore(context.Background(), run.ID(), rule)
		switch {
		case result != nil:
			this.report = result.Summary(err)
			r.host.Log.Warn().Str("run", run.ID()).Msg(this.report)
		case err != nil:
			this.report = fmt.Sprintf("The workspace was NOT restored: %v; `gatekeeper rollback %s` tries again.", err, plain.Line(run.ID()))
			r.host.Log.Error().Str("run", run.ID()).Msg(this.report)
		}
	}()
}

// restore returns nil and no error if the restore is exec's to make.
func (r *rollbacks) restore(ctx context.Context, run, rule string) (*workspace.Restored, error) {
	h := r.host
	if state, err := h.store.State(run); err != nil || state.Owner == recorder.OwnerExec {
		return nil, err
	}
	history, err := workspace.ReadHistory(h.store, run)
	if err != nil {
		return nil, err
	}
	h.AwaitFlights(ctx, h.store, run, h.config.Rollback, "")
	repo, err := h.OpenRepo(h.store.Home(), history.Workspace, run)
	if err != nil {
		return nil, err
	}
	snapshot, err := repo.Load(ctx, history.Snapshot)
	if err != nil {
		return nil, err
	}
	return workspace.RollBack(ctx, h.store, run, repo, snapshot, rule)
}

// wait returns when any restore that this process began for a run is over, and says what it did.
func (r *rollbacks) wait(run *enforce.Run) (report string) {
	r.mu.Lock()
	last := r.running[run.ID()]
	r.mu.Unlock()
	if last == nil {
		return ""
	}
	<-last.done
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.running[run.ID()] == last {
		delete(r.running, run.ID())
	}
	return last.report
}

// AwaitFlights waits for a run's calls in flight, or only those of one transport, for as long as the config allows.
func (p Process) AwaitFlights(ctx context.Context, store *recorder.Store, run string, settings config.Rollback, transport string) {
	limit := time.Duration(*cmp.Or(settings.Wait, new(config.Duration(defaultFlightWait))))
	for deadline := time.Now().Add(limit); ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
		state, err := store.State(run)
		if err != nil || state.Sealed { // the restore reports a store that is down
			return
		}
		flights := slices.DeleteFunc(state.Flights, func(f recorder.Flight) bool { return transport != "" && f.Transport != transport })
		if len(flights) == 0 {
			return
		} else if time.Now().After(deadline) {
			p.Log.Warn().Str("run", run).Msgf("restoring although the call to %s has not ended after %v; what it writes later stays", flights[0].Name, limit)
			return
		}
	}
}

// OpenRepo opens a run's snapshots. A log that we are redirected to is spared, as a restore would cut it off.
func (p Process) OpenRepo(home, dir, run string) (*workspace.Repo, error) {
	repo, err := workspace.Open(home, dir, run)
	for _, w := range p.Outputs {
		if f, ok := w.(*os.File); ok && err == nil {
			if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
				repo.Spare(info)
			}
		}
	}
	return repo, err
}

// Snapshot saves a workspace, and warns of what it could not read.
func (p Process) Snapshot(ctx context.Context, home, dir, run string, settings config.Rollback) (*workspace.Repo, *workspace.Snapshot, error) {
	repo, err := p.OpenRepo(home, dir, run)
	if err != nil {
		return nil, nil, err
	}
	snapshot, err := repo.Take(ctx, workspace.Options{Include: settings.Include, Exclude: settings.Exclude})
	if err != nil {
		return nil, nil, fmt.Errorf("saving the workspace: %w", cmp.Or(context.Cause(ctx), err))
	}
	if unread := snapshot.Unread(); len(unread) > 0 {
		p.Log.Warn().Msgf("a rollback will not cover what cannot be read: %s", plain.Some(unread))
	}
	return repo, snapshot, nil
}
