package pgstore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// The conditions on pg_locks that pick the holder of a run's row, and of an advisory lock.
const (
	runHolder      = `l.transactionid = (SELECT xmax FROM gatekeeper_runs WHERE name = $1)`
	advisoryHolder = `l.locktype = 'advisory' AND (l.classid::bigint << 32 | l.objid::bigint) = $1`
)

// processMark returns a comment that names this process. It starts the statements that are run
// under a lock, so that pg_stat_activity tells a waiter who the holder is.
func processMark() string {
	host, _ := os.Hostname() // the session's address still tells
	return fmt.Sprintf("/* process %d on %s */ ", os.Getpid(), strings.ReplaceAll(host, "*", ""))
}

// gaveUp reports whether the server has ended a statement for its lock_timeout or statement_timeout.
func gaveUp(err error) bool {
	refusal, ok := errors.AsType[*pgconn.PgError](err)
	return ok && (refusal.Code == "55P03" || refusal.Code == "57014")
}

// busy returns the [store.ErrBusy] of a wait that has run out, with the holder of the lock that a condition picks.
func (s *Store) busy(condition string, lock any) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	var session int
	var process, address string
	conn, err := acquire(ctx, s.statements, func(ctx context.Context, conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `
			SELECT pid, coalesce(substring(a.query FROM '^/\* (process [^*]*) \*/'), 'a client'), coalesce(host(a.client_addr), 'local')
			FROM pg_locks l JOIN pg_stat_activity a USING (pid)
			WHERE l.granted AND a.datname = current_database() AND `+condition, lock).Scan(&session, &process, &address)
	})
	if err != nil {
		return fmt.Errorf("%w: gave up after %v; pg_stat_activity lists the sessions that may hold it", store.ErrBusy, s.lockWait)
	}
	conn.Release()
	return fmt.Errorf("%w: gave up after %v on %s (%s, PostgreSQL session %d); let it go on, or end it", store.ErrBusy, s.lockWait, process, address, session)
}
