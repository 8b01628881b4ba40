package recorder

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
)

const (
	pgConnections = 8                // in the pool for journals, unless the URL has pool_max_conns
	pgConnect     = 5 * time.Second  // unless the URL has connect_timeout
	pgTimeout     = 10 * time.Second // for one exchange with the server
	// After a timeout, work fails at once for this long. Otherwise each call in
	// the queue for a journal would wait out a timeout of its own.
	pgRespite = time.Second
)

// A pgStore keeps journals and files in PostgreSQL. It connects on first use,
// and again after any failure.
//
// A journal's update uses files, and so does the holder of a lock. Each of the
// three has its own pool, so none can take the connections that it waits for.
type pgStore struct {
	journals, locks, statements *pgxpool.Pool

	mark     string // see pgMark
	lockWait time.Duration

	keys     *Keys
	admitted atomic.Bool               // the keys are the database's
	timedOut atomic.Pointer[time.Time] // nil once the server has answered again

	claims pgClaims
	queues pgQueues
	news   pgNews

	open       context.Context // ends with close
	stop       context.CancelFunc
	background sync.WaitGroup
}

func openPostgres(address string, keys *Keys) (*pgStore, error) {
	config, err := pgConfig(address)
	if err != nil {
		return nil, err
	}
	s := &pgStore{keys: keys, mark: pgMark(), lockWait: filelock.Wait}
	s.open, s.stop = context.WithCancel(context.Background())
	s.claims, s.news = pgClaims{store: s}, pgNews{store: s, poll: pgPoll}
	half := config.Copy()
	half.MaxConns = max(config.MaxConns/2, 2)
	for pool, config := range map[**pgxpool.Pool]*pgxpool.Config{&s.journals: config, &s.locks: half, &s.statements: half} {
		if *pool, err = pgxpool.NewWithConfig(s.open, config.Copy()); err != nil {
			return nil, pgFailure(err)
		}
	}
	return s, nil
}

// pgConfig reads a URL. No error repeats it, as it may hold a password.
func pgConfig(address string) (*pgxpool.Config, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(address), "://")
	if scheme = strings.ToLower(scheme); scheme != "postgres" && scheme != "postgresql" {
		return nil, errors.New(`the store must be "files" or a URL such as postgres://USER:PASSWORD@HOST/DATABASE`)
	}
	malformed := errors.New("the store's URL is malformed; write special characters of its password as %XX, such as %40 for @, and check its options")
	// Part of such a password would pass for the host or the database, which errors name.
	if i := strings.IndexAny(rest, "/?#"); strings.Count(rest, "@") > 1 || i >= 0 && strings.Contains(rest[i:], "@") {
		return nil, malformed
	}
	config, err := pgxpool.ParseConfig(scheme + "://" + rest)
	if file, ok := errors.AsType[*fs.PathError](err); ok {
		return nil, fmt.Errorf("the store's URL names a file that cannot be read: %s", file.Error())
	} else if err != nil {
		return nil, malformed
	}
	if err := pgLibpq(config, scheme+"://"+rest); err != nil {
		return nil, err
	}
	_, query, _ := strings.Cut(rest, "?")
	if options, _ := url.ParseQuery(query); !options.Has("pool_max_conns") { // the driver has checked it
		config.MaxConns = pgConnections
	}
	if config.ConnConfig.ConnectTimeout == 0 {
		config.ConnConfig.ConnectTimeout = pgConnect
	}
	if params := config.ConnConfig.RuntimeParams; params["application_name"] == "" {
		params["application_name"] = "gatekeeper"
	}
	config.MaxConnIdleTime, config.AfterConnect = 5*time.Minute, pgPrepare
	return config, nil
}

// pgFailure says what went wrong, without the URL. It wraps nothing: a missing
// socket must not pass for a missing file.
func pgFailure(err error) error {
	if err == nil {
		return nil
	}
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fmt.Errorf("the PostgreSQL store says: %s", refusal.Message)
	}
	if schema, ok := errors.AsType[*pgSchemaError](err); ok {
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
func (s *pgStore) exchange(limit time.Duration, work func(context.Context) error) error {
	if at := s.timedOut.Load(); at != nil && time.Since(*at) < pgRespite {
		return pgFailure(context.DeadlineExceeded)
	}
	ctx, cancel := context.WithTimeout(context.Background(), limit)
	defer cancel()
	err := work(ctx)
	if timeout(err) {
		s.timedOut.Store(new(time.Now()))
	}
	return pgFailure(err)
}

// pgLimit returns the time for an exchange that carries some bytes.
func pgLimit(size int) time.Duration { return pgTimeout + time.Duration(size>>20)*time.Second/4 }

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
func (s *pgStore) do(limit time.Duration, statements func(context.Context, *pgx.Conn) error) error {
	return s.exchange(limit, func(ctx context.Context) error {
		conn, err := acquire(ctx, s.statements, statements)
		if err == nil {
			conn.Release()
		}
		return err
	})
}

func (s *pgStore) exec(sql string, args ...any) error {
	return s.do(pgTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, sql, args...)
		return err
	})
}

// column returns what a query of one column yields.
func column[T any](s *pgStore, sql string, args ...any) (values []T, err error) {
	err = s.do(pgTimeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, sql, args...) // the rows hold the error
		values, err = pgx.CollectRows(rows, pgx.RowTo[T])
		return err
	})
	return values, err
}

// connect returns a connection outside the pools, for what lasts as long as a session.
func (s *pgStore) connect(ctx context.Context) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, s.statements.Config().ConnConfig)
	if err != nil {
		return nil, err
	}
	if _, err := conn.Exec(ctx, pgSettings); err != nil {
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
func (s *pgStore) pause(d time.Duration) bool {
	select {
	case <-s.open.Done():
		return false
	case <-time.After(d):
		return true
	}
}

func (s *pgStore) journal(run string) log { return &pgLog{store: s, run: run} }

func (s *pgStore) runs() ([]string, error) {
	names, err := column[[]byte](s, `SELECT name FROM gatekeeper_runs WHERE size > 0`)
	var runs []string
	for _, name := range names {
		runs = append(runs, string(name))
	}
	return runs, err
}

func (s *pgStore) remove(run string) error {
	folder := RunFile(run, "")
	// In the C collation, the folders that start with "a/" sort from there to before "a0".
	return s.do(6*pgTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `
			WITH files AS (DELETE FROM gatekeeper_files WHERE folder >= $2 AND folder < $3)
			DELETE FROM gatekeeper_runs WHERE name = $1`, []byte(run), folder, strings.TrimSuffix(folder, "/")+"0")
		return err
	})
}

// split returns a file's folder, with its last slash, and its name in there.
func split(name string) (folder, base string) {
	i := strings.LastIndexByte(name, '/') + 1
	return name[:i], name[i:]
}

func (s *pgStore) get(name string) ([]byte, error) {
	folder, base := split(name)
	found, err := column[[]byte](s, `SELECT data FROM gatekeeper_files WHERE folder = $1 AND name = $2`, folder, base)
	if err != nil {
		return nil, err
	} else if len(found) == 0 {
		return nil, &fs.PathError{Op: "read", Path: name, Err: fs.ErrNotExist}
	}
	return found[0], nil
}

func (s *pgStore) put(name string, data []byte, replace bool) error {
	folder, base := split(name)
	written := false
	write := func(ctx context.Context, conn *pgx.Conn) error {
		tag, err := conn.Exec(ctx, `
			INSERT INTO gatekeeper_files (folder, name, data) VALUES ($1, $2, coalesce($3, ''::bytea))
			ON CONFLICT (folder, name) DO UPDATE SET data = excluded.data WHERE $4`, folder, base, data, replace)
		written = tag.RowsAffected() > 0
		return err
	}
	// The holder of a file's lock writes on the lock's connection, so that an edit whose lock was lost fails.
	holder, err := s.onLock(name, pgLimit(len(data)), write)
	if !holder {
		err = s.do(pgLimit(len(data)), write)
	}
	if err == nil && !written {
		return &fs.PathError{Op: "create", Path: name, Err: fs.ErrExist}
	}
	return err
}

func (s *pgStore) create(name string, write func(io.Writer) error) error {
	var data bytes.Buffer
	if err := write(&data); err != nil {
		return err
	}
	return s.put(name, data.Bytes(), false)
}

func (s *pgStore) delete(name string) error {
	folder, base := split(name)
	return s.exec(`DELETE FROM gatekeeper_files WHERE folder = $1 AND name = $2`, folder, base)
}

func (s *pgStore) list(folder string) ([]string, error) {
	if folder = strings.TrimSuffix(folder, "/") + "/"; folder == "./" {
		folder = ""
	}
	names, err := column[string](s, `SELECT name FROM gatekeeper_files WHERE folder = $1 ORDER BY name`, folder)
	return slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, ".") }), err
}

func (s *pgStore) ping(ctx context.Context) error {
	// It changes no row, yet a standby refuses it, and so do a read-only database and a role that may not write.
	conn, err := acquire(ctx, s.statements, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `UPDATE gatekeeper_runs SET size = size WHERE false`)
		return err
	})
	if err != nil {
		return pgFailure(err)
	}
	conn.Release()
	s.timedOut.Store(nil)
	return s.admit()
}

func (s *pgStore) close() error {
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
	case <-time.After(pgConnect): // a pool waits for every connection, also one whose lock was never released
	}
	return nil
}
