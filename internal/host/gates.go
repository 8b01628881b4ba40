package host

import (
	"context"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
)

// Gate returns the gate that judges a caller's calls to a server in a run. The run may be empty.
func (h *Host) Gate(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if run == "" && h.exec == nil {
		return h.configuredGate(ctx, caller, server)
	}
	r, err := h.find(run)
	if err != nil {
		return nil, err
	}
	return h.gateIn(ctx, r, caller, server)
}

// OwnGate returns the gate of the process's own policy, which an exec may overrule.
func (h *Host) OwnGate(ctx context.Context) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.scopeGate(ctx, config.Scope{})
}

// ListGates returns what gives each caller the gate that filters a server's tools,
// and says whether calls need their definitions. run is empty if it varies.
func (h *Host) ListGates(ctx context.Context, run, server string) (func(caller string) *enforce.Gate, error) {
	ctx = context.WithoutCancel(ctx)
	h.mu.Lock()
	h.proxied[server] = true
	h.mu.Unlock()
	first, err := h.Gate(ctx, run, "", server)
	// Only the store can tell whether an exec governs the run. Most agents never
	// restart a server, so one that is down must not stop the start.
	if err != nil && h.exec == nil && !h.StoreWorks(ctx) {
		first, err = h.Gate(ctx, "", "", server)
	}
	if err != nil {
		return nil, err
	}
	look := h.Gate
	if h.exec == nil && h.Run != "" { // an exec may take the run over by that name
		look = h.gateNow
	}
	return func(caller string) *enforce.Gate {
		gate, err := look(ctx, run, caller, server)
		if err != nil {
			return first // it only filters lists: the same error denies this caller's calls
		}
		return gate
	}, nil
}

// gateNow is [Host.Gate], after a fresh look for the run's exec.
func (h *Host) gateNow(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	r, err := h.refresh(run)
	if err != nil {
		return nil, err
	}
	return h.gateIn(ctx, r, caller, server)
}

// gateIn chooses between the policy of a run's exec and our own. The caller holds h.mu.
func (h *Host) gateIn(ctx context.Context, r *hosted, caller, server string) (*enforce.Gate, error) {
	if r.governor != nil {
		return r.governor.gate(ctx, server)
	}
	return h.configuredGate(ctx, caller, server)
}

// configuredGate returns the config's gate for a caller and a server. The caller holds h.mu.
func (h *Host) configuredGate(ctx context.Context, caller, server string) (*enforce.Gate, error) {
	scope := h.scopeOf(caller, server)
	gate, err := h.scopeGate(ctx, scope)
	if err != nil || !h.proxied[server] {
		return gate, err
	}
	// Open runs and lists stay with the gate that they have, and a reload may give
	// the server rules of its own. So behind a proxy, no two servers share a gate.
	// Other servers get none of their own: callers of the API can name any number.
	scope.Server = server
	if h.gates[scope] == nil {
		h.gates[scope] = gate.Clone()
	}
	return h.gates[scope], nil
}

// scopeGate compiles a scope's policy when it is first needed. The caller holds h.mu, or is alone.
func (h *Host) scopeGate(ctx context.Context, scope config.Scope) (*enforce.Gate, error) {
	if gate := h.gates[scope]; gate != nil {
		return gate, nil
	}
	gate, err := h.compile(ctx, h.CurrentConfig(), scope)
	if err != nil {
		return nil, err
	}
	h.gates[scope] = gate
	return gate, nil
}

// newGate is where the host hears of what a gate does, whoever's policy that has.
func (h *Host) newGate(ctx context.Context, p enforce.Policy) (*enforce.Gate, error) {
	return enforce.New(ctx, h.store, p, enforce.Events{
		Warn: func(message string) { h.Log.Warn().Msg(message) },
		Held: func(w enforce.Waiting) {
			h.Log.Info().Str("run", w.Run).Msgf("%s waits for an operator; see `gatekeeper pending`", w.Name())
			h.webhook.announce(w)
		},
		Groups:      h.GroupsOf,
		Prepare:     h.rollbacks.prepare,
		Halted:      h.rollbacks.halted,
		Checkpoints: h.checkpoints,
		Root:        h.root,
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
