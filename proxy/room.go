package proxy

import (
	"context"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
)

// smallMessage is the size up to which a message needs no room, and so is never
// kept out by others. Its connection costs about as much.
const smallMessage = 64 << 10

// A room bounds the bytes that HTTP clients make us hold. When it is full,
// slow clients make way. An authenticated caller may fill only half of it.
type room struct {
	limit int
	grace time.Duration // for which a client may be slow before it has to make way

	mu       sync.Mutex
	used     int
	byCaller map[string]int
	claims   map[*claim]struct{}
	// overdrawn may pass the limit, or half-read messages could all wait for each other.
	overdrawn *claim
}

func newRoom(limit int, grace time.Duration) *room {
	return &room{limit: limit, grace: grace, byCaller: map[string]int{}, claims: map[*claim]struct{}{}}
}

// A claim is one message's part of a room. The room's lock guards it.
type claim struct {
	room   *room
	caller string
	size   int
	// interrupt is set while the message waits for its client, as it has since then.
	interrupt func()
	since     time.Time
	evicted   bool
}

// resize is called with the room's lock held.
func (c *claim) resize(size int) {
	r := c.room
	r.used += size - c.size
	r.byCaller[c.caller] += size - c.size
	c.size = size
	if size > 0 {
		r.claims[c] = struct{}{}
		return
	}
	delete(r.claims, c)
	if r.byCaller[c.caller] == 0 {
		delete(r.byCaller, c.caller)
	}
	if r.overdrawn == c {
		r.overdrawn = nil
	}
}

// grow raises the claim to size, and reports whether there was room, or room could be made.
func (c *claim) grow(size int) bool {
	r := c.room
	r.mu.Lock()
	defer r.mu.Unlock()
	for !c.evicted && size > c.size {
		more := size - c.size
		pastShare := c.caller != "" && r.byCaller[c.caller]+more > r.limit/2
		if r.overdrawn == c || !pastShare && r.used+more <= r.limit {
			c.resize(size)
			break
		}
		slowest := r.slowest(func(other *claim) bool { return !pastShare || other.caller == c.caller })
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
func (r *room) slowest(eligible func(*claim) bool) (found *claim) {
	now, most := time.Now(), -1.0
	for c := range r.claims {
		waited := now.Sub(c.since)
		if cost := waited.Seconds() * float64(c.size); c.interrupt != nil && waited >= r.grace && cost > most && eligible(c) {
			found, most = c, cost
		}
	}
	return found
}

// await is like grow, but waits for room until ctx ends.
func (c *claim) await(ctx context.Context, size int) bool {
	for !c.grow(size) {
		r := c.room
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

// waitsOn says that the message waits for its client from now, and how to end
// that wait; or with nil, that it no longer does. It reports false if the
// claim has had to make way.
func (c *claim) waitsOn(interrupt func()) bool {
	c.room.mu.Lock()
	defer c.room.mu.Unlock()
	c.interrupt, c.since = interrupt, time.Now()
	return !c.evicted
}

func (c *claim) release() {
	c.room.mu.Lock()
	defer c.room.mu.Unlock()
	c.resize(0)
}

// full reports whether a message of this size would find no room, even if every slow client made way.
func (r *room) full(size int) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	for c := range r.claims {
		if c.interrupt == nil {
			size += c.size
		}
	}
	return size > r.limit
}
