package host

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/workspace"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const defaultFlightWait = 30 * time.Second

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
