package auth

import (
	"crypto/sha256"
	"net/http"
	"net/netip"
	"strconv"
	"sync"
	"time"
)

const (
	freeFailures = 10              // in a row, from one address
	failureGap   = 6 * time.Second // then it earns one more each time this has passed
	unguessable  = 32              // bytes of a token
	maxTracked   = 4096            // addresses, and as many short tokens
)

// A Limiter bounds the rate of failed sign-ins from each address. Its zero value is
// ready, and it is safe for concurrent use.
//
// Clients on loopback or behind a proxy share an address, so one that is over its
// limit is not shut out. It only cannot try a token that is short enough to guess,
// unless that token has signed in before.
type Limiter struct {
	mu     sync.Mutex
	clear  map[netip.Prefix]time.Time // when each address's failures will have lapsed
	proven map[[sha256.Size]byte]bool
}

// Try calls check, which reports whether a request's token is right, unless the limit
// forbids it. If wait is positive, refuse the request with [TooMany].
func (l *Limiter) Try(r *http.Request, token string, check func() bool) (wait time.Duration) {
	from, short := network(r), len(token) < unguessable
	if short {
		if wait := l.barred(from, token); wait > 0 {
			return wait
		}
	}
	right := check()
	if right && !short {
		return 0
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if right {
		l.proven = put(l.proven, sha256.Sum256([]byte(token)), true)
		return 0
	}
	if wait := l.wait(from); wait > 0 {
		return wait
	}
	owed := max(time.Until(l.clear[from]), 0)
	l.clear = put(l.clear, from, time.Now().Add(owed+failureGap))
	return 0
}

// TooMany answers a request that a [Limiter] has told to wait.
func TooMany(w http.ResponseWriter, wait time.Duration) {
	seconds := strconv.Itoa(int((wait + time.Second - 1) / time.Second))
	w.Header().Set("Retry-After", seconds)
	http.Error(w, "Gatekeeper: too many wrong tokens came from this address; check the token, and try again in "+seconds+" s.", http.StatusTooManyRequests)
}

func (l *Limiter) barred(from netip.Prefix, token string) time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.proven[sha256.Sum256([]byte(token))] {
		return 0
	}
	return l.wait(from)
}

// wait returns how long until an address may fail again. The caller holds l.mu.
func (l *Limiter) wait(from netip.Prefix) time.Duration {
	return max(time.Until(l.clear[from]), 0) - (freeFailures-1)*failureGap
}

// network stands for who sent a request. One IPv6 host may have a whole /64.
// Headers such as X-Forwarded-For are not read, as the sender chooses them.
func network(r *http.Request) netip.Prefix {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // all peers without an address count as one
	address := peer.Addr().Unmap()
	prefix, _ := address.Prefix(min(address.BitLen(), 64))
	return prefix
}

// put sets a key. In a full map it forgets another at random, which no client can aim at.
func put[K comparable, V any](m map[K]V, key K, value V) map[K]V {
	if m == nil {
		m = map[K]V{}
	}
	if _, held := m[key]; !held && len(m) >= maxTracked {
		for other := range m {
			delete(m, other)
			break
		}
	}
	m[key] = value
	return m
}
