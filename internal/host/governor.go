package host

import (
	"bytes"
	"context"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/rego"
)

// NewCharter fixes the policy of a config and this command's flags, with any further packs.
func (h *Host) NewCharter(ctx context.Context, cfg *config.File, packs ...rego.Source) (*charter.Charter, error) {
	c := charter.New()
	for _, scope := range cfg.Scopes() {
		if scope.Caller != "" {
			continue
		}
		p, err := h.Policy(cfg, scope)
		if err == nil && p.Workspace == "" {
			p.Workspace, err = os.Getwd() // ours, not that of each proxy
		}
		if err != nil {
			return nil, err
		}
		for _, pack := range packs {
			if !slices.ContainsFunc(p.Packs, func(have rego.Source) bool { return strings.EqualFold(have.Ref, pack.Ref) }) {
				p.Packs = append(p.Packs, pack)
				p.Protect = append(p.Protect, policyFiles(cfg, p)...)
			}
		}
		p.Protect = append(p.Protect, charter.Dir())
		gate, err := h.newGate(ctx, p)
		if err != nil {
			return nil, cfg.Locate(err)
		}
		c.Policies[scope.Server] = charter.Pinned{Digest: gate.Policy().Digest, Policy: p}
		gate.Close()
	}
	return c, nil
}

// A governor judges the calls of a run that exec owns.
type governor struct {
	*charter.Charter
	text  []byte // the charter as it is stored
	host  *Host
	gates map[string]*enforce.Gate
}

// governing returns the governor of a run, or nil if no exec owns it.
func (h *Host) governing(run string) (*governor, error) {
	c, data, err := charter.Read(h.store, run)
	if errors.Is(err, charter.ErrNone) && h.exec == nil {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &governor{c, data, h, map[string]*enforce.Gate{}}, nil
}

// findGovernor brings h.governed up to date for a run. The caller holds h.mu.
func (h *Host) findGovernor(run string) error {
	now, err := h.governing(run)
	if err != nil {
		return err
	}
	if before := h.governed[run]; before != nil {
		if now != nil && bytes.Equal(now.text, before.text) {
			return nil
		}
		before.Close()
	}
	h.governed[run] = now
	return nil
}

// gateNow returns the gate of a joined run, after a fresh look for its exec.
func (h *Host) gateNow(ctx context.Context, key runKey) (*enforce.Gate, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if err := h.findGovernor(key.id); err != nil {
		return nil, err
	}
	return h.gateLocked(ctx, key.id, key.caller, key.server)
}

// gate returns the gate of a server. The caller holds the session's lock.
func (g *governor) gate(ctx context.Context, server string) (*enforce.Gate, error) {
	if _, own := g.Policies[server]; !own {
		server = ""
	}
	if gate := g.gates[server]; gate != nil {
		return gate, nil
	}
	gate, err := g.host.newGate(ctx, g.Policies[server].Policy)
	if err != nil {
		return nil, err
	}
	if gate.Policy().Digest != g.Policies[server].Digest {
		gate.Close()
		return nil, errors.New("a pack has changed since exec began the run, or exec is another release of Gatekeeper; put the pack back, or start again")
	}
	g.gates[server] = gate
	return gate, nil
}

// Close closes the gates.
func (g *governor) Close() {
	for _, gate := range g.gates {
		gate.Close()
	}
}

// ListGate returns the gate that filters a server's tools, and says whether calls need their definitions.
func (h *Host) ListGate(ctx context.Context, run, caller, server string) (*enforce.Gate, error) {
	if h.AwaitsExec() {
		return h.gateNow(ctx, runKey{id: run, caller: caller, server: server})
	}
	return h.Gate(ctx, run, caller, server)
}

// AwaitsExec reports whether this process's run has a name by which an exec may take it over.
func (h *Host) AwaitsExec() bool { return h.exec == nil && h.Run != "" }
