package filestore

import (
	"errors"
	"io"
	"io/fs"
	"net/url"
	"os"
	"runtime"
	"slices"
	"sync"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// Runs lists the folders whose journal is not empty, by the ids of their runs.
func (s *Store) Runs() (runs []string, err error) {
	stamps, err := s.Stamps()
	for _, stamp := range stamps {
		runs = append(runs, stamp.Run)
	}
	return runs, err
}

// Stamps marks each journal with the time at which its file last changed.
func (s *Store) Stamps() ([]store.Stamp, error) {
	dir, err := os.Open(s.Path("runs"))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	defer dir.Close()
	folders, err := dir.Readdirnames(0)
	stamps := make([]store.Stamp, len(folders))
	var looking sync.WaitGroup
	share := len(folders)/runtime.GOMAXPROCS(0) + 1
	for start := 0; start < len(folders); start += share {
		looking.Go(func() {
			for i := start; i < min(start+share, len(folders)); i++ {
				stamps[i] = s.stamp(dir, folders[i])
			}
		})
	}
	looking.Wait()
	return slices.DeleteFunc(stamps, func(stamp store.Stamp) bool { return stamp.Size == 0 }), err
}

// stamp returns the zero Stamp for a folder that holds no run.
func (s *Store) stamp(dir *os.File, folder string) store.Stamp {
	size, changed := stat(dir, folder+"/"+JournalFile)
	if size == 0 {
		return store.Stamp{}
	}
	run, err := url.PathUnescape(folder)
	if err == nil && store.FolderOf(run) == folder {
		return store.Stamp{Run: run, Size: size, Mark: changed}
	}
	if run = s.runAt(s.Path("runs/" + folder + "/" + JournalFile)); store.FolderOf(run) != folder {
		return store.Stamp{}
	}
	return store.Stamp{Run: run, Size: size, Mark: changed}
}

// runAt returns the run of the journal at a path, or "" if it cannot be read.
func (s *Store) runAt(path string) (run string) {
	_ = (&journal{path: path}).View(func(l store.Lines) error { // it ends with io.EOF, if not before
		return l.From(0, func(line []byte, _ store.Cursor) error {
			run = s.runOf(line)
			return io.EOF
		})
	})
	return run
}
