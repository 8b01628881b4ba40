package pgstore

import (
	"bytes"
	"context"
	"io"
	"io/fs"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// split returns a file's folder, with its last slash, and its name in there.
func split(name string) (folder, base string) {
	i := strings.LastIndexByte(name, '/') + 1
	return name[:i], name[i:]
}

// Get reads a file's row.
func (s *Store) Get(name string) ([]byte, error) {
	folder, base := split(name)
	found, err := column[[]byte](s, `SELECT data FROM gatekeeper_files WHERE folder = $1 AND name = $2`, folder, base)
	if err != nil {
		return nil, err
	} else if len(found) == 0 {
		return nil, &fs.PathError{Op: "read", Path: name, Err: fs.ErrNotExist}
	}
	return found[0], nil
}

// Put writes a file's row.
func (s *Store) Put(name string, data []byte, replace bool) error {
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
	holder, err := s.onLock(name, limitFor(len(data)), write)
	if !holder {
		err = s.do(limitFor(len(data)), write)
	}
	if err == nil && !written {
		return &fs.PathError{Op: "create", Path: name, Err: fs.ErrExist}
	}
	return err
}

// Create gathers the file in memory, as a row is written whole.
func (s *Store) Create(name string, write func(io.Writer) error) error {
	var data bytes.Buffer
	if err := write(&data); err != nil {
		return err
	}
	return s.Put(name, data.Bytes(), false)
}

// Delete removes a file's row, if it exists.
func (s *Store) Delete(name string) error {
	folder, base := split(name)
	return s.exec(`DELETE FROM gatekeeper_files WHERE folder = $1 AND name = $2`, folder, base)
}

// List leaves out hidden names, as the file store does.
func (s *Store) List(folder string) ([]string, error) {
	if folder = strings.TrimSuffix(folder, "/") + "/"; folder == "./" {
		folder = ""
	}
	names, err := column[string](s, `SELECT name FROM gatekeeper_files WHERE folder = $1 ORDER BY name`, folder)
	return slices.DeleteFunc(names, func(name string) bool { return strings.HasPrefix(name, ".") }), err
}
