package host

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"sync"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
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
	governed := h.runs[run] != nil && h.runs[run].governor != nil
	if h.exec != nil || governed || !h.CurrentConfig().Rollback.Snapshots() {
		return nil
	}
	return h.CurrentConfig()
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
	return store.Files().Edit(recorder.RunFile(run.ID(), state.SnapshotPart), func(saved []byte) ([]byte, error) {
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

// AwaitRollback returns when any restore that this process began for a run is over, and says what it did.
func (h *Host) AwaitRollback(run *enforce.Run) (report string) {
	r := h.rollbacks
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
