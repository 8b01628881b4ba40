package pgstore

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

const (
	channel      = "gatekeeper"
	pollInterval = time.Second          // a waiter looks anyway, as a notification can be lost
	gather       = 5 * time.Millisecond // between notifications of one process
)

// A news tells waiters in all processes that a run has grown, with LISTEN and
// NOTIFY. It notifies after the commit, and for many at once: a NOTIFY inside
// each would make all commits of the database take turns.
type news struct {
	store *Store
	poll  time.Duration

	mu        sync.Mutex
	grown     map[string]bool // not told yet; nil unless the sender runs
	listening bool
	watchers  map[chan struct{}]string
}

func (n *news) tell(run string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.grown == nil {
		n.grown = map[string]bool{}
		n.store.background.Go(n.send)
	}
	n.grown[store.FolderOf(run)] = true
}

// send runs until nothing is left to tell, also when the store is closing.
func (n *news) send() {
	for {
		n.mu.Lock()
		runs := slices.Collect(maps.Keys(n.grown))
		if clear(n.grown); len(runs) == 0 {
			n.grown = nil
			n.mu.Unlock()
			return
		}
		n.mu.Unlock()
		_ = n.store.exec(`SELECT pg_notify($1, run) FROM unnest($2::text[]) AS run`, channel, runs) // waiters poll as well
		n.store.pause(gather)
	}
}

// watch returns a channel that is closed when a run may have grown. Call done after use.
func (n *news) watch(run string) (told <-chan struct{}, done func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if !n.listening {
		n.listening, n.watchers = true, map[chan struct{}]string{}
		n.store.background.Go(func() {
			for n.listen(); n.store.pause(pollInterval); {
				n.listen()
			}
		})
	}
	watcher := make(chan struct{})
	n.watchers[watcher] = store.FolderOf(run)
	return watcher, func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		delete(n.watchers, watcher)
	}
}

// wake wakes the watchers of a run, or all for "".
func (n *news) wake(run string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for watcher, watched := range n.watchers {
		if run == "" || run == watched {
			close(watcher)
			delete(n.watchers, watcher)
		}
	}
}

// listen passes notifications on, until its connection fails or the store closes.
func (n *news) listen() {
	ctx, cancel := context.WithTimeout(n.store.open, exchangeTimeout)
	defer cancel()
	conn, err := n.store.connect(ctx)
	if err != nil {
		return
	}
	defer hangUp(conn)
	if _, err := conn.Exec(ctx, "LISTEN "+channel); err != nil {
		return
	}
	n.wake("") // they may have missed something
	for err == nil {
		quiet, cancel := context.WithTimeout(n.store.open, 3*exchangeTimeout)
		if note, failure := conn.WaitForNotification(quiet); failure == nil {
			n.wake(note.Payload)
		} else if err = failure; errors.Is(quiet.Err(), context.DeadlineExceeded) {
			ctx, cancel := context.WithTimeout(n.store.open, exchangeTimeout)
			err = conn.Ping(ctx) // silence may also be a server that has gone
			cancel()
		}
		cancel()
	}
}
