package proxy

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	maxSessions = 10000
	// At a limit, a session that has been idle this long makes way for a new one.
	evictAfter = time.Minute
)

// A sessionKey has the id of a session or, for clients without one, their run.
type sessionKey struct{ caller, id, run string }

func keyOf(c Client) sessionKey {
	if c.Session != "" {
		return sessionKey{caller: c.Caller, id: c.Session}
	}
	return sessionKey{caller: c.Caller, run: c.Run}
}

// A session is a conversation over HTTP.
type session struct {
	*conversation
	client   Client
	onStream bool // it uses the 2024-11-05 transport
	box      mailbox
	ending   sync.Once

	linking sync.Mutex
	relay   *relay // nil until it is connected, and where requests pass through

	// Guarded by the Handler's lock.
	visits     int
	idleSince  time.Time
	reaper     *time.Timer
	hasProcess bool
}

func (h *Handler) all() []*session {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.sessions))
}

func (h *Handler) knows(c Client) bool {
	if c.Session == "" {
		return false
	}
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.sessions[keyOf(c)] != nil
}

// find returns the request's session, or nil. Release it after use.
func (v *visit) find() *session {
	v.endIfOutdated(v.from.client)
	v.mu.Lock()
	defer v.mu.Unlock()
	s := v.sessions[keyOf(v.from.client)]
	if s == nil || s.onStream != v.onStream || s.ctx.Err() != nil {
		return nil
	}
	s.visits++
	return s
}

// endIfOutdated ends a client's session if its process holds a credential that is no longer its caller's.
func (h *Handler) endIfOutdated(c Client) {
	h.mu.Lock()
	s := h.sessions[keyOf(c)]
	started := s != nil && s.hasProcess
	h.mu.Unlock()
	if !started || s.Server.EnvFor == nil {
		return
	}
	r := s.connected()
	if r == nil {
		return
	}
	own, err := s.Server.EnvFor(s.caller)
	if p, runs := r.link.(*process); runs && (err != nil || !slices.Equal(own, p.own)) {
		h.end(s, "this caller's credential for the server has changed")
	}
}

func (h *Handler) release(s *session) {
	h.mu.Lock()
	defer h.mu.Unlock()
	s.visits--
	s.idleSince = time.Now()
}

// open returns a client's session, which it starts if need be. Release it after
// use. If there is no room for one, it answers the request and returns nil.
func (v *visit) open(client Client, onStream bool) *session {
	v.endIfOutdated(client)
	s, problem := v.register(client, onStream, nil)
	if s == nil {
		v.unavailable(problem)
	}
	return s
}

// register is like open. A new session goes on with c, unless that is nil.
func (h *Handler) register(client Client, onStream bool, c *conversation) (s *session, problem string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	key := keyOf(client)
	if s = h.sessions[key]; s != nil && s.ctx.Err() == nil {
		s.visits++
		return s, ""
	}
	if h.draining.Err() != nil {
		return nil, shuttingDown
	}
	if len(h.sessions) >= maxSessions {
		idle := h.makeWay(client.Caller, maxSessions, func(*session) bool { return true })
		if idle == nil {
			return nil, fmt.Sprintf("There are %d sessions, which is the limit.", maxSessions)
		}
		go h.end(idle, "the session was idle")
	}
	if c == nil {
		c = h.core.newConversation(client.Caller)
	}
	s = &session{conversation: c, client: client, onStream: onStream, visits: 1}
	h.sessions[key] = s
	h.live.Add(1)
	s.reaper = time.AfterFunc(h.options.Idle, func() { h.reap(s) })
	context.AfterFunc(c.ctx, func() { h.end(s, "") }) // the server was lost
	return s, ""
}

// makeWay takes out a session for the sake of caller, if one may go: the one that has been idle
// longest, for a minute at least unless another caller has it and more than half of the limit.
// Only sessions that count towards that limit are eligible. It is called with h.mu held.
func (h *Handler) makeWay(caller string, limit int, eligible func(*session) bool) (found *session) {
	held := map[string]int{}
	for _, s := range h.sessions {
		if eligible(s) {
			held[s.caller]++
		}
	}
	for _, s := range h.sessions {
		idle := s.visits == 0 && time.Since(s.idleSince) >= evictAfter
		greedy := held[s.caller] > limit/2 && held[s.caller] > held[caller]+1
		if (idle || greedy) && eligible(s) &&
			(found == nil || s.idleSince.Before(found.idleSince)) && !s.busy() {
			found = s
		}
	}
	if found != nil {
		delete(h.sessions, keyOf(found.client))
	}
	return found
}

func (h *Handler) reap(s *session) {
	h.mu.Lock()
	left := h.options.Idle
	if s.visits == 0 {
		left -= time.Since(s.idleSince)
	}
	if left <= 0 {
		h.unlist(s)
	} else if s.ctx.Err() == nil {
		s.reaper.Reset(left)
	}
	h.mu.Unlock()
	if left <= 0 {
		h.end(s, "the session was idle")
	}
}

// unlist is called with h.mu held.
func (h *Handler) unlist(s *session) {
	if key := keyOf(s.client); h.sessions[key] == s {
		delete(h.sessions, key)
	}
	s.reaper.Stop()
}

// end ends a session, and returns when its server process has gone.
func (h *Handler) end(s *session, reason string) {
	s.ending.Do(func() {
		defer h.live.Done()
		h.mu.Lock()
		h.unlist(s)
		h.mu.Unlock()
		s.close(unavailable(reason), recorder.StatusUnknown)
		if r := s.connected(); r != nil {
			r.link.close(time.Second)
		}
		h.mu.Lock()
		if s.hasProcess {
			h.processes--
		}
		h.mu.Unlock()
		if s.settle(); h.options.Ended != nil {
			h.options.Ended(s.client)
		}
	})
}

func (s *session) connected() *relay {
	s.linking.Lock()
	defer s.linking.Unlock()
	return s.relay
}

// connect returns the session's relay, and links it to the server on first use.
// If that cannot be, it answers the request and returns nil.
func (v *visit) connect(s *session, scope scope) *relay {
	s.linking.Lock()
	defer s.linking.Unlock()
	if s.relay != nil {
		return s.relay
	}
	if s.ctx.Err() != nil {
		v.unavailable("The session has just ended.")
		return nil
	}
	r := &relay{conversation: s.conversation, scope: scope, home: &s.box}
	if s.remote != nil {
		r.dial()
	} else if v.reserveProcess(s) {
		r.startProcess(false)
	} else {
		v.unavailable(fmt.Sprintf("The limit of %d server processes is reached. End a session, or raise serve.max_processes in the config.", v.options.MaxProcesses))
		return nil
	}
	if s.relay = r; scope != manyClients {
		go r.announce(r.ctx, r.Gate(r.caller).Changed(), &s.box, nil)
	}
	return r
}

func (h *Handler) reserveProcess(s *session) bool {
	for {
		h.mu.Lock()
		if h.processes < h.options.MaxProcesses {
			h.processes++
			s.hasProcess = true
			h.mu.Unlock()
			return true
		}
		idle := h.makeWay(s.caller, h.options.MaxProcesses, func(s *session) bool { return s.hasProcess })
		h.mu.Unlock()
		if idle == nil {
			return false
		}
		h.end(idle, "the session was idle")
	}
}
