package host

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/rego"
)

// NewCharter fixes the policy of a config and the host's rules, with any further packs.
func (h *Host) NewCharter(ctx context.Context, cfg *config.File, packs ...rego.Source) (*charter.Charter, error) {
	c := charter.New()
	for _, scope := range cfg.Scopes() {
		if scope.Caller != "" || scope.Groups != "" {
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
		p.Approval.Elicit = p.Approval.Elicit && !h.Sandboxing.All // nothing in a sandbox can vouch for a person's yes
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
	gates map[string]*enforce.Gate // by server
}

// readGovernor returns the governor of a run, or nil if no exec owns it.
func (h *Host) readGovernor(run string) (*governor, error) {
	c, data, err := charter.Read(h.store, run)
	if errors.Is(err, charter.ErrNone) && h.exec == nil {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return &governor{c, data, h, map[string]*enforce.Gate{}}, nil
}

// gate returns the gate of a server. The caller holds the host's lock.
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
	if gate, err = g.withRequired(ctx, gate, g.Policies[server].Policy); err != nil {
		return nil, err
	}
	g.gates[server] = gate
	return gate, nil
}

// withRequired replaces a charter's gate if our own config requires what its policy lacks: exec may have had another config.
func (g *governor) withRequired(ctx context.Context, gate *enforce.Gate, p enforce.Policy) (*enforce.Gate, error) {
	cfg := g.host.CurrentConfig()
	if g.host.exec != nil && cfg.Path() == g.host.exec.Config { // the charter has it, as it was when the run began
		return gate, nil
	}
	required, err := cfg.RequiredLayers()
	required = slices.DeleteFunc(required, func(l enforce.Layer) bool {
		return slices.ContainsFunc(p.Layers, func(have enforce.Layer) bool { return sameJSON(have, l) })
	})
	if err == nil && len(required) == 0 {
		return gate, nil
	}
	gate.Close()
	if err != nil {
		return nil, err
	}
	p.Layers = slices.Concat(p.Layers, required)
	p.Protect = slices.Concat(p.Protect, policyFiles(cfg, p))
	return g.host.newGate(ctx, p)
}

// sameJSON compares layers as a charter stores them.
func sameJSON(a, b enforce.Layer) bool {
	x, errX := json.Marshal(a)
	y, errY := json.Marshal(b)
	return errX == nil && errY == nil && bytes.Equal(x, y)
}

// same reports whether two governors have one charter. Either may be nil.
func (g *governor) same(other *governor) bool {
	if g == nil || other == nil {
		return g == other
	}
	return bytes.Equal(g.text, other.text)
}

func (g *governor) close() {
	if g == nil {
		return
	}
	for _, gate := range g.gates {
		gate.Close()
	}
}
