// Package host owns what the doors of one process share: the config, the store,
// the gates and the runs. It needs no command line.
//
// [Open] reads the config and compiles its policy. For each call, a door asks
// [Host.ChooseRun] which run it belongs to, and [Host.Join] for that run, which
// decides it. [Host.Close] leaves the runs that remain.
//
// A run is judged by the process's own policy, which [Host.WatchPolicy] keeps
// current, unless an exec owns the run. Then that exec's charter holds.
package host

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/sandbox"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Options say how a process judges calls.
type Options struct {
	Process
	// Owner is the part that the process plays in its runs.
	Owner recorder.Owner
	// Rules are laid over the config's.
	Rules config.Rules
	// Run is the run that the user chose for every call, or empty. Under exec, it becomes exec's.
	Run        string
	Sandboxing Sandboxing
}

// A Host is a process that judges calls. It is safe for concurrent use.
type Host struct {
	Options
	config       *config.File // as it was at the start
	opened       time.Time    // just before that was read
	store        *recorder.Store
	exec         *charter.Link // nil unless this process runs under exec
	telemetry    *telemetry
	webhook      *webhook
	rollbacks    *rollbacks
	checkpoints  *checkpoints
	stopWatching func()
	box          atomic.Pointer[sandbox.Box] // the agent's sandbox, if it has one

	signIns signIns
	current atomic.Pointer[config.File] // as it was last reloaded; it changes under mu

	mu      sync.Mutex
	gates   map[config.Scope]*enforce.Gate // of current's policy
	runs    map[string]*hosted             // by id
	proxied map[string]bool                // the servers for which ListGates was called
	notes   []string                       // for the user of a hook
}

// Open loads the config and compiles the policy, so that a fault in either stops the start.
func Open(ctx context.Context, o Options) (*Host, error) {
	h := &Host{Options: o, opened: time.Now(), stopWatching: func() {}, gates: map[config.Scope]*enforce.Gate{}, runs: map[string]*hosted{}, proxied: map[string]bool{}}
	var err error
	if h.config, h.store, err = h.open(); err != nil {
		return nil, err
	}
	h.current.Store(h.config)
	if err := h.start(ctx); err != nil {
		return nil, errors.Join(err, h.Close())
	}
	return h, nil
}

func (h *Host) start(ctx context.Context) (err error) {
	if h.Run != "" {
		if err := recorder.CheckRunID(h.Run); err != nil {
			return err
		}
	}
	h.telemetry = h.startTelemetry()
	h.rollbacks = h.newRollbacks()
	h.checkpoints = &checkpoints{store: h.store, tell: h.tell, confine: h.confineGit}
	if h.webhook, err = h.startWebhook(); err != nil {
		return err
	}
	if h.exec != nil {
		return nil // its own policy does not count
	}
	for _, scope := range h.config.Scopes() {
		if _, err := h.scopeGate(ctx, scope); err != nil {
			return err
		}
	}
	return nil
}

// Close leaves every run, and releases all that the host holds.
func (h *Host) Close() error {
	h.stopWatching()
	err := h.leaveAll()
	h.mu.Lock() // a call that has outlasted the drain may still ask for a gate
	gates := slices.Collect(maps.Values(h.gates))
	h.mu.Unlock()
	for _, gate := range gates {
		gate.Close()
	}
	h.webhook.close()
	h.telemetry.close()
	return errors.Join(err, h.store.Close())
}

// StoreWorks reports whether the store can be written, and logs why if it cannot.
func (h *Host) StoreWorks(ctx context.Context) bool {
	ctx, cancel := context.WithTimeout(ctx, 3*time.Second)
	defer cancel()
	err := h.store.Ping(ctx)
	if err != nil {
		h.Log.Warn().Msgf("not ready, so calls are denied until the store works: %v", err)
	}
	return err == nil
}

// CurrentConfig returns the config as it was last reloaded.
func (h *Host) CurrentConfig() *config.File { return h.current.Load() }

// Config returns the config as it was at the start.
func (h *Host) Config() *config.File { return h.config }

// Store returns the store, which [Host.Close] closes.
func (h *Host) Store() *recorder.Store { return h.store }

// UnderExec reports whether the process runs under an exec, whose run and policy then hold.
func (h *Host) UnderExec() bool { return h.exec != nil }
