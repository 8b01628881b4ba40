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
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// Runs lists the folders whose journal is not empty, by the ids of their runs.
func (s *Store) Runs() (runs []string, err error) {
	stamps, err := s.Stamps()
	for _, stamp := range stamps {
		if stamp.Size > 0 {
			runs = append(runs, stamp.Run)
		}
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
	return slices.DeleteFunc(stamps, func(stamp store.Stamp) bool { return stamp.Run == "" }), err
}

// StampsOf implements [store.Watcher].
func (s *Store) StampsOf(runs []string) []store.Stamp {
	stamps := make([]store.Stamp, len(runs))
	dir, err := os.Open(s.Path("runs"))
	if err != nil {
		return stamps
	}
	defer dir.Close()
	for i, run := range runs {
		size, changed := stat(dir, store.FolderOf(run)+"/"+JournalFile)
		stamps[i] = store.Stamp{Run: run, Size: size, Mark: changed}
	}
	return stamps
}

// coarsestTick is how far apart two changes can be that a file system gives the same time.
const coarsestTick = 2 * time.Second

// Epoch is when the folder of runs was last modified, so it also shows what other programs add and remove.
func (s *Store) Epoch() int64 {
	info, err := os.Stat(s.Path("runs"))
	if err != nil || time.Since(info.ModTime()) < coarsestTick {
		return 0
	}
	return info.ModTime().UnixNano()
}

// NewEpoch implements [store.Watcher].
func (s *Store) NewEpoch() {
	_ = os.Chtimes(s.Path("runs"), time.Time{}, time.Now()) // readers trust an epoch only for a while
}

// stamp returns the zero Stamp for a folder that holds no run.
func (s *Store) stamp(dir *os.File, folder string) store.Stamp {
	size, changed := stat(dir, folder+"/"+JournalFile)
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
	_ = (&journal{path: path, readers: &s.readers}).View(func(l store.Lines) error { // it ends with io.EOF, if not before
		return l.From(0, func(line []byte, _ store.Cursor) error {
			run = s.runOf(line)
			return io.EOF
		})
	})
	return run
}
