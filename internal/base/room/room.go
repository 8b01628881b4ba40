// Package room bounds the memory that large messages of HTTP clients take.
package room

import (
	"context"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
)

// Small is the size up to which a message needs no room, and so is never
// kept out by others. Its connection costs about as much.
const Small = 64 << 10

// A Room bounds the bytes that HTTP clients make us hold. When it is full,
// slow clients make way. An authenticated caller may fill only half of it.
type Room struct {
	limit int
	grace time.Duration // for which a client may be slow before it has to make way

	mu       sync.Mutex
	used     int
	byCaller map[string]int
	claims   map[*Claim]struct{}
	// overdrawn may pass the limit, or half-read messages could all wait for each other.
	overdrawn *Claim
}

// New returns a Room of limit bytes, in which a client may be slow for grace before it has to make way.
func New(limit int, grace time.Duration) *Room {
	return &Room{limit: limit, grace: grace, byCaller: map[string]int{}, claims: map[*Claim]struct{}{}}
}

// A Claim is one message's part of a room. The room's lock guards it.
type Claim struct {
	Room   *Room
	Caller string // empty if it is not authenticated
	size   int
	// interrupt is set while the message waits for its client, as it has since then.
	interrupt func()
	since     time.Time
	evicted   bool
}

// Limit returns how many bytes the room holds.
func (r *Room) Limit() int { return r.limit }

// resize is called with the room's lock held.
func (c *Claim) resize(size int) {
	r := c.Room
	r.used += size - c.size
	r.byCaller[c.Caller] += size - c.size
	c.size = size
	if size > 0 {
		r.claims[c] = struct{}{}
		return
	}
	delete(r.claims, c)
	if r.byCaller[c.Caller] == 0 {
		delete(r.byCaller, c.Caller)
	}
	if r.overdrawn == c {
		r.overdrawn = nil
	}
}

// grow raises the claim to size, and reports whether there was room, or room could be made.
func (c *Claim) grow(size int) bool {
	r := c.Room
	r.mu.Lock()
	defer r.mu.Unlock()
	for !c.evicted && size > c.size {
		more := size - c.size
		pastShare := c.Caller != "" && r.byCaller[c.Caller]+more > r.limit/2
		if r.overdrawn == c || !pastShare && r.used+more <= r.limit {
			c.resize(size)
			break
		}
		slowest := r.slowest(func(other *Claim) bool { return !pastShare || other.Caller == c.Caller })
		if slowest == nil || slowest == c {
			return false
		}
		slowest.evicted = true
		slowest.resize(0)
		slowest.interrupt()
	}
	return !c.evicted
}

// slowest returns the claim that has kept the most bytes waiting for the longest, or nil.
func (r *Room) slowest(eligible func(*Claim) bool) (found *Claim) {
	now, most := time.Now(), -1.0
	for c := range r.claims {
		waited := now.Sub(c.since)
		if cost := waited.Seconds() * float64(c.size); c.interrupt != nil && waited >= r.grace && cost > most && eligible(c) {
			found, most = c, cost
		}
	}
	return found
}

// Await is like grow, but waits for room until ctx ends.
func (c *Claim) Await(ctx context.Context, size int) bool {
	for !c.grow(size) {
		r := c.Room
		r.mu.Lock()
		evicted, first := c.evicted, r.overdrawn == nil
		if first && !evicted {
			r.overdrawn = c
			c.resize(size)
		}
		r.mu.Unlock()
		if evicted || !first && !pause.For(ctx, 10*time.Millisecond) {
			return false
		}
	}
	return true
}

// WaitsOn says that the message waits for its client from now, and how to end
// that wait; or with nil, that it no longer does. It reports false if the
// claim has had to make way.
func (c *Claim) WaitsOn(interrupt func()) bool {
	c.Room.mu.Lock()
	defer c.Room.mu.Unlock()
	c.interrupt, c.since = interrupt, time.Now()
	return !c.evicted
}

// Release gives the room back.
func (c *Claim) Release() {
	c.Room.mu.Lock()
	defer c.Room.mu.Unlock()
	c.resize(0)
}

// Full reports whether a message of this size would find no room, even if every slow client made way.
func (r *Room) Full(size int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.claims {
		if c.interrupt == nil {
			size += c.size
		}
	}
	return size > r.limit
}
