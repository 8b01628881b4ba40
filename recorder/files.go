package recorder

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"syscall"

	"github.com/gatekeeper/gatekeeper/internal/base/atomicfile"
	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
)

const journalFile = "journal.jsonl"

// A fileStore is the default backend: a folder that only its owner can read.
type fileStore struct{ home string }

func (s *fileStore) path(name string) string { return filepath.Join(s.home, filepath.FromSlash(name)) }

// prepare returns the path of a file, having made its folder.
func (s *fileStore) prepare(name string) (string, error) {
	path := s.path(name)
	return path, os.MkdirAll(filepath.Dir(path), 0o700)
}

func (s *fileStore) journal(run string) log { return &fileLog{path: s.path(RunFile(run, journalFile))} }

func (s *fileStore) runs() ([]string, error) {
	entries, err := readDir(s.path("runs"))
	var runs []string
	for _, e := range entries {
		path := filepath.Join(s.home, "runs", e.Name(), journalFile)
		if info, err := os.Stat(path); err != nil || info.Size() == 0 {
			continue
		}
		if run, err := url.PathUnescape(e.Name()); err == nil && folderOf(run) == e.Name() {
			runs = append(runs, run)
		} else if run := runOf(path); folderOf(run) == e.Name() {
			runs = append(runs, run)
		}
	}
	return runs, err
}

// runOf reads the id of a run whose folder's name is too short to hold it.
func runOf(path string) (run string) {
	_ = (&fileLog{path: path}).view(func(l lines) error { // an unreadable journal names no run
		return l.from(0, func(line []byte, _ Cursor) error {
			if r, err := decode(line); err == nil && r.Open != nil {
				run = r.Open.Run
			}
			return errStop
		})
	})
	return run
}

func (s *fileStore) remove(run string) error { return os.RemoveAll(s.path(RunFile(run, ""))) }

func (s *fileStore) get(name string) ([]byte, error) {
	data, err := os.ReadFile(s.path(name))
	if errors.Is(err, syscall.ENOTDIR) { // a file stands where its folder would
		err = fmt.Errorf("%w: %w", fs.ErrNotExist, err)
	}
	return data, err
}

func (s *fileStore) put(name string, data []byte, replace bool) error {
	path, err := s.prepare(name)
	if err != nil {
		return err
	}
	if replace {
		return atomicfile.Replace(path, data)
	}
	return atomicfile.Create(path, data)
}

func (s *fileStore) create(name string, write func(io.Writer) error) error {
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

func (s *fileStore) delete(name string) error {
	if err := os.Remove(s.path(name)); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

func (s *fileStore) list(folder string) ([]string, error) {
	entries, err := readDir(s.path(folder))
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

func (s *fileStore) lockFile(name string, mode filelock.Mode) (*os.File, error) {
	path, err := s.prepare("locks/" + name)
	if err != nil {
		return nil, err
	}
	return filelock.Open(path, mode)
}

// release removes an exclusively held lock file. One that is left does no harm.
func release(f *os.File) { _, _ = os.Remove(f.Name()), f.Close() }

func (s *fileStore) lock(name string, wait bool) (func(), error) {
	mode := filelock.Try
	if wait {
		mode = filelock.Exclusive
	}
	f, err := s.lockFile(hexSum([]byte(name))[:32], mode)
	if err != nil {
		return nil, err
	}
	return func() { release(f) }, nil
}

func (s *fileStore) enter(run string) (func(func() error) error, error) {
	name := "run-" + folderOf(run)
	shared, err := s.lockFile(name, filelock.Shared)
	if err != nil {
		return nil, err
	}
	return func(last func() error) error {
		if err := shared.Close(); err != nil {
			return err
		}
		alone, err := s.lockFile(name, filelock.Try)
		if errors.Is(err, ErrBusy) {
			return nil
		} else if err != nil {
			return err
		}
		defer release(alone)
		return last()
	}, nil
}

func (s *fileStore) ping(context.Context) error {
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

func (s *fileStore) close() error { return nil }
