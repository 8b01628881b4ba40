package workspace

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
)

// A scan lists a workspace. The first finds the rules as it goes. A later one
// has a base, and covers what that covers.
type scan struct {
	manifest
	repo *Repo
	tree *tree
	base *manifest
	// whole also covers the ignored files in folders that base does not have. A
	// restore removes those folders, and must first save all that it removes.
	whole bool

	include, exclude patternList
	ignoreFiles      map[string][]ignoreFile // by folder
	known            map[string]entry        // in base, or tracked by git: covered even if a rule ignores it
	left             map[string]bool         // by base
	goneByName       map[string][]leftOut    // those of left that no longer exist
	goneTimes        map[int64]bool          // and their times
	renamed          map[string]bool         // new paths that may be one of them, and so are not to be removed
	moves            []move
	excess           map[string]bool  // too much to save
	sizes            map[string]int64 // of the files, if whole is set
	bytes, scale     int64
}

// A place is a folder that is being listed.
type place struct {
	path                   string
	parts                  []string
	lists                  []patternList
	ignored, included, new bool
}

// scan lists the workspace, under new rules or those of base.
func (r *Repo) scan(ctx context.Context, t *tree, fresh rules, base *manifest, whole bool) (*scan, error) {
	s := &scan{
		manifest: manifest{Version: manifestVersion, Rules: fresh}, repo: r, tree: t, base: base, whole: whole, scale: 1,
		ignoreFiles: map[string][]ignoreFile{}, known: map[string]entry{}, left: map[string]bool{}, goneByName: map[string][]leftOut{},
		goneTimes: map[int64]bool{}, renamed: map[string]bool{}, excess: map[string]bool{}, sizes: map[string]int64{},
	}
	if base != nil {
		s.Rules, s.known, s.scale = base.Rules, base.byPath(), 2
		for _, f := range s.Rules.Files {
			s.ignoreFiles[string(f.Folder)] = append(s.ignoreFiles[string(f.Folder)], f)
		}
		for _, left := range base.Left {
			name := string(left.Path)
			s.left[name] = true
			if _, err := t.Lstat(name); err != nil && !errors.Is(err, fs.ErrPermission) {
				s.goneByName[path.Base(name)] = append(s.goneByName[path.Base(name)], left)
				s.goneTimes[left.Time] = left.Time != 0
			}
		}
	}
	s.include, s.exclude = patternsOf(s.Rules.Include), patternsOf(s.Rules.Exclude)
	info, err := t.Lstat(".")
	if err != nil {
		return nil, err
	}
	if err := s.folder(ctx, entryOf(".", info), place{path: "."}); err != nil {
		return nil, err
	}
	if len(s.Entries) == 0 {
		return nil, fmt.Errorf("the workspace %s cannot be read", r.workspace)
	}
	s.shed()
	err = s.hash(ctx)
	s.settleRenamed()
	return s, err
}

func entryOf(name string, info fs.FileInfo) entry {
	e := entry{Path: rawText(name), Kind: kindSpecial, Mode: info.Mode() & permissions}
	switch e.UID, e.GID = owner(info); {
	case info.IsDir():
		e.Kind = kindFolder
	case info.Mode().IsRegular():
		e.Kind = kindFile
	case info.Mode()&fs.ModeSymlink != 0:
		e.Kind, e.Mode = kindLink, 0
	}
	return e
}

func (s *scan) folder(ctx context.Context, self entry, at place) error {
	if mode, loosened := s.tree.loosened[at.path]; loosened {
		self.Mode = mode
	} else if self.Mode&0o500 != 0o500 {
		s.tree.loosen(at.path, 0o500)
	}
	infos, err := s.list(at.path)
	if err != nil {
		s.unreadable(self.Path, err)
		return nil
	}
	s.Entries = append(s.Entries, self)
	if s.base == nil {
		if err := s.learn(ctx, at.path, infos); err != nil {
			return err
		}
	}
	for _, f := range s.ignoreFiles[at.path] {
		if f.Top {
			at.lists = nil
		}
		at.lists = append(slices.Clip(at.lists), f.compile())
	}
	for _, info := range infos {
		inner, covered := s.covers(at, info)
		_, known := s.known[inner.path]
		if covered && !known && s.goneTimes[info.ModTime().UnixNano()] {
			s.renamed[inner.path] = true
		}
		switch e := entryOf(inner.path, info); {
		case !covered || e.Kind == kindSpecial && s.base == nil:
			s.Left = append(s.Left, leftOut{e.Path, info.ModTime().UnixNano()})
		case s.whole && !known && s.full():
			s.leaveExcess(inner.path)
		case e.Kind == kindFolder:
			err = s.folder(ctx, e, inner)
		default:
			s.Entries, s.bytes = append(s.Entries, e), s.bytes+info.Size()
			if s.whole {
				s.sizes[inner.path] = info.Size()
			}
		}
		if err == nil {
			err = s.overLimit(inner.path)
		}
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (s *scan) list(folder string) ([]fs.FileInfo, error) {
	f, err := s.tree.OpenFile(folder, readFlags, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	infos, err := f.Readdir(-1)
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, err
}

func (s *scan) unreadable(name rawText, err error) {
	if !errors.Is(err, fs.ErrNotExist) { // it has only just gone
		s.Left, s.Unreadable = append(s.Left, leftOut{Path: name}), append(s.Unreadable, name)
	}
}

// covers decides whether something in a folder is saved.
func (s *scan) covers(at place, info fs.FileInfo) (inner place, covered bool) {
	name, isFolder := info.Name(), info.IsDir()
	inner = at
	inner.path, inner.parts = path.Join(at.path, name), append(slices.Clip(at.parts), name)
	was, known := s.known[inner.path]
	inner.new = s.whole && was.Kind != kindFolder
	if s.left[inner.path] || at.new && s.strayed(inner.path, info) ||
		slices.ContainsFunc(s.repo.spared, func(own fs.FileInfo) bool { return os.SameFile(own, info) }) {
		return inner, false
	}
	if !at.ignored {
		for _, list := range slices.Backward(at.lists) {
			if selected, found := list.match(inner.parts, isFolder); found {
				inner.ignored = selected
				break
			}
		}
	}
	if selected, found := s.include.match(inner.parts, isFolder); found {
		inner.included = selected
	}
	excluded, _ := s.exclude.match(inner.parts, isFolder)
	switch barred := excluded || strings.EqualFold(name, ".git"); {
	case known && (s.base != nil || !barred):
		return inner, true
	case !barred && (!inner.ignored || inner.included || isFolder && s.include.leadsInto(inner.parts)):
		return inner, true
	}
	return inner, at.new
}

// hash fills in the entries' blobs, and leaves out those that cannot be read.
func (s *scan) hash(ctx context.Context) error {
	errs := make([]error, len(s.Entries))
	var next atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), 8) {
		workers.Go(func() {
			buf := make([]byte, 256<<10)
			for i := int(next.Add(1)) - 1; i < len(s.Entries) && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				if e := &s.Entries[i]; e.Kind == kindFile || e.Kind == kindLink {
					e.Blob, errs[i] = s.tree.hash(*e, buf)
				}
			}
		})
	}
	workers.Wait()
	kept := s.Entries[:0]
	for i, e := range s.Entries {
		if errs[i] != nil {
			s.unreadable(e.Path, errs[i])
		} else {
			kept = append(kept, e)
		}
	}
	s.Entries = kept
	return ctx.Err()
}
