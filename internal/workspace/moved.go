package workspace

import (
	"errors"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
)

// A leftOut is something that a snapshot does not save. Its time lets it be
// recognised after its folder has been renamed, which changes no file in it.
type leftOut struct {
	Path rawText `json:"path"`
	Time int64   `json:"time,omitzero"` // of its last change, in nanoseconds since 1970
}

// A move takes something that is not saved back to where it was.
type move struct{ from, to string }

// strayed reports whether something in a new folder may be one of the unsaved
// things that have gone, and must not be removed. If it is clear which, it notes the move.
func (s *scan) strayed(at string, info fs.FileInfo) bool {
	best, longest, suspect := "", 0, false
	for _, gone := range s.goneByName[info.Name()] {
		same := gone.Time == info.ModTime().UnixNano()
		suspect = suspect || same || info.Name() == ".git"
		if n := sharedEnd(at, string(gone.Path)); same && n > longest {
			best, longest = string(gone.Path), n
		} else if same && n == longest {
			best = ""
		}
	}
	if best != "" {
		s.moves = append(s.moves, move{at, best})
	}
	return suspect
}

// sharedEnd counts the names at the end of two paths that are equal.
func sharedEnd(a, b string) (n int) {
	for ; a != "." && b != "." && path.Base(a) == path.Base(b); a, b = path.Dir(a), path.Dir(b) {
		n++
	}
	return n
}

// settleRenamed drops from renamed what only shares its time with something
// unsaved: it holds the content of a saved file that is no longer in its place.
func (s *scan) settleRenamed() {
	if len(s.renamed) == 0 || len(s.lost()) == 0 {
		clear(s.renamed)
		return
	}
	have, displaced := s.byPath(), map[string]bool{}
	for _, e := range s.base.Entries {
		if _, found := have[e.path()]; !found && e.Blob != "" {
			displaced[e.Blob] = true
		}
	}
	filled := map[string]bool{}
	for _, e := range s.Entries {
		for name := e.path(); name != "." && e.Blob != ""; name = path.Dir(name) {
			if filled[name] = true; displaced[e.Blob] {
				delete(s.renamed, name)
			}
		}
	}
	maps.DeleteFunc(s.renamed, func(name string, _ bool) bool { return !filled[name] })
}

// keeps reports whether a path is one of renamed, or lies in one.
func (s *scan) keeps(name string) bool {
	for ; name != "." && len(s.renamed) > 0; name = path.Dir(name) {
		if s.renamed[name] {
			return true
		}
	}
	return false
}

// changesTo lists what would turn the scanned state into another.
func (s *scan) changesTo(to *manifest) []Change {
	list := slices.DeleteFunc(changes(&s.manifest, to), func(c Change) bool { return s.keeps(path.Dir(c.Path)) || s.excess[c.Path] })
	for i, c := range list {
		if s.renamed[c.Path] {
			list[i].Action = "keep"
		}
	}
	for _, name := range slices.Sorted(maps.Keys(s.excess)) {
		list = append(list, Change{name, "keep"})
	}
	for _, m := range s.moves {
		list = append(list, Change{m.to, "move"})
	}
	return list
}

// lost lists the unsaved things that have gone, and were not found.
func (s *scan) lost() (paths []string) {
	found := map[string]bool{}
	for _, m := range s.moves {
		found[m.to] = true
	}
	for _, list := range s.goneByName {
		for _, gone := range list {
			if !found[string(gone.Path)] {
				paths = append(paths, string(gone.Path))
			}
		}
	}
	slices.Sort(paths)
	return paths
}

// moveBack makes a move, with the folders on its way, and adds those to have. It replaces nothing.
func (t *tree) moveBack(m move, have, want map[string]entry) error {
	folder := "."
	for name := range strings.SplitSeq(path.Dir(m.to), "/") {
		parent := folder
		folder = path.Join(folder, name)
		if old, found := have[folder]; found && old.Kind == kindFolder {
			continue
		}
		t.loosen(parent, 0o700)
		if err := t.Mkdir(folder, 0o700); err != nil {
			return err
		}
		_ = t.Lchown(folder, want[folder].UID, want[folder].GID) // as far as we may
		have[folder], t.loosened[folder] = want[folder], want[folder].Mode
	}
	if _, err := t.Lstat(m.to); !errors.Is(err, fs.ErrNotExist) {
		return fs.ErrExist
	}
	t.loosen(folder, 0o700)
	t.loosen(path.Dir(m.from), 0o700)
	return t.Rename(m.from, m.to)
}
