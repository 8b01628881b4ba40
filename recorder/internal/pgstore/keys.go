package pgstore

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/jackc/pgx/v5"
)

// A Key is one that all writers of a database must share. Only its id is stored.
type Key struct {
	Kind  string // as gatekeeper_keys has it
	Where string // where the user keeps it, for errors
	// ID returns its id. Unless create is set, a key that has not been made is an [fs.ErrNotExist].
	ID func(create bool) (string, error)
}

// admit checks that this process may write: its keys must be those of the other
// writers, who could not check its signatures otherwise. The first to write sets them.
func (s *Store) admit() error {
	if s.admitted.Load() {
		return nil
	}
	for _, key := range s.keys {
		if err := s.admitKey(key); err != nil {
			return err
		}
	}
	s.admitted.Store(true)
	return nil
}

func (s *Store) admitKey(key Key) error {
	for {
		known, err := column[string](s, `SELECT id FROM gatekeeper_keys WHERE kind = $1 ORDER BY id`, key.Kind)
		if err != nil {
			return err
		}
		id, err := key.ID(len(known) == 0)
		switch {
		case errors.Is(err, fs.ErrNotExist) && len(known) > 0:
			return fmt.Errorf("the PostgreSQL store is written with the %s key %s, and there is none in %s; copy the keys from another replica", key.Kind, known[0], key.Where)
		case err != nil || slices.Contains(known, id):
			return err
		case len(known) > 0:
			return fmt.Errorf("the PostgreSQL store is written with the %s key %s, but the one in %s is %s; copy the keys from another replica", key.Kind, known[0], key.Where, id)
		}
		err = s.do(exchangeTimeout, func(ctx context.Context, conn *pgx.Conn) error {
			var first pgx.Batch // one transaction
			first.Queue(`SELECT pg_advisory_xact_lock($1)`, lockKey("keys", ""))
			first.Queue(`INSERT INTO gatekeeper_keys SELECT $1::text, $2::text WHERE NOT EXISTS (SELECT FROM gatekeeper_keys WHERE kind = $1)`, key.Kind, id)
			return conn.SendBatch(ctx, &first).Close()
		})
		if err != nil {
			return err
		}
	}
}
