package workspace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"os"
	"path"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// A look reads the project's present state, and saves the contents that are new.
type look struct {
	*Project
	began time.Time
	aims  aimSet
	// busy is set while calls run. What was saved then stays covered, so that
	// a call cannot hide a change by editing a .gitignore.
	busy    bool
	state   fs.FileInfo // the state folder, which may lie in the project
	helpers chan struct{}
	paths   atomic.Int64
	written atomic.Int64 // bytes
	own     string       // the work tree's own part of its repository

	ignoredSize, objectsSize atomic.Int64 // of what is saved although no call names it

	mu      sync.Mutex
	pending []pending
	unsaved []unsaved
	top     *node
}

// A pending is a file or link whose content is yet to be read.
type pending struct {
	path     string
	now, old *node
	folder   *node
	aimed    bool
}

// An unsaved is a path that should have been saved.
type unsaved struct {
	path string
	why  error
}

// A spot is a path, with what decides whether the things in it are saved.
type spot struct {
	path    string
	parts   []string
	lists   []patternList
	repo    *tracking // the nearest repository, or nil
	ignored bool
	inGit   bool
	deep    bool // all that it holds is saved, unless a tool can make that again
}

func (p *Project) look(ctx context.Context, old *node, aims aimSet, busy bool) (*look, error) {
	l := &look{Project: p, began: time.Now(), aims: aims, busy: busy, helpers: make(chan struct{}, min(runtime.GOMAXPROCS(0), 8)-1)}
	l.state, _ = os.Stat(p.home) // the lock is in it
	info, err := os.Lstat(p.Root)
	if errors.Is(err, fs.ErrNotExist) {
		l.top = &node{version: version{Kind: kindFolder}}
		return l, nil
	} else if err != nil {
		return nil, err
	}
	l.top = nodeOf(info)
	l.folder(ctx, l.top, old, spot{path: ".", deep: aims["."] == aimDeep})
	l.addLinked(ctx, old)
	switch {
	case l.paths.Load() > p.limits.paths:
		return nil, fmt.Errorf("%s holds more than %d paths that git does not ignore; ignore some in a .gitignore", p.Root, p.limits.paths)
	case ctx.Err() != nil:
		return nil, fmt.Errorf("listing %s took too long", p.Root)
	case l.top.failure != nil:
		return nil, l.top.failure
	}
	return l, l.saveContents(ctx)
}

func nodeOf(info fs.FileInfo) *node {
	e := entryOf("", info)
	n := &node{name: info.Name(), version: version{Kind: e.Kind, Mode: e.Mode, UID: e.UID, GID: e.GID}, stamp: stampOf(info)}
	if e.Kind != kindFolder {
		n.Size = info.Size()
	}
	return n
}

func (l *look) folder(ctx context.Context, self, old *node, at spot) {
	infos, err := l.list(l.abs(at.path))
	switch {
	case errors.Is(err, fs.ErrNotExist): // it has only just gone
	case err != nil && old.held().Kind == kindFolder:
		self.children = old.children // as they were last seen
	case err != nil:
		l.fail(at.path, self, err)
	}
	if !at.ignored || at.deep {
		l.paths.Add(int64(len(infos)))
	}
	if err != nil || l.paths.Load() > l.limits.paths || ctx.Err() != nil {
		return
	}
	at = l.learn(at, infos)
	var inner sync.WaitGroup
	self.children = make([]*node, len(infos))
	for i, info := range infos {
		was := old.child(info.Name())
		if was.saved() && !was.private && !at.ignored && unchanged(was, info) {
			self.children[i] = was // as nearly all are
			continue
		}
		n := nodeOf(info)
		self.children[i] = n
		here, covered := l.covers(at, info, was)
		n.private = here.ignored && !here.repo.tracks(here.path) || here.inGit
		switch {
		case !covered || n.Kind == kindSpecial:
			n.version, n.trusted = version{Kind: kindUnsaved}, n.settled(l.began)
		case n.Kind == kindFolder && l.aims[here.path] == 0 && sameLooseObjects(here.path, was, n):
			self.children[i] = was
		case n.Kind == kindFolder:
			n.trusted = here.inGit && n.settled(l.began)
			l.share(&inner, func() { l.folder(ctx, n, was, here) })
		case was.saved() && (unchanged(was, info) || here.inGit && samePack(was, n)) && l.aims[here.path] != aimExact:
			n.Blob, n.staged, n.trusted = was.Blob, was.staged, true
		default:
			l.mu.Lock()
			l.pending = append(l.pending, pending{here.path, n, was, self, here.deep || l.aims[here.path] != 0})
			l.mu.Unlock()
		}
	}
	inner.Wait()
}

func unchanged(was *node, info fs.FileInfo) bool {
	return was.trusted && was.stamp == stampOf(info) && was.Size == info.Size() && (was.Kind == kindLink || was.Mode == info.Mode()&permissions)
}

// sameLooseObjects spares listing a folder of them. Git never rewrites one, so each change shows in the folder's stamp.
func sameLooseObjects(name string, was, now *node) bool {
	return len(now.name) == 2 && was.saved() && was.trusted && was.stamp == now.stamp && isGitObject(name) &&
		!slices.ContainsFunc(was.children, func(n *node) bool { return !n.saved() })
}

// samePack spares reading a pack again, of which git has only renewed the time.
func samePack(was, now *node) bool {
	return strings.HasSuffix(now.name, ".pack") && was.inode == now.inode && was.Size == now.Size
}

// share does some work on another core, if one is free.
func (l *look) share(group *sync.WaitGroup, work func()) {
	select {
	case l.helpers <- struct{}{}:
		group.Go(func() {
			work()
			<-l.helpers
		})
	default:
		work()
	}
}

func (l *look) fail(path string, n *node, why error) {
	n.version, n.trusted, n.failure = version{Kind: kindUnsaved}, false, why
	l.mu.Lock()
	defer l.mu.Unlock()
	l.unsaved = append(l.unsaved, unsaved{path, why})
}

// list shares out the work on a large folder.
func (l *look) list(dir string) ([]fs.FileInfo, error) {
	const batch = 512
	f, err := os.OpenFile(dir, readFlags, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	infos, err := f.Readdir(batch)
	if len(infos) > 0 && err == nil {
		var names []string
		if names, err = f.Readdirnames(-1); len(names) > 0 && err == nil {
			infos, err = l.statAll(dir, slices.Chunk(names, batch), infos)
		}
	} else if errors.Is(err, io.EOF) {
		err = nil
	}
	slices.SortFunc(infos, func(a, b fs.FileInfo) int { return strings.Compare(a.Name(), b.Name()) })
	return infos, err
}

// statAll adds to infos what a folder holds under some names, unless it has only just gone.
func (l *look) statAll(dir string, batches iter.Seq[[]string], infos []fs.FileInfo) ([]fs.FileInfo, error) {
	folder, err := os.OpenRoot(dir)
	if err != nil {
		return nil, err
	}
	defer folder.Close()
	var mu sync.Mutex
	var group sync.WaitGroup
	for names := range batches {
		l.share(&group, func() {
			for _, name := range names {
				info, fault := folder.Lstat(name)
				mu.Lock()
				if fault == nil {
					infos = append(infos, info)
				} else if !errors.Is(fault, fs.ErrNotExist) {
					err = fault
				}
				mu.Unlock()
			}
		})
	}
	group.Wait()
	return infos, err
}

// learn adds the ignore rules that start in a folder.
func (l *look) learn(at spot, infos []fs.FileInfo) spot {
	has := func(name string) bool {
		_, found := slices.BinarySearchFunc(infos, name, func(info fs.FileInfo, name string) int { return strings.Compare(info.Name(), name) })
		return found && !at.inGit
	}
	add := func(file string) {
		if text := readSmall(file, maxIgnoreFile); text != nil {
			at.lists = append(slices.Clip(at.lists), ignoreFile{Folder: rawText(at.path), Text: rawText(text)}.compile())
		}
	}
	if has(".git") {
		own, common := gitFolders(l.abs(at.path))
		at.lists, at.repo = nil, &tracking{top: at.path, index: filepath.Join(own, "index")}
		add(filepath.Join(common, "info", "exclude"))
	}
	if has(".gitignore") {
		add(l.abs(at.path + "/.gitignore"))
	}
	return at
}

// readSmall returns nil unless a path is a file of at most some size.
func readSmall(path string, limit int64) []byte {
	if info, err := os.Lstat(path); err != nil || !info.Mode().IsRegular() || info.Size() > limit {
		return nil
	}
	data, _ := os.ReadFile(path) // as if it were not there
	return data
}

// covers decides whether something in a folder is saved.
func (l *look) covers(at spot, info fs.FileInfo, was *node) (here spot, covered bool) {
	name := info.Name()
	here = at
	here.path, here.parts = path.Join(at.path, name), append(slices.Clip(at.parts), name)
	here.inGit = at.inGit || name == ".git"
	aim := l.aims[here.path]
	// A repository that a call has just made is saved whole, so that undo can remove it.
	here.deep = at.deep || aim == aimDeep || name == ".git" && was == nil && l.busy
	for _, list := range slices.Backward(at.lists) {
		if selected, found := list.match(here.parts, info.IsDir()); found && !here.inGit {
			here.ignored = at.ignored || selected
			break
		}
	}
	switch {
	case info.IsDir() && os.SameFile(info, l.state), at.inGit && strings.HasSuffix(name, ".lock"):
		return here, false
	case leadsTo(linkedGit, here.path) && !l.coversLinked(here.path):
		return here, false
	case at.inGit:
		covered = here.deep || !isGitBulk(here.path) || l.keepsObjects(here.path, info, was)
	case !here.ignored, here.repo.tracks(here.path):
		covered = true
	case here.deep:
		covered = !disposable(l.abs(here.path))
	case !at.ignored && !info.IsDir() && isEnvFile(name):
		covered = true
	default:
		covered = l.keepsIgnored(here.path, info, was)
		here.deep = covered
	}
	return here, covered || aim != 0 || l.busy && was.saved()
}

// isGitBulk reports whether a path in a .git is one of the stores to which git only adds.
func isGitBulk(name string) bool {
	return slices.Contains([]string{"objects", "lfs", "annex"}, path.Base(name)) && !strings.Contains(name, "/refs/")
}

func isEnvFile(name string) bool { return name == ".env" || strings.HasPrefix(name, ".env.") }
