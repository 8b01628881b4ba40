package mcp

import (
	"context"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/proxy"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A heldRun is a run that is kept open between calls.
type heldRun struct {
	run        *enforce.Run
	release    func()
	introduced sync.Once
	used       time.Time
}

func holdRun(ctx context.Context, h *host.Host, id, caller, server string) (*heldRun, error) {
	run, release, err := h.Join(ctx, id, caller, server)
	if err != nil {
		return nil, err
	}
	return &heldRun{run: run, release: release}, nil
}

// introduce gives the run the client's name as its agent, unless it has one. A local client has started this process, in its project.
func (r *heldRun) introduce(h *host.Host, c proxy.Client, local bool) {
	if c.Agent == "" {
		return
	}
	r.introduced.Do(func() {
		if state, err := h.Store().State(r.run.ID()); err != nil || state.Meta["agent"] == "" {
			values := map[string]string{}
			if local {
				values = project.Describe("")
			}
			values["agent"] = c.Agent
			// If the journal is down, the call that follows is denied and says so.
			_ = r.run.Record(&recorder.Record{Caller: c.Caller, Meta: &recorder.Meta{Values: values}})
		}
	})
}

// servedRuns keeps the run of each call over HTTP open until the sessions
// that used it have ended.
type servedRuns struct {
	host *host.Host
	idle time.Duration

	mu      sync.Mutex
	held    map[holder]map[string]*heldRun // by run id
	unnamed map[string]string              // the run of each caller's clients that name none
}

// A holder is a session with one server or, without a session, a caller's run.
type holder struct{ server, caller, session, run string }

func holderOf(server string, c proxy.Client) holder {
	if c.Session != "" {
		return holder{server: server, caller: c.Caller, session: c.Session}
	}
	return holder{server: server, caller: c.Caller, run: c.Run}
}

// open returns the run of one call.
func (r *servedRuns) open(server string, c proxy.Client) (*enforce.Run, func(), error) {
	ctx, key := context.Background(), holderOf(server, c)
	id := r.host.ChooseRun(host.Claim{Caller: c.Caller, Run: c.Run, ToolUseID: c.ToolUseID, Session: c.Session})
	r.mu.Lock()
	if id == "" {
		if r.unnamed[c.Caller] == "" {
			r.unnamed[c.Caller] = r.host.UnnamedRun(c.Caller, r.idle)
		}
		id = r.unnamed[c.Caller]
	}
	h := r.held[key][id]
	var stale []*heldRun
	if h == nil {
		var err error
		if h, err = holdRun(ctx, r.host, id, c.Caller, server); err != nil {
			r.mu.Unlock()
			return nil, nil, err
		}
		if r.held[key] == nil {
			r.held[key] = map[string]*heldRun{}
		}
		// A holder that is never idle may go through many runs.
		for other, old := range r.held[key] {
			if time.Since(old.used) > r.idle {
				stale = append(stale, old)
				delete(r.held[key], other)
			}
		}
		r.held[key][id] = h
	}
	h.used = time.Now()
	run, release, err := r.host.Join(ctx, id, c.Caller, server)
	r.mu.Unlock()

	for _, old := range stale {
		old.release()
	}
	if err == nil {
		h.introduce(r.host, c, false)
	}
	return run, release, err
}

// ended lets go of a session's runs. One that nobody else has open is sealed.
func (r *servedRuns) ended(server string, c proxy.Client) {
	key := holderOf(server, c)
	r.mu.Lock()
	runs := r.held[key]
	delete(r.held, key)
	if id := r.unnamed[c.Caller]; runs[id] != nil {
		delete(r.unnamed, c.Caller)
		for _, others := range r.held {
			if others[id] != nil {
				r.unnamed[c.Caller] = id
			}
		}
	}
	r.mu.Unlock()
	for _, h := range runs {
		h.release()
	}
}
