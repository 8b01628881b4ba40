package cli

import (
	"cmp"
	"context"
	"net"
	"net/url"
	"os"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/agent/wrapped"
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

func holdRun(ctx context.Context, s *host.Host, id, caller, server string) (*heldRun, error) {
	run, release, err := s.Join(ctx, id, caller, server)
	if err != nil {
		return nil, err
	}
	return &heldRun{run: run, release: release}, nil
}

// introduce gives the run the client's name as its agent, unless it has one.
func (h *heldRun) introduce(s *host.Host, c proxy.Client) {
	if c.Agent == "" {
		return
	}
	h.introduced.Do(func() {
		if state, err := s.Store().State(h.run.ID()); err != nil || state.Meta["agent"] == "" {
			// If the journal is down, the call that follows is denied and says so.
			_ = h.run.Record(&recorder.Record{Caller: c.Caller, Meta: &recorder.Meta{Values: map[string]string{"agent": c.Agent}}})
		}
	})
}

// servedRuns chooses the run of each call over HTTP, and keeps it open until
// the sessions that used it have ended.
type servedRuns struct {
	*host.Host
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

// named returns the run that the user, the client or its hook chose, or "".
func (r *servedRuns) named(c proxy.Client) string {
	hooked := wrapped.Claim(r.Store().Files(), c.ToolUseID) // always, as it is also the hook's receipt
	if id := r.Run; id != "" {
		return id
	}
	// A hook is not authenticated, so its word does not count for a caller who is.
	if hooked != "" && c.Run == "" && c.Caller == "" {
		return hooked
	}
	return ownedRun(c.Caller, cmp.Or(c.Run, c.Session))
}

// ownedRun keeps callers' runs apart, whatever ids they choose.
func ownedRun(caller, id string) string {
	if caller == "" || id == "" {
		return id
	}
	return url.QueryEscape(caller) + ":" + id
}

func (r *servedRuns) open(server string, c proxy.Client) (*enforce.Run, func(), error) {
	ctx, id, key := context.Background(), r.named(c), holderOf(server, c)
	r.mu.Lock()
	if id == "" {
		if r.unnamed[c.Caller] == "" {
			r.unnamed[c.Caller] = unnamedRun(r.Host, c.Caller, r.idle)
		}
		id = r.unnamed[c.Caller]
	}
	h := r.held[key][id]
	var stale []*heldRun
	if h == nil {
		var err error
		if h, err = holdRun(ctx, r.Host, id, c.Caller, server); err != nil {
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
	run, release, err := r.Join(ctx, id, c.Caller, server)
	r.mu.Unlock()

	for _, old := range stale {
		old.release()
	}
	if err == nil {
		h.introduce(r.Host, c)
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

// besideHooks holds a run until the session closes, and tells the client's hooks
// to leave a server's calls to this proxy on stdio. Each call then goes to the run
// that its hook names, which is another once the client has cleared or resumed its session.
func besideHooks(ctx context.Context, s *host.Host, id, server string) (runOf func(proxy.Client) (*enforce.Run, func(), error), withdraw func()) {
	ctx = context.WithoutCancel(ctx)
	var mu sync.Mutex
	var held *heldRun
	unannounce := func() {}
	hold := func() (_ *heldRun, err error) {
		mu.Lock()
		defer mu.Unlock()
		if held == nil {
			if held, err = holdRun(ctx, s, id, "", server); err == nil {
				unannounce = wrapped.Announce(s.Store().Files(), id, server, os.Args[1:])
			}
		}
		return held, err
	}
	_, _ = hold() // if the store is down, each call tries again, and is denied with the cause
	runOf = func(c proxy.Client) (*enforce.Run, func(), error) {
		held, err := hold()
		if err != nil {
			return nil, nil, err
		}
		if named := wrapped.Claim(s.Store().Files(), c.ToolUseID); named != "" && named != id && s.Run == "" {
			return s.Join(ctx, named, "", server)
		}
		held.introduce(s, c)
		return held.run, func() {}, nil
	}
	return runOf, func() {
		mu.Lock()
		defer mu.Unlock()
		unannounce()
	}
}

// servesHooks tells hooks to leave the calls of servers at an address to this proxy on HTTP.
func servesHooks(s *host.Host, address net.Addr) (withdraw func()) {
	return wrapped.AnnounceAddress(s.Store().Files(), address)
}
