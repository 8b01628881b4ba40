// Package pgstore is the [store.Backend] in PostgreSQL, which replicas share.
//
// Start with [Open]. journal.go keeps journals and files.go named files. locks.go
// has the advisory locks, news.go wakes followers, and schema.go migrates.
package pgstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

const (
	poolSize        = 8                // in the pool for journals, unless the URL has pool_max_conns
	connectTimeout  = 5 * time.Second  // unless the URL has connect_timeout
	exchangeTimeout = 10 * time.Second // for one exchange with the server
	// After a timeout, work fails at once for this long. Otherwise each call in
	// the queue for a journal would wait out a timeout of its own.
	respite = time.Second
)

// Options configure a Store.
type Options struct {
	URL  string
	Keys []Key // that this process writes with

	LockWait time.Duration // limits each wait for a lock; by default [filelock.Wait]
	Poll     time.Duration // how often a follower looks without being told; by default a second
}

// A Store keeps journals and files in PostgreSQL. It connects on first use,
// and again after any failure. [store.Backend] gives its duties.
//
// A journal's update uses files, and so does the holder of a lock. Each of the
// three has its own pool, so none can take the connections that it waits for.
type Store struct {
	journals, locks, statements *pgxpool.Pool

	mark     string // see processMark
	lockWait time.Duration

	keys     []Key
	admitted atomic.Bool               // the keys are the database's
	timedOut atomic.Pointer[time.Time] // nil once the server has answered again

	claims claims
	queues queues
	news   news

	open       context.Context // ends with Close
	stop       context.CancelFunc
	background sync.WaitGroup
}

// Open checks the URL, and connects to nothing yet.
func Open(o Options) (*Store, error) {
	config, err := parseURL(o.URL)
	if err != nil {
		return nil, err
	}
	s := &Store{keys: o.Keys, mark: processMark(), lockWait: cmp.Or(o.LockWait, filelock.Wait)}
	s.open, s.stop = context.WithCancel(context.Background())
	s.claims, s.news = claims{store: s}, news{store: s, poll: cmp.Or(o.Poll, pollInterval)}
	half := config.Copy()
	half.MaxConns = max(config.MaxConns/2, 2)
	for pool, config := range map[**pgxpool.Pool]*pgxpool.Config{&s.journals: config, &s.locks: half, &s.statements: half} {
		if *pool, err = pgxpool.NewWithConfig(s.open, config.Copy()); err != nil {
			return nil, failure(err)
		}
	}
	return s, nil
}

// failure says what went wrong, without the URL. It wraps nothing: a missing
// socket must not pass for a missing file.
func failure(err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fmt.Errorf("the PostgreSQL store says: %s", refusal.Message)
	}
	if schema, ok := errors.AsType[*schemaError](err); ok {
		return schema
	}
	if timeout(err) {
		return errors.New("the PostgreSQL store is unavailable: it did not answer in time")
	}
	for cause := err; cause != nil; cause = errors.Unwrap(err) {
		if joined, ok := cause.(interface{ Unwrap() []error }); ok {
			cause = joined.Unwrap()[0]
		}
		err = cause
	}
	return fmt.Errorf("the PostgreSQL store is unavailable: %s", err.Error())
}

func timeout(err error) bool { return errors.Is(err, context.DeadlineExceeded) || pgconn.Timeout(err) }

// exchange does some work with the server within a limit of time.
func (s *Store) exchange(limit time.Duration, work func(context.Context) error) error {
	if at := s.timedOut.Load(); at != nil && time.Since(*at) < respite {
		return failure(context.DeadlineExceeded)
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	err := work(ctx)
	if timeout(err) {
		s.timedOut.Store(new(time.Now()))
	}
	return failure(err)
}

// limitFor returns the time for an exchange that carries some bytes.
func limitFor(size int) time.Duration { return exchangeTimeout + time.Duration(size>>20)*time.Second/4 }

// acquire returns a connection on which first has succeeded. As the pool may
// hold connections to a server that has since restarted, first may run twice.
func acquire(ctx context.Context, pool *pgxpool.Pool, first func(context.Context, *pgx.Conn) error) (*pgxpool.Conn, error) {
	for again := true; ; again = false {
		conn, err := pool.Acquire(ctx)
		if err != nil {
			return nil, err
		}
		if err = first(ctx, conn.Conn()); err == nil {
			return conn, nil
		}
		lost := conn.Conn().IsClosed()
		if conn.Release(); !lost || !again || ctx.Err() != nil { // the pool drops one that is in a transaction
			return nil, err
		}
		pool.Reset()
	}
}

// do runs statements that can be repeated. They must not call back into the store.
func (s *Store) do(limit time.Duration, statements func(context.Context, *pgx.Conn) error) error {
	return s.exchange(limit, func(ctx context.Context) error {
		conn, err := acquire(ctx, s.statements, statements)
		if err == nil {
			conn.Release()
		}
		return err
	})
}

func (s *Store) exec(sql string, args ...any) error {
	return s.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sql, args...)
		return err
	})
}

// column returns what a query of one column yields.
func column[T any](s *Store, sql string, args ...any) (values []T, err error) {
	err = s.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, sql, args...) // the rows hold the error
		values, err = pgx.CollectRows(rows, pgx.RowTo[T])
		return err
	})
	return values, err
}

// connect returns a connection outside the pools, for what lasts as long as a session.
func (s *Store) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, s.statements.Config().ConnConfig)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, sessionSettings); err != nil {
		hangUp(conn)
		return nil, err
	}
	return conn, nil
}

// hangUp closes a connection, which drops its locks and its transaction.
func hangUp(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = conn.Close(ctx) // the socket is closed in any case
}

// pause waits for a time, and reports whether the store is still open.
func (s *Store) pause(d time.Duration) bool {
	select {
	case <-s.open.Done():
		return false
	case <-time.After(d):
		return true
	}
}

// Journal returns a handle that holds a connection only while it is locked.
func (s *Store) Journal(run string) store.Log { return &journal{store: s, run: run} }

// Runs lists the runs that have a line.
func (s *Store) Runs() ([]string, error) {
	names, err := column[[]byte](s, `SELECT name FROM gatekeeper_runs WHERE size > 0`)
	var runs []string
	for _, name := range names {
		runs = append(runs, string(name))
	}
	return runs, err
}

// Stamps marks each run with the transaction that last wrote its row.
func (s *Store) Stamps() (stamps []store.Stamp, err error) {
	err = s.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, `SELECT name, size, xmin FROM gatekeeper_runs WHERE size > 0`) // the rows hold the error
		stamps, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (store.Stamp, error) {
			var name []byte
			var size int64
			var writer uint32
			err := row.Scan(&name, &size, &writer)
			return store.Stamp{Run: string(name), Size: size, Mark: int64(writer)}, err
		})
		return err
	})
	return stamps, err
}

// Remove deletes a run's rows in one statement.
func (s *Store) Remove(run string) error {
	folder := store.RunFile(run, "")
	// In the C collation, the folders that start with "a/" sort from there to before "a0".
	return s.do(6*exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `
			WITH files AS (DELETE FROM gatekeeper_files WHERE folder >= $2 AND folder < $3)
			DELETE FROM gatekeeper_runs WHERE name = $1`, []byte(run), folder, strings.TrimSuffix(folder, "/")+"0")
		return err
	})
}

// Ping also checks that this process has the keys of the database's writers.
func (s *Store) Ping(ctx context.Context) error {
	// It changes no row, yet a standby refuses it, and so do a read-only database and a role that may not write.
	conn, err := acquire(ctx, s.statements, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `UPDATE gatekeeper_runs SET size = size WHERE false`)
		return err
	})
	if err != nil {
		return failure(err)
	}
	conn.Release()
	s.timedOut.Store(nil)
	return s.admit()
}

// Close drops every connection, and so every lock.
func (s *Store) Close() error {
	s.stop()
	s.background.Wait()
	s.claims.close()
	closed := make(chan struct{})
	go func() {
		s.journals.Close()
		s.locks.Close()
		s.statements.Close()
		close(closed)
	}()
	select {
	case <-closed:
	case <-time.After(connectTimeout): // a pool waits for every connection, also one whose lock was never released
	}
	return nil
}
