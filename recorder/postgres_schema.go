package recorder

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/jackc/pgx/v5"
)

// pgMigrations returns the steps to each version of the schema, from 1. A step
// that has been released never changes: add another.
func pgMigrations() []string {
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

// pgSettings makes a session safe whatever the server's defaults. A commit must
// be durable before its call is forwarded, and a replica that freezes or is cut
// off must lose its locks.
const pgSettings = `
	SET default_transaction_isolation = 'read committed';
	SET lock_timeout = '8s';
	SET idle_in_transaction_session_timeout = '30s';
	SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3;
	SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`

// A pgSchemaError is a schema that a later release has migrated.
type pgSchemaError struct{ found, known int }

func (e *pgSchemaError) Error() string {
	return fmt.Sprintf("the PostgreSQL store has schema version %d, and this release of Gatekeeper knows up to %d; upgrade it", e.found, e.known)
}

// pgPrepare readies each new connection of a pool.
func pgPrepare(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, 6*pgTimeout) // the pool sets no limit
	defer cancel()
	if _, err := conn.Exec(ctx, pgSettings); err != nil {
		return err
	}
	return pgMigrate(ctx, conn, pgMigrations())
}

// pgMigrate brings the schema up to date, in one transaction that one process at a time runs.
func pgMigrate(ctx context.Context, conn *pgx.Conn, steps []string) error {
	version := 0
	read := func() error {
		err := conn.QueryRow(ctx, `SELECT coalesce(max(version), 0) FROM gatekeeper_migrations`).Scan(&version)
		if err == nil && version > len(steps) {
			return &pgSchemaError{version, len(steps)}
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
			pgKey("schema", "")))
		if err == nil {
			err = read()
		}
		for ; err == nil && version < len(steps); version++ {
			_, err = tx.Exec(ctx, fmt.Sprintf("%s;\nINSERT INTO gatekeeper_migrations (version) VALUES (%d)", steps[version], version+1))
		}
		return err
	})
}

// admit checks that this process may write: its keys must be those of the other
// writers, who could not check its signatures otherwise. The first to write sets them.
func (s *pgStore) admit() error {
	if s.admitted.Load() {
		return nil
	}
	err := s.admitKey("signing", s.keys.files.path(signingKeyFile), func(create bool) (string, error) {
		if _, err := s.keys.files.get(signingKeyFile); err != nil && !create {
			return "", err
		}
		_, id, err := s.keys.Signing()
		return id, err
	})
	if err == nil {
		err = s.admitKey("bundle", "GATEKEEPER_HMAC_KEY, --key-file or "+s.keys.files.path(bundleKeyFile), func(create bool) (string, error) {
			key, err := s.keys.Bundle(create)
			return bundleKeyID(key), err
		})
	}
	s.admitted.Store(err == nil)
	return err
}

func (s *pgStore) admitKey(kind, where string, own func(create bool) (id string, err error)) error {
	for {
		known, err := column[string](s, `SELECT id FROM gatekeeper_keys WHERE kind = $1 ORDER BY id`, kind)
		if err != nil {
			return err
		}
		id, err := own(len(known) == 0)
		switch {
		case errors.Is(err, fs.ErrNotExist) && len(known) > 0:
			return fmt.Errorf("the PostgreSQL store is written with the %s key %s, and there is none in %s; copy the keys from another replica", kind, known[0], where)
		case err != nil || slices.Contains(known, id):
			return err
		case len(known) > 0:
			return fmt.Errorf("the PostgreSQL store is written with the %s key %s, but the one in %s is %s; copy the keys from another replica", kind, known[0], where, id)
		}
		err = s.do(pgTimeout, func(ctx context.Context, conn *pgx.Conn) error {
			var first pgx.Batch // one transaction
			first.Queue(`SELECT pg_advisory_xact_lock($1)`, pgKey("keys", ""))
			first.Queue(`INSERT INTO gatekeeper_keys SELECT $1::text, $2::text WHERE NOT EXISTS (SELECT FROM gatekeeper_keys WHERE kind = $1)`, kind, id)
			return conn.SendBatch(ctx, &first).Close()
		})
		if err != nil {
			return err
		}
	}
}
