package pgstore

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// enterInterval is how often a newcomer to a run asks again, while the last to leave seals it.
const enterInterval = 40 * time.Millisecond

// lockKey names an advisory lock. The server drops one when its session ends.
func lockKey(kind, name string) int64 {
	sum := sha256.Sum256([]byte("gatekeeper " + kind + "\n" + name))
	return int64(binary.BigEndian.Uint64(sum[:]))
}

// Lock takes an advisory lock.
func (s *Store) Lock(name string, wait bool) (func(), error) {
	if wait {
		return s.queueFor(name)
	}
	key := lockKey("lock", name)
	if err := s.claims.take(key, false); err != nil {
		return nil, err
	}
	return sync.OnceFunc(func() { s.claims.drop(key) }), nil
}

// Enter holds a shared advisory lock. The last to leave can get it exclusively.
func (s *Store) Enter(run string) (func(func() error) error, error) {
	key := lockKey("run", run)
	for deadline := time.Now().Add(s.lockWait); s.claims.take(key, true) != nil; {
		if time.Now().After(deadline) || !s.pause(enterInterval) {
			return nil, s.busy(advisoryHolder, key)
		}
	}
	return func(last func() error) error {
		s.claims.drop(key)
		if err := s.claims.take(key, false); errors.Is(err, store.ErrBusy) {
			return nil
		} else if err != nil {
			return err
		}
		defer s.claims.drop(key)
		return last()
	}, nil
}

// claims are the locks that nobody waits for, and that may be held for long.
// They share one connection, and are taken again if it has to be replaced.
type claims struct {
	store *Store

	mu   sync.Mutex
	conn *pgx.Conn        // nil if there is none
	held map[int64]*claim // nil until the first
}

type claim struct {
	shared  bool
	users   int
	granted bool // on the present connection
}

// sql returns a call of one of the server's functions on advisory locks.
func (c *claim) sql(function string) string {
	if c.shared {
		function += "_shared"
	}
	return "SELECT " + function + "($1)"
}

// take takes a lock, or returns store.ErrBusy. A shared one fails for no other reason:
// while the server is down it is noted, to be taken when it is back.
func (c *claims) take(key int64, shared bool) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if claim := c.held[key]; claim != nil { // a session never conflicts with itself
		if !shared || !claim.shared {
			return store.ErrBusy
		}
		claim.users++
		return nil
	}
	if c.held == nil {
		c.held = map[int64]*claim{}
		c.store.background.Go(c.keep)
	}
	claim := &claim{shared: shared, users: 1}
	err := c.do(func(ctx context.Context) error {
		return c.conn.QueryRow(ctx, c.store.mark+claim.sql("pg_try_advisory_lock"), key).Scan(&claim.granted)
	})
	if err == nil && !claim.granted {
		return store.ErrBusy
	} else if err != nil && !shared {
		return err
	}
	c.held[key] = claim
	return nil
}

func (c *claims) drop(key int64) {
	c.mu.Lock()
	defer c.mu.Unlock()
	claim := c.held[key]
	if claim.users--; claim.users > 0 {
		return
	}
	if delete(c.held, key); !claim.granted {
		return
	}
	err := c.store.exchange(exchangeTimeout, func(ctx context.Context) error {
		_, err := c.conn.Exec(ctx, claim.sql("pg_advisory_unlock"), key)
		return err
	})
	if err != nil {
		c.disconnect()
	}
}

// do runs work on the connection, and once more on a new one if that was lost. The caller holds c.mu.
func (c *claims) do(work func(context.Context) error) error {
	return c.store.exchange(exchangeTimeout, func(ctx context.Context) (err error) {
		if c.conn != nil {
			if err := work(ctx); err == nil || !c.conn.IsClosed() {
				return err
			}
			c.disconnect()
		}
		if c.conn, err = c.store.connect(ctx); err != nil {
			return err
		}
		if err = c.retake(ctx); err == nil {
			err = work(ctx)
		}
		return err
	})
}

// retake asks for the locks that the connection lacks. That also tests it.
func (c *claims) retake(ctx context.Context) error {
	var batch pgx.Batch
	batch.Queue(c.store.mark + "SELECT")
	for key, claim := range c.held {
		if !claim.granted {
			batch.Queue(claim.sql("pg_try_advisory_lock"), key).QueryRow(func(row pgx.Row) error { return row.Scan(&claim.granted) })
		}
	}
	return c.conn.SendBatch(ctx, &batch).Close()
}

func (c *claims) keep() {
	for c.store.pause(pollInterval) {
		c.mu.Lock()
		if len(c.held) > 0 {
			_ = c.do(c.retake) // until it works
		}
		c.mu.Unlock()
	}
}

func (c *claims) disconnect() {
	if c.conn != nil {
		hangUp(c.conn)
		c.conn = nil
	}
	for _, claim := range c.held {
		claim.granted = false
	}
}

func (c *claims) close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.disconnect()
}

// queues are the locks that are waited for, and held briefly. The users of one
// take turns within the process first, so that it needs only one connection.
type queues struct {
	mu     sync.Mutex
	byName map[string]*queue
}

type queue struct {
	turn  chan struct{}
	users int // guarded by queues.mu

	mu   sync.Mutex
	conn *pgxpool.Conn // while the lock is held
}

func (qs *queues) join(name string) (q *queue, leave func()) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if q = qs.byName[name]; q == nil {
		if qs.byName == nil {
			qs.byName = map[string]*queue{}
		}
		q = &queue{turn: make(chan struct{}, 1)}
		qs.byName[name] = q
	}
	q.users++
	return q, func() {
		qs.mu.Lock()
		defer qs.mu.Unlock()
		if q.users--; q.users == 0 {
			delete(qs.byName, name)
		}
	}
}

func (s *Store) queueFor(name string) (unlock func(), err error) {
	key, deadline := lockKey("lock", name), time.Now().Add(s.lockWait)
	q, leave := s.queues.join(name)
	select {
	case q.turn <- struct{}{}:
	case <-time.After(s.lockWait):
		leave()
		return nil, s.busy(advisoryHolder, key)
	}
	busy := false
	var conn *pgxpool.Conn
	err = s.exchange(time.Until(deadline)+1500*time.Millisecond, func(ctx context.Context) (err error) {
		conn, err = acquire(ctx, s.locks, func(ctx context.Context, conn *pgx.Conn) error {
			wait := max(time.Until(deadline).Milliseconds(), 1) // 0 is no limit
			_, err := conn.Exec(ctx, s.mark+fmt.Sprintf("SELECT set_config('lock_timeout', '%d', true); SELECT pg_advisory_lock(%d)", wait, key))
			if err != nil && !conn.IsClosed() {
				// The lock may have been granted just as the wait ended.
				if _, err := conn.Exec(ctx, "SELECT pg_advisory_unlock_all()"); err != nil {
					hangUp(conn)
				}
			}
			return err
		})
		busy = gaveUp(err)
		return err
	})
	if busy {
		err = s.busy(advisoryHolder, key)
	}
	if err != nil {
		<-q.turn
		leave()
		return nil, err
	}
	q.mu.Lock()
	q.conn = conn
	q.mu.Unlock()
	return sync.OnceFunc(func() {
		q.mu.Lock()
		q.conn = nil
		q.mu.Unlock()
		if s.exchange(exchangeTimeout, func(ctx context.Context) error {
			_, err := conn.Exec(ctx, "SELECT pg_advisory_unlock($1)", key)
			return err
		}) != nil {
			hangUp(conn.Conn())
		}
		conn.Release()
		<-q.turn
		leave()
	}), nil
}

// onLock runs statements on the connection of a named lock, if this process holds it.
func (s *Store) onLock(name string, limit time.Duration, statements func(context.Context, *pgx.Conn) error) (held bool, err error) {
	q, leave := s.queues.join(name)
	defer leave()
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.conn == nil {
		return false, nil
	}
	return true, s.exchange(limit, func(ctx context.Context) error { return statements(ctx, q.conn.Conn()) })
}
