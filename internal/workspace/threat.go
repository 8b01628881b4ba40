package workspace

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// An aim is a path that a call names. It is saved even if git ignores it.
type aim struct {
	Path  rawText `json:"path"`
	Reach reach   `json:"reach"`
}

// A reach is how much an aim covers.
type reach int

const (
	aimAbove reach = iota + 1 // a folder on the way to an aim
	aimName                   // the path, and what git does not ignore in it
	aimExact                  // the same, and it is read whatever its stamp
	aimDeep                   // all in it that a tool cannot make again
)

type aimSet map[string]reach

func (s aimSet) add(aims []aim) {
	for _, a := range aims {
		name := string(a.Path)
		s[name] = max(s[name], a.Reach)
		for name = path.Dir(name); s[name] == 0; name = path.Dir(name) {
			s[name] = aimAbove
		}
	}
}

// claim says how closely a call names a path: 0 if not at all.
func (c *Call) claim(name string) int {
	if c.aimed == nil {
		c.aimed = aimSet{}
		c.aimed.add(c.Aims)
	}
	if c.aimed[name] != 0 {
		return len(name)
	}
	for ; name != "." && c.Kind != KindUndo; name = path.Dir(name) {
		if c.aimed[name] > aimAbove {
			return len(name)
		}
	}
	return 0
}

// A harm is a way to destroy something.
type harm int

const (
	deletes    harm = iota // a path, with all that it holds
	wipes                  // a file's content
	overwrites             // a file, perhaps with a new version
	discards               // the changes to tracked files
	cleans                 // untracked files that are not ignored
	unstashes              // stash entries
	unbranches             // a branch
	expires                // what git keeps of earlier work
)

// A target is something that a call is seen to destroy.
type target struct {
	harm    harm
	path    string // absolute. For the last three harms, a folder in the repository.
	name    string // the branch, or a pattern on the names that go
	beyond  string // why no checkpoint can cover it, if that is so
	ignored bool   // that holds only for what git ignores in it, and for repositories
}

// A threat is what a call is seen to aim at and to destroy, given the real state.
type threat struct {
	*Project
	in       Intent
	aims     []aim
	targets  []target
	discards bool  // it has git throw work away
	bytes    int64 // in its aims
}

// block is the least room that a file takes.
const block = 4096

// unknownPart stands in a fact for text that is not known before the call runs.
const unknownPart = "…"

func (p *Project) assess(ctx context.Context, in Intent) *threat {
	if dir, err := filepath.EvalSymlinks(in.Dir); err == nil {
		in.Dir = dir
	}
	t := &threat{Project: p, in: in}
	git := gitCommands(in)
	for _, fact := range in.Facts.Paths {
		if fact.Resolved == unknownPart && fact.Destructive { // most likely here
			fact.Resolved, fact.Zone = filepath.ToSlash(in.Dir)+"/"+unknownPart, ""
		}
		switch {
		case fact.Access == "read" || fact.Access == "list" || fact.Zone == "unknown":
		case fact.Program == "git" && fact.Destructive:
			t.gitPath(ctx, fact, git)
		default:
			t.path(ctx, fact)
		}
	}
	for _, command := range git {
		t.gitCommand(ctx, command)
	}
	for _, command := range in.Facts.Commands { // as in sqlite3 dev.db, where only the disk tells that the word is a file
		for _, arg := range command.Args[:min(len(command.Args), 32)] {
			if arg = arg[strings.LastIndexAny(arg, "=:")+1:]; arg != "" && len(arg) < 256 {
				t.mention(inFolder(in.Dir, arg))
			}
		}
	}
	return t
}

func inFolder(dir, name string) string {
	if filepath.IsAbs(name) {
		return filepath.Clean(name)
	}
	return filepath.Join(dir, name)
}

// rel returns the name in the project of an absolute path.
func (p *Project) rel(file string) (name string, inside bool) {
	name, err := filepath.Rel(p.Root, file)
	return filepath.ToSlash(name), err == nil && filepath.IsLocal(name)
}

func within(file, folder string) bool {
	name, err := filepath.Rel(folder, file)
	return err == nil && filepath.IsLocal(name)
}

// known splits a fact's path into the folder or file that is sure, and the rest.
func known(resolved string) (sure, rest string) {
	i := strings.Index(resolved, unknownPart)
	if i < 0 {
		return filepath.FromSlash(resolved), ""
	}
	cut := strings.LastIndex(resolved[:i], "/") + 1
	return filepath.Clean(filepath.FromSlash(resolved[:cut])), resolved[cut:]
}

func (t *threat) path(ctx context.Context, fact rego.Path) {
	file, rest := known(fact.Resolved)
	if fact.Destructive && within(t.Root, file) && rest == "" {
		file, fact.InWorkspace = t.Root, true
	}
	if _, inside := t.rel(file); !inside && !fact.InWorkspace {
		return
	}
	files := []string{file}
	if fact.Dynamic && rest == "" { // a glob with more matches than the facts list
		files, _ = filepath.Glob(file)
	}
	for _, file := range files {
		switch {
		case rest != "" && fact.Destructive:
			t.somewhere(ctx, file, rest, fact)
		case rest != "":
		case fact.Access == "move":
			t.aimAt(file) // its undo removes the new name
		case fact.Access == "delete":
			t.destroy(target{harm: deletes, path: file})
		case fact.Destructive && t.in.wipes(fact), fact.Access == "write" && t.in.Empties:
			t.destroy(target{harm: wipes, path: file})
		case fact.Destructive, fact.Access == "write" && t.in.Replaces:
			t.destroy(target{harm: overwrites, path: file})
		case fact.Access == "write" && !exists(file):
			t.name(file, aimName)
		default:
			t.mention(file)
		}
	}
}

// somewhere is for a call that destroys things in a folder, which are only known once it runs.
func (t *threat) somewhere(ctx context.Context, dir, rest string, fact rego.Path) {
	patterns := []string{strings.ReplaceAll(path.Base(rest), unknownPart, "*")}
	if names := t.in.foundNames(); patterns[0] == "*" && names != nil {
		patterns = names
	}
	if patterns = slices.DeleteFunc(patterns, disposableName); len(patterns) == 0 {
		return
	}
	patterns = slices.DeleteFunc(patterns, func(pattern string) bool {
		return fact.Access != "delete" || pattern == "*" && !t.in.sweeps(fact) // not seen to delete
	})
	for _, file := range ignoredIn(ctx, dir) {
		if disposable(file) {
			continue
		}
		if size, large := t.measure(file, t.limits.extra, block); size <= t.limits.extra && large == nil {
			t.aimAt(file)
		} else if file == dir || t.in.descends(fact) {
			t.destroyMatches(file, patterns)
		}
	}
	for _, pattern := range patterns {
		t.add(target{harm: deletes, path: dir, name: pattern, beyond: t.outside(dir)})
	}
}

// maxMatches is how many paths in a folder are targets of their own. Past that, the whole folder is one.
const maxMatches = 1000

// destroyMatches is [threat.destroy] for whatever, at or in a path, has a name that fits one of some patterns.
func (t *threat) destroyMatches(file string, patterns []string) {
	if len(patterns) == 0 {
		return
	}
	var matches []string
	_ = filepath.WalkDir(file, func(inner string, d fs.DirEntry, err error) error { // what cannot be listed cannot be found
		if err != nil {
			return nil
		}
		fits := slices.ContainsFunc(patterns, func(pattern string) bool { return matchName(pattern, d.Name()) })
		switch {
		case (fits || d.IsDir()) && disposable(inner):
			return skip(d)
		case !fits:
			return nil
		case len(matches) == maxMatches:
			matches = []string{file}
			return fs.SkipAll
		}
		matches = append(matches, inner)
		return skip(d)
	})
	for _, match := range matches {
		t.destroy(target{harm: deletes, path: match})
	}
}

func (t *threat) outside(file string) string {
	if _, inside := t.rel(file); !inside {
		return "it lies outside " + t.Root + ", which the checkpoints cover"
	}
	return ""
}

// destroy notes a target, and aims at it if that is within the limits.
func (t *threat) destroy(what target) {
	if !exists(what.path) {
		t.name(what.path, aimName)
		return
	}
	what.beyond, what.ignored = t.aimAt(what.path), t.outside(what.path) == ""
	t.add(what)
	if what.beyond != "" {
		return
	}
	_, large := t.measure(what.path, t.limits.aimed, block)
	for _, file := range large {
		t.add(target{harm: what.harm, path: file, beyond: cannotSave(t.tooLarge())})
	}
}

// aimAt covers all that a path holds, or says why it cannot.
func (t *threat) aimAt(file string) (beyond string) {
	if why := t.outside(file); why != "" {
		return why
	}
	if file != t.Root && disposable(file) {
		return t.aimAtDatabases(file)
	}
	size, _ := t.measure(file, t.limits.aimed-t.bytes, block)
	if t.bytes+size > t.limits.aimed {
		return fmt.Sprintf("that is more than the %d MiB that a checkpoint adds for one call", t.limits.aimed>>20)
	}
	t.bytes += size
	t.name(file, aimDeep)
	t.sidecars(file)
	return ""
}

// aimAtDatabases covers those at the top of a folder such as tmp, of which a tool can make the rest again.
func (t *threat) aimAtDatabases(dir string) (beyond string) {
	files, _ := os.ReadDir(dir) // it need not be a folder
	for _, f := range files {
		if f.Type().IsRegular() && isDatabase(f.Name()) {
			beyond = cmp.Or(t.aimAt(filepath.Join(dir, f.Name())), beyond)
		}
	}
	return beyond
}

// mention covers a file that a call may change, if it is small.
func (t *threat) mention(file string) {
	if _, inside := t.rel(file); !inside {
		return
	}
	if info, err := os.Lstat(file); err == nil && info.Mode().IsRegular() && info.Size() <= t.limits.extra && !t.inDisposable(file) {
		t.name(file, aimName)
		t.sidecars(file)
	}
}

// sidecars covers the files without which a SQLite database is not whole.
func (t *threat) sidecars(file string) {
	if isDatabase(file) || exists(file+"-wal") {
		for _, suffix := range sideFiles() {
			t.name(file+suffix, aimName)
		}
	}
}

func (t *threat) name(file string, r reach) {
	if name, inside := t.rel(file); inside && (r == aimDeep || !t.inDisposable(file)) {
		t.aims = append(t.aims, aim{rawText(name), r})
	}
}
