package workspace

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// conflictsFolder holds the earlier contents of files that an undo has left alone.
const conflictsFolder = "conflicts"

// An Undone is what an undo did, or in a dry run would do.
type Undone struct {
	SchemaVersion string     `json:"schema_version"`
	ID            string     `json:"id,omitempty"` // by which it can be undone in turn
	Project       string     `json:"project"`
	Calls         []Listed   `json:"calls"`
	Changes       []Change   `json:"changes"`
	Conflicts     []Conflict `json:"conflicts"`      // not taken back, although they should be
	Kept          []Failure  `json:"kept"`           // added, and not safe to remove
	Lost          []string   `json:"lost,omitempty"` // changed, and never saved
}

// A Conflict is a path that an undo has left alone.
type Conflict struct {
	Failure
	Copy string `json:"copy,omitempty"` // a file with what the path held before the call
}

// Undo takes back the call or the prompt whose id starts with id, or else the last call that has changed
// the project and is not undone. It changes a path only if that still holds what the call left there.
func (p *Project) Undo(ctx context.Context, id string, dryRun bool) (u *Undone, err error) {
	if !exists(p.dir) {
		return nil, p.orElsewhere(id, p.noCheckpoints())
	}
	err = p.visit(ctx, func(v *visit) error {
		all, err := v.history(ctx)
		if err != nil {
			return err
		}
		calls, err := choose(all, id)
		if errors.Is(err, errNoSuchID) {
			return p.orElsewhere(id, err)
		} else if err != nil {
			return err
		}
		u, err = v.undo(ctx, calls, dryRun)
		return err
	})
	return u, err
}

func (v *visit) undo(ctx context.Context, calls []*Call, dryRun bool) (*Undone, error) {
	self := v.record(KindUndo)
	self.Key, self.Narrow, self.Run, self.Aims = self.ID, true, calls[0].Run, undoAims(calls)
	self.Command = "gatekeeper undo " + calls[0].ID
	if len(calls) > 1 {
		self.Command = "gatekeeper undo " + calls[0].Prompt.ID
	}
	seen, err := v.observe(ctx, nil, self.Aims)
	if err != nil {
		return nil, err
	} else if ctx.Err() != nil {
		return nil, context.Cause(ctx)
	}
	plan := v.plan(calls, seen.top)
	if dryRun {
		return plan.report(), nil
	}
	for _, c := range slices.Clone(v.running) {
		if slices.Contains(calls, c) {
			if err := v.close(c, false); err != nil {
				return nil, err
			}
		}
	}
	// From here on it must be possible to take back whatever has been done, so it is not called off.
	ctx = context.WithoutCancel(ctx)
	if err := v.store(self); err != nil {
		return nil, err
	}
	v.running = append([]*Call{self}, v.running...)
	if err := plan.apply(ctx); err != nil {
		return nil, err
	}
	plan.copyConflicts(self.ID)
	if _, err := v.observe(ctx, self, nil); err != nil {
		return nil, fmt.Errorf("the files are restored, but noting that failed: %w", err)
	}
	u := plan.report()
	for _, c := range calls {
		if len(u.Conflicts) == 0 {
			self.Undoes = append(self.Undoes, c.ID)
		}
	}
	if len(self.Edits) > 0 {
		u.ID = self.ID
	}
	return u, v.close(self, true)
}

// undoAims covers all that an undo may change, so that it can be undone.
func undoAims(calls []*Call) (aims []aim) {
	for _, c := range calls {
		for _, e := range c.Edits {
			r := aimExact
			if e.path() == gitDirOf(e.path()) && e.Before.Kind == "" {
				r = aimDeep
			}
			aims = append(aims, aim{e.Path, r})
		}
	}
	return aims
}

// A plan is how an undo is to change each path.
type plan struct {
	*Project
	calls     []*Call
	top       *node
	steps     map[string]*step
	conflicts map[string]*Conflict
	earlier   map[string]version // what a path in conflict held before
	kept      []Failure
}

// A step turns what a path holds now into what is wanted.
type step struct {
	now, want version
	restage   string // for git's index: the input of git update-index, in place of want
}

func (p *Project) plan(calls []*Call, top *node) *plan {
	pl := &plan{Project: p, calls: calls, top: top, steps: map[string]*step{}, conflicts: map[string]*Conflict{}, earlier: map[string]version{}}
	chains := map[string][]edit{} // newest first
	for _, c := range calls {
		for _, e := range c.Edits {
			if e.Before.Kind == "" && !c.Reported && c.Kind == KindCall && c.claim(e.path()) == 0 && gitDirOf(e.path()) == "" {
				pl.kept = append(pl.kept, Failure{e.path(), "the call's end was not reported, so it may have been added later"})
				continue
			}
			chains[e.path()] = append(chains[e.path()], e)
		}
	}
	for _, name := range sortedKeys(chains) {
		pl.follow(name, chains[name])
	}
	pl.mergeGit(chains)
	pl.keepDatabasesWhole(chains)
	pl.checkFolders()
	return pl
}

// follow takes a path back through its edits, for as long as each left what the next one found.
func (pl *plan) follow(name string, chain []edit) {
	now := pl.top.find(name)
	s := &step{now: now, want: now}
	for _, e := range chain {
		if s.want.Kind == kindUnsaved && e.Before.Kind == "" {
			pl.kept = append(pl.kept, Failure{name, "it could not be saved"})
			break
		}
		if s.want.Kind == kindUnsaved {
			pl.conflict(name, "what is there now could not be saved", e.Before)
			break
		}
		if s.want.same(e.After) {
			s.want = e.Before
		} else if !s.want.same(e.Before) && (s.want.Kind != kindFolder || e.Before.Kind != kindFolder) {
			pl.conflict(name, sinceThen(s.want, e.After), chain[len(chain)-1].Before)
			break
		}
	}
	if !s.want.same(now) {
		pl.steps[name] = s
	}
}

func sinceThen(now, left version) string {
	switch {
	case now.Kind == "":
		return "it has been removed since"
	case left.Kind == "":
		return "it has been made anew since"
	}
	return "it has been changed since"
}

func (pl *plan) conflict(name, reason string, before version) {
	if !incidental(name) {
		pl.conflicts[name], pl.earlier[name] = &Conflict{Failure: Failure{name, reason}}, before
	}
}

// final returns what a path will hold.
func (pl *plan) final(name string) version {
	if s := pl.steps[name]; s != nil {
		return s.want
	}
	return pl.top.find(name)
}

// checkFolders keeps each folder in which something stays, and sees to it that what comes back has a folder.
func (pl *plan) checkFolders() {
	for _, name := range slices.Backward(sortedKeys(pl.steps)) {
		s := pl.steps[name]
		stays := func(n *node) bool { return pl.final(name+"/"+n.name).Kind != "" }
		if s.now.Kind != kindFolder || s.want.Kind == kindFolder || !slices.ContainsFunc(pl.top.at(name).children, stays) {
			continue
		}
		delete(pl.steps, name)
		if s.want.Kind != "" {
			pl.conflict(name, "it is now a folder that holds other files", s.want)
		} else if gitDirOf(name) == "" {
			pl.kept = append(pl.kept, Failure{name, "it holds later or ignored files"})
		}
	}
	for _, name := range sortedKeys(pl.steps) {
		if s := pl.steps[name]; s.want.Kind != "" && !pl.provideFolder(path.Dir(name)) {
			delete(pl.steps, name)
			pl.conflict(name, "something else has taken the place of its folder", s.want)
		}
	}
}

func (pl *plan) provideFolder(name string) bool {
	if found := pl.final(name).Kind; name == "." || found != "" {
		return name == "." || found == kindFolder
	}
	if !pl.provideFolder(path.Dir(name)) {
		return false
	}
	pl.steps[name] = &step{now: pl.top.find(name), want: version{Kind: kindFolder, Mode: 0o755, UID: pl.top.UID, GID: pl.top.GID}}
	return true
}

// apply takes the steps as far as it can. Those that fail become conflicts.
func (pl *plan) apply(ctx context.Context) error {
	if err := os.Mkdir(pl.Root, 0o755); err != nil && !errors.Is(err, fs.ErrExist) {
		return err
	}
	open, err := pl.openTrees()
	if err != nil {
		return err
	}
	names, buf := sortedKeys(pl.steps), make([]byte, 256<<10)
	take := func(name string, do func(t *tree, inner string, s *step) error) {
		s := pl.steps[name]
		if s == nil {
			return
		}
		t, inner := open.of(name)
		t.loosen(path.Dir(inner), 0o700)
		if err := do(t, inner, s); err != nil {
			delete(pl.steps, name)
			pl.conflict(name, err.Error(), s.want)
		}
	}
	for _, name := range slices.Backward(names) {
		take(name, func(t *tree, inner string, s *step) error { return t.clear(inner, s, buf) })
	}
	for _, name := range names {
		take(name, func(_ *tree, _ string, s *step) error { return pl.fill(ctx, open, name, s, buf) })
	}
	return open.Close()
}

// clear removes what a path holds, unless that can be replaced in one move.
func (t *tree) clear(name string, s *step, buf []byte) error {
	if s.now.Kind == "" || s.want.Kind != "" && (s.want.Kind == kindFolder) == (s.now.Kind == kindFolder) {
		return nil
	}
	if err := t.discard(s.now.at(name), buf); err != nil {
		return err
	}
	delete(t.loosened, name)
	return nil
}

func (pl *plan) fill(ctx context.Context, open trees, name string, s *step, buf []byte) error {
	t, inner := open.of(name)
	switch {
	case s.want.Kind == "":
		return nil
	case pl.conflicts[path.Dir(name)] != nil: // it may be a link, which would lead elsewhere
		return errors.New("its folder could not be restored")
	case isGitIndex(name):
		return pl.fillGitIndex(ctx, open, name, s, buf)
	case s.want.Kind != kindFolder:
		return t.replace(s.now.at(inner), s.want.at(inner), pl.copyObject, buf)
	case s.now.Kind != kindFolder:
		if err := t.Mkdir(inner, s.want.Mode.Perm()|0o700); err != nil {
			return err
		}
		_ = t.Lchown(inner, s.want.UID, s.want.GID) // as far as we may
	}
	t.loosened[inner] = s.want.Mode // set by Close, once the folder is filled
	return t.Chmod(inner, s.want.Mode|0o700)
}

// copyConflicts puts what each file in conflict held where the user can get it.
func (pl *plan) copyConflicts(id string) {
	for name, c := range pl.conflicts {
		file := filepath.Join(pl.dir, conflictsFolder, id, filepath.FromSlash(strings.TrimPrefix(name, aboveName+"/")))
		before := pl.earlier[name]
		if before.Kind == kindFile && pl.writeWhole(file, func(f *os.File) error { return pl.copyObject(f, before.Blob) }) == nil {
			c.Copy = file
		}
	}
}

// removeDrafts removes the half-written files of an undo that was killed.
func (v *visit) removeDrafts(undo *Call) {
	folders := map[string]bool{}
	for _, a := range undo.Aims {
		folders[v.abs(path.Dir(string(a.Path)))] = true
	}
	for dir := range folders {
		files, _ := os.ReadDir(dir) // it need not exist
		for _, f := range files {
			if rest, found := strings.CutPrefix(f.Name(), draftPrefix); found && len(rest) == 26 && rest == strings.ToUpper(rest) {
				_ = os.Remove(filepath.Join(dir, f.Name())) // or it shows as a new file
			}
		}
	}
}

func (pl *plan) report() *Undone {
	u := &Undone{SchemaVersion: "undo-v1", Project: pl.Root, Changes: []Change{}, Conflicts: []Conflict{}, Kept: append([]Failure{}, pl.kept...)}
	for _, c := range pl.calls {
		u.Calls = append(u.Calls, c.listed())
		u.Lost = append(u.Lost, c.lost()...)
	}
	for _, name := range sortedKeys(pl.steps) {
		action := "restore"
		if s := pl.steps[name]; s.now.Kind == "" {
			action = "create"
		} else if s.want.Kind == "" {
			action = "remove"
		}
		u.Changes = append(u.Changes, Change{name, action})
	}
	for _, name := range sortedKeys(pl.conflicts) {
		u.Conflicts = append(u.Conflicts, *pl.conflicts[name])
	}
	return u
}
