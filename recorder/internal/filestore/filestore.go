// Package filestore is the default [store.Backend]: a folder that only its owner
// can read, which processes share through file locks.
package filestore

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// JournalFile is the name of a journal in its run's folder.
const JournalFile = "journal.jsonl"

// A Store is a state folder. [store.Backend] gives its duties.
type Store struct {
	home    string
	runOf   func(first []byte) string
	readers sync.Pool
}

// New returns the store in home, which need not exist yet. runOf reads a run's
// id from its journal's first line, as a folder's name cannot hold a long one.
func New(home string, runOf func(first []byte) string) *Store {
	return &Store{home: home, runOf: runOf}
}

// Home returns the folder.
func (s *Store) Home() string { return s.home }

// Path returns where a named file lies.
func (s *Store) Path(name string) string { return filepath.Join(s.home, filepath.FromSlash(name)) }

// prepare returns the path of a file, having made its folder.
func (s *Store) prepare(name string) (string, error) {
	path := s.Path(name)
	return path, os.MkdirAll(filepath.Dir(path), 0o700)
}

// Journal returns a handle on the run's [JournalFile], which it opens on first use.
func (s *Store) Journal(run string) store.Log {
	return &journal{path: s.Path(store.RunFile(run, JournalFile)), readers: &s.readers}
}

// Remove deletes the run's folder.
func (s *Store) Remove(run string) error { return os.RemoveAll(s.Path(store.RunFile(run, ""))) }

// Get reads a file.
func (s *Store) Get(name string) ([]byte, error) {
	data, err := os.ReadFile(s.Path(name))
	if errors.Is(err, syscall.ENOTDIR) { // a file stands where its folder would
		err = fmt.Errorf("%w: %w", fs.ErrNotExist, err)
	}
	return data, err
}

// Put writes a file under another name first, so that nobody sees part of it.
func (s *Store) Put(name string, data []byte, replace bool) error {
	path, err := s.prepare(name)
	if err != nil {
		return err
	}
	if replace {
		return atomicfile.Replace(path, data)
	}
	return atomicfile.Create(path, data)
}

// Create streams a file to the disk, and names it once it is whole.
func (s *Store) Create(name string, write func(io.Writer) error) error {
	path, err := s.prepare(name)
	if err != nil {
		return err
	}
	draft, err := atomicfile.New(path)
	if err != nil {
		return err
	}
	defer draft.Discard()
	if err := write(draft); err != nil {
		return err
	}
	return draft.Create()
}

// Delete removes a file, if it exists.
func (s *Store) Delete(name string) error {
	if err := os.Remove(s.Path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// List leaves out folders, and the hidden files that are still being written.
func (s *Store) List(folder string) ([]string, error) {
	entries, err := readDir(s.Path(folder))
	var names []string
	for _, e := range entries {
		if !e.IsDir() && !strings.HasPrefix(e.Name(), ".") {
			names = append(names, e.Name())
		}
	}
	return names, err
}

func readDir(path string) ([]os.DirEntry, error) {
	entries, err := os.ReadDir(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	}
	return entries, err
}

func (s *Store) lockFile(name string, mode filelock.Mode) (*os.File, error) {
	path, err := s.prepare("locks/" + name)
	if err != nil {
		return nil, err
	}
	return filelock.Open(path, mode)
}

// release removes an exclusively held lock file. One that is left does no harm.
func release(f *os.File) { _, _ = os.Remove(f.Name()), f.Close() }

// Lock locks a file in locks/, named by the hash of name.
func (s *Store) Lock(name string, wait bool) (func(), error) {
	mode := filelock.Try
	if wait {
		mode = filelock.Exclusive
	}
	sum := sha256.Sum256([]byte(name))
	f, err := s.lockFile(hex.EncodeToString(sum[:16]), mode)
	if err != nil {
		return nil, err
	}
	return func() { release(f) }, nil
}

// Enter holds a shared lock on a file of the run. The last to leave can get it exclusively.
func (s *Store) Enter(run string) (func(func() error) error, error) {
	name := "run-" + store.FolderOf(run)
	shared, err := s.lockFile(name, filelock.Shared)
	if err != nil {
		return nil, err
	}
	return func(last func() error) error {
		if err := shared.Close(); err != nil {
			return err
		}
		alone, err := s.lockFile(name, filelock.Try)
		if errors.Is(err, store.ErrBusy) {
			return nil
		} else if err != nil {
			return err
		}
		defer release(alone)
		return last()
	}, nil
}

// Ping writes a file and removes it.
func (s *Store) Ping(context.Context) error {
	if err := os.MkdirAll(s.home, 0o700); err != nil {
		return err
	}
	f, err := os.CreateTemp(s.home, ".ping-*")
	if err != nil {
		return err
	}
	_, err = f.WriteString("\n")
	return errors.Join(err, f.Close(), os.Remove(f.Name()))
}

// Close has nothing to release: each journal holds its own file.
func (s *Store) Close() error { return nil }
