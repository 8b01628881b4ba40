package proxy

import (
	"context"
	"crypto/sha256"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A conversation is what one client and the server know of each other: a stdio
// connection, an HTTP session, or one caller's stateless requests.
type conversation struct {
	*core
	caller string
	remote *remote         // the core's, as this caller uses it
	ctx    context.Context // ends with the conversation
	end    context.CancelFunc

	// mu also guards the conversation's relays and their exchanges. It is never
	// held while writing to a peer or calling the Gate.
	mu       sync.Mutex
	relays   map[*relay]struct{} // those with open exchanges, or a stream of their own
	closed   *fault
	revision string // as agreed in the handshake
	elicits  bool   // the client said there that it can show a form
	agent    string // and what it is called

	exchanges, calls, held int // in flight; held is the size of the calls' arguments

	// The forwarded calls that result rules apply to, and the last of them to end.
	watched     map[*call]struct{}
	lastWatched *call
	declines    atomic.Int32 // see maxDeclines

	catalog   catalog
	rounds    []*round
	tasks     recent[string, *task]
	replays   recent[[sha256.Size]byte, []byte]
	questions map[string]*pending // by the key of our request's id
}

func (p *core) newConversation(caller string) *conversation {
	c := &conversation{core: p, caller: caller, remote: p.remoteFor(caller), relays: map[*relay]struct{}{}}
	c.ctx, c.end = context.WithCancel(context.Background())
	return c
}

// each calls visit for every open exchange. The caller holds c.mu.
func (c *conversation) each(visit func(*exchange)) {
	for r := range c.relays {
		for _, x := range r.open {
			visit(x)
		}
	}
}

// busy reports whether the client still waits for an answer that is sure to come.
func (c *conversation) busy() (busy bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.each(func(x *exchange) { busy = busy || x.method != methodListen && !x.cancelled && x.parked == nil })
	return busy
}

// close ends everything in flight, and tells the client why. Later requests get
// the same answer. status is recorded for the calls that had been forwarded.
func (c *conversation) close(why *fault, status recorder.Status) {
	c.mu.Lock()
	if c.closed != nil {
		c.mu.Unlock()
		return
	}
	c.closed = why
	rounds, tasks := c.rounds, c.tasks.clear()
	c.rounds = nil
	c.mu.Unlock()

	for _, r := range rounds {
		r.giveUp()
	}
	abandon(tasks)
	c.interrupt(why, status, func(*exchange) bool { return true })
	c.end()
}

// interrupt ends the exchanges that match.
func (c *conversation) interrupt(why *fault, status recorder.Status, match func(*exchange) bool) {
	var sent []*exchange
	c.mu.Lock()
	c.each(func(x *exchange) {
		if !match(x) {
			return
		}
		if x.sent {
			sent = append(sent, x)
			x.relay.remove(x, true)
		} else if x.stop != nil {
			x.stop(why) // its own goroutine answers
		}
	})
	c.mu.Unlock()
	// All are recorded before any is answered, as a client that does not read blocks that.
	for _, x := range sent {
		x.record(status)
	}
	for _, x := range sent {
		x.fail(why)
	}
}

// settle waits a little for the calls that are still being recorded.
func (c *conversation) settle() {
	waitFor(context.Background(), 3*time.Second, func() bool {
		c.mu.Lock()
		defer c.mu.Unlock()
		return c.calls == 0
	})
}

// waitFor polls until done reports true, ctx ends or limit has passed. It is for shutting down.
func waitFor(ctx context.Context, limit time.Duration, done func() bool) {
	deadline := time.Now().Add(limit)
	for gap := time.Millisecond; !done() && time.Now().Before(deadline) && pause.For(ctx, gap); {
		gap = min(2*gap, 50*time.Millisecond)
	}
}

// recent is a map that forgets its oldest entries, past 1024 of them or 64 MiB.
type recent[K comparable, V any] struct {
	entries map[K]sized[V]
	order   []K
	size    int
}

type sized[V any] struct {
	value V
	size  int
}

func (r *recent[K, V]) get(key K) (V, bool) {
	entry, ok := r.entries[key]
	return entry.value, ok
}

// put sets an entry, and returns those that it pushed out.
func (r *recent[K, V]) put(key K, value V, size int) (forgotten []V) {
	if r.entries == nil {
		r.entries = map[K]sized[V]{}
	}
	old, known := r.entries[key]
	if !known {
		r.order = append(r.order, key)
	}
	r.entries[key] = sized[V]{value, size}
	r.size += size - old.size
	for len(r.order) > 1024 || r.size > 64<<20 && len(r.order) > 1 {
		oldest := r.entries[r.order[0]]
		delete(r.entries, r.order[0])
		r.order, r.size, forgotten = r.order[1:], r.size-oldest.size, append(forgotten, oldest.value)
	}
	return forgotten
}

func (r *recent[K, V]) clear() (forgotten []V) {
	for _, key := range r.order {
		forgotten = append(forgotten, r.entries[key].value)
	}
	*r = recent[K, V]{}
	return forgotten
}
