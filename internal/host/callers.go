package host

import (
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/auth"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/state/members"
)

// saveGroupsEvery bounds how long the store keeps what another replica saw last.
const saveGroupsEvery = time.Minute

// signIns has what each caller's latest token says. It has a lock of its own, as gates read it.
type signIns struct {
	mu     sync.Mutex
	latest map[string]signIn
}

type signIn struct {
	auth.Identity
	saved time.Time // when its groups were written to the store
}

func (s *signIns) get(caller string) signIn {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.latest[caller]
}

func (s *signIns) put(in signIn) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.latest == nil {
		s.latest = map[string]signIn{}
	}
	s.latest[in.Name] = in
}

// SignedIn takes note of a caller whom an issuer has just vouched for. Its calls are judged
// by this token's groups from now on, and the store tells consoles of them.
func (h *Host) SignedIn(id auth.Identity) {
	last := h.signIns.get(id.Name)
	next := signIn{id, last.saved}
	if !slices.Equal(last.Groups, id.Groups) || time.Since(last.saved) > saveGroupsEvery {
		next.saved = time.Now()
		if err := members.Save(h.store, id.Name, id.Groups); err != nil { // its calls are denied too, and say why
			next.saved = time.Time{}
		}
	}
	h.signIns.put(next)
}

// TokenOf returns the latest token that an issuer gave a caller, or "".
func (h *Host) TokenOf(caller string) string { return h.signIns.get(caller).Token }

// GroupsOf returns a caller's groups, sorted.
func (h *Host) GroupsOf(caller string) []string {
	return h.CurrentConfig().GroupsOf(caller, h.signIns.get(caller).Groups)
}

// Admits reports whether a caller may use a server.
func (h *Host) Admits(caller, server string) bool {
	return h.CurrentConfig().Admits(server, h.GroupsOf(caller))
}

// scopeOf returns the scope of a caller's calls to a server.
func (h *Host) scopeOf(caller, server string) config.Scope {
	return h.CurrentConfig().Scope(caller, server, h.signIns.get(caller).Groups...)
}
