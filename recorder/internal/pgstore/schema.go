package pgstore

import (
	"context"
	"fmt"

	"github.com/jackc/pgx/v5"
)

// migrations returns the steps to each version of the schema, from 1. A step
// that has been released never changes: add another.
func migrations() []string {
	return []string{`
		CREATE TABLE gatekeeper_runs (
			id   bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
			name bytea  NOT NULL UNIQUE,
			size bigint NOT NULL DEFAULT 0 -- of the journal as a file; writers lock this row
		) WITH (fillfactor = 50);
		CREATE TABLE gatekeeper_records (
			run   bigint NOT NULL REFERENCES gatekeeper_runs ON DELETE CASCADE,
			start bigint NOT NULL, -- the line's offset in that file
			line  bytea  NOT NULL, -- as it was hashed, without its line feed
			PRIMARY KEY (run, start)
		);
		CREATE TABLE gatekeeper_files (
			folder text COLLATE "C" NOT NULL,
			name   text COLLATE "C" NOT NULL,
			data   bytea NOT NULL,
			PRIMARY KEY (folder, name)
		);
		CREATE TABLE gatekeeper_keys (
			kind text NOT NULL, -- signing or bundle
			id   text NOT NULL,
			PRIMARY KEY (kind, id)
		);`,
	}
}

// sessionSettings makes a session safe whatever the server's defaults. A commit must
// be durable before its call is forwarded, and a replica that freezes or is cut
// off must lose its locks.
const sessionSettings = `
	SET default_transaction_isolation = 'read committed';
	SET lock_timeout = '8s';
	SET idle_in_transaction_session_timeout = '30s';
	SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// A schemaError is a schema that a later release has migrated.
type schemaError struct{ found, known int }

func (e *schemaError) Error() string {
	return fmt.Sprintf("the PostgreSQL store has schema version %d, and this release of Gatekeeper knows up to %d; upgrade it", e.found, e.known)
}

// prepare readies each new connection of a pool.
func prepare(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, 6*exchangeTimeout) // the pool sets no limit
	defer cancel()
	if _, err := conn.Exec(ctx, sessionSettings); err != nil {
		return err
	}
	return migrate(ctx, conn, migrations())
}

// migrate brings the schema up to date, in one transaction that one process at a time runs.
func migrate(ctx context.Context, conn *pgx.Conn, steps []string) error {
	version := 0
	read := func() error {
		err := conn.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM gatekeeper_migrations`).Scan(&version)
		if err == nil && version > len(steps) {
			return &schemaError{version, len(steps)}
		}
		return err
	}
	exists := false
	if err := conn.QueryRow(ctx, `SELECT to_regclass('gatekeeper_migrations') IS NOT NULL`).Scan(&exists); err != nil {
		return err
	}
	if exists {
		if err := read(); err != nil || version == len(steps) {
			return err
		}
	}
	return pgx.BeginFunc(ctx, conn, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, fmt.Sprintf(`
			SET LOCAL lock_timeout = 0;
			SELECT pg_advisory_xact_lock(%d);
			CREATE TABLE IF NOT EXISTS gatekeeper_migrations (version integer PRIMARY KEY, applied timestamptz NOT NULL DEFAULT now())`,
			lockKey("schema", "")))
		if err == nil {
			err = read()
		}
		for ; err == nil && version < len(steps); version++ {
			_, err = tx.Exec(ctx, fmt.Sprintf("%s;\nINSERT INTO gatekeeper_migrations (version) VALUES (%d)", steps[version], version+1))
		}
		return err
	})
}
