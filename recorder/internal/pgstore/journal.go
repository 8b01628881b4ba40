package pgstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// A journal is a journal in PostgreSQL, with a row for each line.
type journal struct {
	store  *Store
	run    string
	id     int64        // of the run's row, once it is known to have lines
	waited atomic.Int64 // the size that Wait saw last

	// While it is locked:
	locked   lines
	conn     *pgx.Conn
	release  func()
	appended bool // so the transaction has ended
}

func (l *journal) Lock(create bool) (store.Lines, store.Cursor, error) {
	s := l.store
	if err := s.admit(); err != nil {
		return nil, 0, err
	}
	var view lines
	var conn *pgx.Conn
	var release func()
	busy := false
	err := s.exchange(exchangeTimeout, func(ctx context.Context) error {
		pooled, err := acquire(ctx, s.journals, func(ctx context.Context, conn *pgx.Conn) error {
			return l.begin(ctx, conn, create && l.id == 0, &view)
		})
		if err == nil {
			conn, release = pooled.Conn(), pooled.Release
		}
		busy = gaveUp(err)
		return err
	})
	if busy {
		return nil, 0, s.busy(runHolder, []byte(l.run))
	} else if err != nil {
		return nil, 0, err
	}
	view.mark = s.mark
	view.do = func(limit time.Duration, statements func(context.Context, *pgx.Conn) error) error {
		return s.exchange(limit, func(ctx context.Context) error { return statements(ctx, conn) })
	}
	l.locked, l.conn, l.release, l.appended = view, conn, release, false
	if view.id == 0 || l.id != 0 && l.id != view.id {
		l.Unlock()
		return nil, 0, fmt.Errorf("the run's journal: %w", fs.ErrNotExist)
	}
	if view.size > 0 {
		l.id = view.id
	}
	return view, store.Cursor(view.size), nil
}

func (l *journal) Append(data []byte) (store.Cursor, error) {
	l.appended = true
	if err := l.commit(l.conn, l.locked, data); err != nil {
		return 0, err
	}
	l.id = l.locked.id
	l.store.news.tell(l.run)
	return store.Cursor(l.locked.size + int64(len(data))), nil
}

func (l *journal) Unlock() {
	defer l.release()
	if !l.appended {
		_ = l.locked.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error { // if this fails, the pool drops the connection
			_, err := conn.Exec(ctx, "ROLLBACK")
			return err
		})
	}
}

// begin starts a transaction and locks the run's row. view.id is 0 if there is none.
func (l *journal) begin(ctx context.Context, conn *pgx.Conn, create bool, view *lines) error {
	var batch pgx.Batch
	batch.Queue("BEGIN")
	// lock_timeout would start anew with each waiter that is ahead of us.
	batch.Queue(fmt.Sprint("SET LOCAL statement_timeout = ", l.store.lockWait.Milliseconds()))
	if create {
		batch.Queue(`INSERT INTO gatekeeper_runs (name) VALUES ($1) ON CONFLICT DO NOTHING`, []byte(l.run))
	}
	batch.Queue(`SELECT id, size FROM gatekeeper_runs WHERE name = $1 FOR NO KEY UPDATE`, []byte(l.run)).QueryRow(view.scan)
	batch.Queue(l.store.mark + "SET LOCAL statement_timeout = DEFAULT")
	return conn.SendBatch(ctx, &batch).Close()
}

// commit appends lines and ends the transaction. If the server's answer is lost,
// it looks whether they are there. If it cannot tell, it fails, so that nothing
// is forwarded; the lines may then turn up in the next update.
func (l *journal) commit(conn *pgx.Conn, view lines, data []byte) error {
	var starts []int64
	var rows [][]byte
	end := view.size
	for line := range bytes.Lines(data) {
		starts, rows = append(starts, end), append(rows, line[:len(line)-1])
		end += int64(len(line))
	}
	err := view.do(limitFor(len(data)), func(ctx context.Context, conn *pgx.Conn) error {
		var batch pgx.Batch
		const most = 1024 // lines in a statement, as a message is limited to 1 GB
		for i := 0; i < len(rows); i += most {
			j := min(i+most, len(rows))
			batch.Queue(`INSERT INTO gatekeeper_records SELECT $1, * FROM unnest($2::bigint[], $3::bytea[])`, view.id, starts[i:j], rows[i:j])
		}
		batch.Queue(`UPDATE gatekeeper_runs SET size = $2 WHERE id = $1`, view.id, end)
		batch.Queue("COMMIT")
		return conn.SendBatch(ctx, &batch).Close()
	})
	if err == nil || !conn.IsClosed() {
		return err
	}
	landed := false
	unsure := l.store.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		var batch pgx.Batch
		batch.Queue(`SELECT FROM gatekeeper_runs WHERE id = $1 FOR SHARE`, view.id) // until the lost session has ended
		batch.Queue(`SELECT EXISTS (SELECT FROM gatekeeper_records WHERE run = $1 AND start = $2 AND line = $3)`, view.id, starts[0], rows[0]).
			QueryRow(func(row pgx.Row) error { return row.Scan(&landed) })
		return conn.SendBatch(ctx, &batch).Close()
	})
	if unsure == nil && landed {
		return nil
	}
	return err
}

// snapshot returns a reader of the lines so far, whose id is 0 if there are none.
func (l *journal) snapshot() (lines, error) {
	view := lines{do: l.store.do}
	err := view.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error {
		return view.scan(conn.QueryRow(ctx, `SELECT id, size FROM gatekeeper_runs WHERE name = $1`, []byte(l.run)))
	})
	return view, err
}

func (l *journal) View(read func(store.Lines) error) error {
	view, err := l.snapshot()
	if err != nil {
		return err
	} else if view.id == 0 {
		return fs.ErrNotExist
	}
	return read(view)
}

// Sync has nothing to do: each commit is durable.
func (l *journal) Sync() error { return nil }

func (l *journal) Wait(ctx context.Context) {
	told, done := l.store.news.watch(l.run)
	defer done()
	// What was written before the watch began is told to nobody.
	if view, err := l.snapshot(); err == nil && l.waited.Swap(view.size) != view.size {
		return
	}
	select {
	case <-told:
	case <-ctx.Done():
	case <-time.After(l.store.news.poll):
	}
}

func (l *journal) Close() error { return nil }

// lines reads the first size bytes of a journal, page by page. Outside an
// update it holds no connection while a line is visited.
type lines struct {
	id, size int64
	mark     string // of the process, if it holds the lock
	do       func(time.Duration, func(context.Context, *pgx.Conn) error) error
}

type storedLine struct {
	Start int64
	Text  []byte
}

func (v *lines) scan(row pgx.Row) error {
	v.id, v.size = 0, 0
	if err := row.Scan(&v.id, &v.size); !errors.Is(err, pgx.ErrNoRows) {
		return err
	}
	return nil
}

func (v lines) page(sql string, args ...any) (page []storedLine, err error) {
	err = v.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) (err error) {
		rows, _ := conn.Query(ctx, v.mark+sql, args...) // the rows hold the error
		page, err = pgx.CollectRows(rows, func(row pgx.CollectableRow) (line storedLine, err error) {
			err = row.Scan(&line.Start, &line.Text)
			return line, err
		})
		return err
	})
	return page, err
}

func (v lines) From(start store.Cursor, visit func([]byte, store.Cursor) error) error {
	short := store.CutShort(v.size)
	if int64(start) > v.size {
		return short
	}
	// Pages start small, as many readers stop early.
	for at, end, size := int64(start), int64(start), int64(64<<10); end < v.size; size = min(4*size, 4<<20) {
		page, err := v.page(`
			SELECT start, line FROM gatekeeper_records WHERE run = $1 AND start >= $2 AND start < least($3,
				(SELECT min(start) FROM gatekeeper_records WHERE run = $1 AND start >= $2) + $4)
			ORDER BY start`, v.id, at, v.size, size)
		if err != nil {
			return err
		} else if len(page) == 0 {
			return short
		}
		for _, line := range page {
			at, end = line.Start+1, line.Start+int64(len(line.Text))+1
			if err := visit(line.Text, store.Cursor(end)); err != nil {
				return err
			}
		}
	}
	return nil
}

func (v lines) Last(match func([]byte) bool) (store.Cursor, error) {
	for before, count := v.size, 64; before > 0; count = min(4*count, 4096) {
		page, err := v.page(`
			SELECT start, substring(line FOR 1024) FROM gatekeeper_records WHERE run = $1 AND start < $2
			ORDER BY start DESC LIMIT $3`, v.id, before, count)
		if err != nil || len(page) == 0 {
			return 0, err
		}
		for _, line := range page {
			if before = line.Start; match(line.Text) {
				return store.Cursor(before), nil
			}
		}
	}
	return 0, nil
}
