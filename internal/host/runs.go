package host

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A hosted is what the host keeps of one run. The host's lock guards it.
type hosted struct {
	id       string
	governor *governor // nil unless an exec owns the run
	members  map[seat]*member
}

// A seat tells apart those who take part in one run.
type seat struct {
	caller, server string
	gate           *enforce.Gate
}

// A member takes part in a run, for as long as it has users.
type member struct {
	seat
	run      *enforce.Run
	users    int
	unfollow func() // ends the export of the run
}

// Join takes part in a run until release is called. It is cheap while the run
// has another user here. The last release leaves the run, which may seal it.
func (h *Host) Join(ctx context.Context, id, caller, server string) (run *enforce.Run, release func(), err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	r, err := h.find(id)
	if err != nil {
		return nil, nil, err
	}
	gate, err := h.gateIn(ctx, r, caller, server)
	if err != nil {
		return nil, nil, err
	}
	at := seat{caller, server, gate}
	m := r.members[at]
	if m == nil {
		if m, err = h.enter(ctx, r, at); err != nil {
			return nil, nil, err
		}
	}
	m.users++
	return m.run, func() { h.release(r, m) }, nil
}

// find returns a run, which under exec is always exec's. The caller holds h.mu.
func (h *Host) find(id string) (*hosted, error) {
	if h.exec != nil {
		id = h.exec.Run
	}
	// An exec may come or go, unless it is our own. A run's members notice that themselves.
	if r := h.runs[id]; r != nil && (h.exec != nil || len(r.members) > 0) {
		return r, nil
	}
	return h.refresh(id)
}

// refresh returns a run, after asking the store whether an exec owns it. The caller holds h.mu.
func (h *Host) refresh(id string) (*hosted, error) {
	now, err := h.readGovernor(id)
	if err != nil {
		return nil, err
	}
	r := h.runs[id]
	if r == nil {
		r = &hosted{id: id, members: map[seat]*member{}}
		h.runs[id] = r
	}
	if !r.governor.same(now) {
		r.governor.close()
		r.governor = now
	}
	return r, nil
}

// enter adds a member to a run. The caller holds h.mu.
func (h *Host) enter(ctx context.Context, r *hosted, at seat) (*member, error) {
	if h.Owner == recorder.OwnerHook && r.governor == nil {
		if err := h.checkConfigStands(r.id); err != nil {
			return nil, err
		}
	}
	run, err := at.gate.Join(r.id, h.Owner)
	if err != nil {
		return nil, err
	}
	if h.Owner == recorder.OwnerProxy && h.exec == nil { // it may outlast one exec of the run, or wait for one
		ctx := context.WithoutCancel(ctx)
		run.ChooseGate(func() (*enforce.Gate, error) { return h.gateNow(ctx, r.id, at.caller, at.server) })
	}
	m := &member{seat: at, run: run, unfollow: h.telemetry.follow(r.id)}
	r.members[at] = m
	return m, nil
}

// release counts one user less. A member's last user leaves the run, and the run's last member has it forgotten.
func (h *Host) release(r *hosted, m *member) {
	h.mu.Lock()
	m.users--
	if m.users > 0 || r.members[m.seat] != m { // Close may have left for it
		h.mu.Unlock()
		return
	}
	delete(r.members, m.seat)
	if len(r.members) == 0 {
		delete(h.runs, r.id)
		defer r.governor.close() // after the run
	}
	h.mu.Unlock()
	if err := h.leave(m); err != nil {
		h.Log.Error().Str("run", r.id).Msgf("leaving the run: %v", err)
	}
}

func (h *Host) leave(m *member) error {
	defer h.retainLater()
	defer m.unfollow()
	h.AwaitRollback(m.run)
	return m.run.Close()
}

func (h *Host) leaveAll() error {
	var members []*member
	var governors []*governor
	h.mu.Lock()
	for _, r := range h.runs {
		members = slices.AppendSeq(members, maps.Values(r.members))
		governors = append(governors, r.governor)
		clear(r.members)
	}
	h.mu.Unlock()
	var errs []error
	for _, m := range members {
		errs = append(errs, h.leave(m))
	}
	for _, g := range governors {
		g.close()
	}
	return errors.Join(errs...)
}

// eachJoined calls do with each member's run, which is not left meanwhile.
func (h *Host) eachJoined(do func(*enforce.Run)) {
	held := map[*member]*hosted{}
	h.mu.Lock()
	for _, r := range h.runs {
		for _, m := range r.members {
			m.users++
			held[m] = r
		}
	}
	h.mu.Unlock()
	for m, r := range held {
		do(m.run)
		h.release(r, m)
	}
}
