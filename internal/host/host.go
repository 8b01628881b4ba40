// Package host owns a process's store, gates and runs, and reloads its policy. Start at [Open].
package host

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Options say how a process judges calls.
type Options struct {
	Process
	// Owner is the part that the process plays in its runs.
	Owner recorder.Owner
	// Rules are laid over the config's.
	Rules config.Rules
	// Run is the run that the user chose for every call, or empty.
	Run string
}

// A Host is a process that judges calls: its config, store, gates and runs.
type Host struct {
	Options
	// config is as it was at the start. Only the policy is reloaded.
	config    *config.File
	store     *recorder.Store
	telemetry *telemetry
	webhook   *webhook
	rollbacks *rollbacks
	exec      *charter.Link // nil unless this process runs under exec

	mu       sync.Mutex
	current  *config.File // the config that the gates were made from
	gates    map[config.Scope]*enforce.Gate
	governed map[string]*governor // by run, under exec
	runs     map[runKey]*joined
	entries  map[string]int // how many of runs have each id
	stop     func()         // ends the watch on the config
}

type runKey struct {
	id, caller, server string
	gate               *enforce.Gate
}

// A joined is a run that this process takes part in, for as long as it has users.
type joined struct {
	run      *enforce.Run
	users    int
	unfollow func()
}

// Open loads the config and compiles the policy, so that a fault in either stops the start.
func Open(ctx context.Context, o Options) (_ *Host, err error) {
	h := &Host{
		Options: o, stop: func() {},
		gates: map[config.Scope]*enforce.Gate{}, governed: map[string]*governor{}, runs: map[runKey]*joined{},
		entries: map[string]int{},
	}
	if h.config, h.store, err = h.open(); err != nil {
		return nil, err
	}
	h.current = h.config
	defer func() {
		if err != nil {
			err = errors.Join(err, h.Close())
		}
	}()
	if id := h.Run; id != "" {
		if err := recorder.CheckRunID(id); err != nil {
			return nil, err
		}
	}
	if h.telemetry, err = h.startTelemetry(h); err != nil {
		return nil, err
	}
	if h.webhook, err = h.startWebhook(); err != nil {
		return nil, err
	}
	h.rollbacks = h.newRollbacks()
	if h.exec != nil {
		return h, nil // its own policy does not count
	}
	for _, scope := range h.config.Scopes() {
		if _, err := h.gateOf(ctx, scope); err != nil {
			return nil, err
		}
	}
	return h, nil
}

func (h *Host) newGate(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
	return enforce.New(ctx, h.store, p, enforce.Events{
		Warn: func(message string) { h.Log.Warn().Msg(message) },
		Held: func(w enforce.Waiting) {
			h.Log.Info().Str("run", w.Run).Msgf("%s waits for an operator; see `gatekeeper pending`", w.Name())
			h.webhook.announce(w)
		},
		Prepare: h.rollbacks.prepare,
		Halted:  h.rollbacks.halted,
	})
}

// compile returns a new gate with a scope's policy under a config.
func (h *Host) compile(ctx context.Context, cfg *config.File, scope config.Scope) (*enforce.Gate, error) {
	p, err := h.Policy(cfg, scope)
	if err != nil {
		return nil, err
	}
	gate, err := h.newGate(ctx, p)
	if err != nil {
		return nil, cfg.Locate(err)
	}
	return gate, nil
}

// gateOf returns the gate of a scope. The caller holds h.mu, or is alone.
func (h *Host) gateOf(ctx context.Context, scope config.Scope) (*enforce.Gate, error) {
	if gate := h.gates[scope]; gate != nil {
		return gate, nil
	}
	gate, err := h.compile(ctx, h.current, scope)
	if err != nil {
		return nil, err
	}
	h.gates[scope] = gate
	return gate, nil
}

// Gate returns the gate that judges a caller's calls to a server in a run. The
// run may be empty. Under exec, its policy governs, whatever this command's own.
func (h *Host) Gate(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gateLocked(ctx, run, caller, server)
}

func (h *Host) gateLocked(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	if h.exec != nil {
		run = h.exec.Run
	}
	// An exec may have come or gone since. A run that is joined notices that itself.
	if _, known := h.governed[run]; run != "" && (!known || h.exec == nil && h.entries[run] == 0) {
		if err := h.findGovernor(run); err != nil {
			return nil, err
		}
	}
	if governor := h.governed[run]; governor != nil {
		return governor.gate(ctx, server)
	}
	scope := h.current.Scope(caller, server)
	gate, err := h.gateOf(ctx, scope)
	if err != nil || scope.Server == server || h.Owner != recorder.OwnerProxy {
		return gate, err
	}
	// A reload may give the server rules of its own, and its open runs and lists
	// stay with the gate that they have. So it gets its own now, with the same policy.
	if scope.Server = server; h.gates[scope] == nil {
		own, err := h.newGate(ctx, enforce.Policy{})
		if err != nil {
			return nil, err
		}
		own.Adopt(gate)
		h.gates[scope] = own
	}
	return h.gates[scope], nil
}

// Join takes part in a run until release is called. It is cheap while the run
// has another user here. The last release leaves the run, which may seal it.
func (h *Host) Join(ctx context.Context, id, caller, server string) (run *enforce.Run, release func(), err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	gate, err := h.gateLocked(ctx, id, caller, server)
	if err != nil {
		return nil, nil, err
	}
	key := runKey{id, caller, server, gate}
	j := h.runs[key]
	if j == nil {
		if j, err = h.enter(ctx, key); err != nil {
			return nil, nil, err
		}
	}
	j.users++
	return j.run, func() { h.release(key, j) }, nil
}

// enter joins a run. The caller holds h.mu.
func (h *Host) enter(ctx context.Context, key runKey) (*joined, error) {
	if h.Owner == recorder.OwnerHook && h.governed[key.id] == nil {
		if err := h.checkConfigStands(key.id); err != nil {
			return nil, err
		}
	}
	run, err := key.gate.Join(key.id, h.Owner)
	if err != nil {
		return nil, err
	}
	if h.Owner == recorder.OwnerProxy && h.exec == nil { // it may outlast one exec of the run, or wait for one
		run.ChooseGate(func() (*enforce.Gate, error) { return h.gateNow(context.WithoutCancel(ctx), key) })
	}
	j := &joined{run: run, unfollow: func() {}}
	if h.Owner != recorder.OwnerHook {
		j.unfollow = h.telemetry.follow(key.id)
	}
	h.runs[key] = j
	h.entries[key.id]++
	return j, nil
}

func (h *Host) release(key runKey, j *joined) {
	h.mu.Lock()
	j.users--
	last := j.users == 0 && h.runs[key] == j
	var governing *governor
	if last {
		delete(h.runs, key)
		h.entries[key.id]--
	}
	if last && h.entries[key.id] == 0 {
		governing = h.governed[key.id]
		delete(h.entries, key.id)
		delete(h.governed, key.id)
	}
	h.mu.Unlock()
	if !last {
		return
	}
	if err := h.leave(j); err != nil {
		h.Log.Error().Str("run", key.id).Msgf("leaving the run: %v", err)
	}
	if governing != nil {
		governing.Close()
	}
}

func (h *Host) leave(j *joined) error {
	defer j.unfollow()
	h.rollbacks.wait(j.run)
	return j.run.Close()
}

// Close leaves every run, and releases all that the session holds.
func (h *Host) Close() error {
	h.stop()
	h.mu.Lock()
	runs := h.runs
	h.runs = map[runKey]*joined{}
	h.mu.Unlock()
	var errs []error
	for _, j := range runs {
		errs = append(errs, h.leave(j))
	}
	for _, gate := range h.gates {
		gate.Close()
	}
	for _, governor := range h.governed {
		if governor != nil {
			governor.Close()
		}
	}
	h.webhook.close()
	h.telemetry.close()
	return errors.Join(append(errs, h.store.Close())...)
}

// StoreWorks logs why if it does not.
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
func (h *Host) CurrentConfig() *config.File {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.current
}

// Config returns the config as it was at the start.
func (h *Host) Config() *config.File { return h.config }

// Store returns the store, which [Host.Close] closes.
func (h *Host) Store() *recorder.Store { return h.store }

// UnderExec reports whether the process runs under an exec, whose run and policy then hold.
func (h *Host) UnderExec() bool { return h.exec != nil }

// Export sees to it that what has been written to a run is exported, without waiting for that.
func (h *Host) Export(run string) { h.telemetry.kick(run) }

// Traceparent returns what gives a forwarded call its trace context, or nil while export is off.
func (h *Host) Traceparent() func(task string, call *recorder.Record) string {
	return h.telemetry.traceparent()
}

// MetricsHandler returns the route for Prometheus, or nil.
func (h *Host) MetricsHandler() http.Handler { return h.telemetry.metricsHandler() }

// AwaitRollback returns when any restore that this process began for a run is over, and says what it did.
func (h *Host) AwaitRollback(run *enforce.Run) (report string) { return h.rollbacks.wait(run) }

// OwnGate returns the gate of the process's own policy, which an exec may overrule.
func (h *Host) OwnGate(ctx context.Context) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.gateOf(ctx, config.Scope{})
}
