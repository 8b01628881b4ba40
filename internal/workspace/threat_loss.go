package workspace

import (
	"context"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
)

// maxLosses bounds the losses that are named for one call.
const maxLosses = 5

func cannotSave(why error) string { return "it cannot be saved (" + why.Error() + ")" }

// Losses says what a call would destroy that neither git holds nor a checkpoint would. It saves nothing.
func (p *Project) Losses(ctx context.Context, in Intent, checkpoints bool) []string {
	t := p.assess(ctx, in)
	if !checkpoints {
		return t.word(ctx, t.all("undo is off"))
	}
	if p.unfit != nil {
		return t.word(ctx, t.all("no checkpoint could be made ("+p.unfit.Error()+")"))
	}
	return t.word(ctx, t.beyond())
}

// all returns the targets for the case that nothing is saved.
func (t *threat) all(why string) []target {
	all := slices.Clone(t.targets)
	for i := range all {
		all[i].beyond, all[i].ignored = why, false
	}
	return all
}

// beyond returns the targets that no checkpoint can cover.
func (t *threat) beyond() []target {
	return slices.DeleteFunc(slices.Clone(t.targets), func(what target) bool { return what.beyond == "" })
}

// among returns the targets among the files that a checkpoint has failed to save.
func (t *threat) among(list []unsaved) (hit []target) {
	for _, what := range t.targets {
		var failed []unsaved
		for _, u := range list {
			inGit := gitDirOf(u.path) != "" && what.harm >= unstashes
			if inGit || what.harm < unstashes && within(t.abs(u.path), what.path) {
				failed = append(failed, u)
			}
		}
		if len(failed) == 0 || what.beyond != "" && !what.ignored {
			continue
		}
		what.ignored = false
		if len(failed) > maxLosses || what.harm >= unstashes || what.name != "" {
			what.beyond = describeUnsaved(failed).Error()
			hit = append(hit, what)
			continue
		}
		for _, u := range failed {
			hit = append(hit, target{harm: what.harm, path: t.abs(u.path), beyond: cannotSave(u.why)})
		}
	}
	return hit
}

// word looks at what each target holds, and gives a sentence for each reason why that is not covered.
func (t *threat) word(ctx context.Context, targets []target) (losses []string) {
	var reasons []string
	things, states := map[string][]string{}, repoStates{}
	for _, what := range targets {
		for _, thing := range t.holds(ctx, what, states) {
			if things[what.beyond] == nil {
				reasons = append(reasons, what.beyond)
			}
			if len(things[what.beyond]) < 1000 && !slices.Contains(things[what.beyond], thing) {
				things[what.beyond] = append(things[what.beyond], thing)
			}
		}
	}
	for _, why := range reasons[:min(len(reasons), maxLosses)] {
		losses = append(losses, plain.Valid(fmt.Sprintf("This would destroy %s for good, as %s.", plain.Some(things[why]), why)))
	}
	return losses
}

// holds names the work in a target that exists nowhere else.
func (t *threat) holds(ctx context.Context, what target, states repoStates) (things []string) {
	switch what.harm {
	case unstashes:
		if _, common := gitFolders(topOf(what.path)); len(readSmall(filepath.Join(common, stashLog), 1<<30)) > 0 {
			return []string{"stashed work"}
		}
		return nil
	case unbranches:
		only, err := askGit(ctx, what.path, "", "rev-list", "-1", "refs/heads/"+what.name, "--not", "--exclude="+what.name, "--branches", "--remotes", "--tags", "--")
		if only != "" || strings.Contains(what.name, unknownPart) && err != nil {
			return []string{"the commits that only the branch " + what.name + " has"}
		}
		return nil
	case expires:
		return []string{"what git keeps of dropped commits and stashes"}
	}
	if dir := gitDirOf(filepath.ToSlash(what.path)); dir != "" {
		if incidental(filepath.ToSlash(what.path)) || strings.Contains(filepath.ToSlash(what.path), "/hooks/") {
			return nil
		}
		if filepath.Base(what.path) == ".git" {
			return []string{"the history in " + t.show(what.path)}
		}
		return []string{"git's own " + t.show(what.path)}
	}
	works := states.at(ctx, what.path)
	if states[topOf(what.path)] == nil { // any of it may be ignored
		what.ignored = false
	}
	for _, w := range works {
		if t.takes(what, w) {
			things = append(things, t.describe(w, what.path))
		}
	}
	if what.harm == deletes && what.name == "" {
		things = append(things, t.repositories(ctx, what.path, states)...)
	}
	return things
}

// takes reports whether a target takes some work with it.
func (t *threat) takes(what target, w work) bool {
	file := w.path
	if within(what.path, file) {
		file = what.path
	}
	switch {
	case w.state != changed && t.inDisposable(file), what.ignored && w.state != ignored, isEmpty(file):
		return false
	case what.name != "" && !holdsName(file, what.name):
		return false
	case what.harm == overwrites: // to rewrite a source file is ordinary work
		return w.state == ignored || isEnvFile(filepath.Base(file))
	case what.harm == discards:
		return w.state == changed
	case what.harm == cleans:
		return w.state == untracked
	}
	return true
}

// isEmpty reports whether a path holds no byte of anybody's work.
func isEmpty(file string) bool {
	empty := true
	_ = filepath.WalkDir(file, func(inner string, d fs.DirEntry, err error) error { // the first file settles it
		if err == nil && inner != file && disposable(inner) {
			return skip(d)
		}
		if err == nil && d.Type().IsRegular() {
			info, err := d.Info()
			empty = err == nil && info.Size() == 0
		}
		if !empty {
			return fs.SkipAll
		}
		return nil
	})
	return empty
}

func skip(d fs.DirEntry) error {
	if d.IsDir() {
		return fs.SkipDir
	}
	return nil
}

// holdsName reports whether a path, or something in it, has a name that fits a pattern.
func holdsName(file, pattern string) (found bool) {
	_ = filepath.WalkDir(file, func(_ string, d fs.DirEntry, err error) error { // the first settles it
		if found = err == nil && matchName(pattern, d.Name()); found {
			return fs.SkipAll
		}
		return nil
	})
	return found
}

// repositories names those at or in a path that hold work of their own.
func (t *threat) repositories(ctx context.Context, file string, states repoStates) (things []string) {
	_ = filepath.WalkDir(file, func(inner string, d fs.DirEntry, err error) error { // what cannot be listed cannot be deleted
		if err != nil || d.Name() != ".git" && (!d.IsDir() || !disposable(inner)) {
			return nil
		}
		if top := filepath.Dir(inner); d.Name() == ".git" {
			unpushed, err := askGit(ctx, top, "", "rev-list", "-1", "--all", "--not", "--remotes")
			dirty := slices.ContainsFunc(states.at(ctx, top), func(w work) bool { return t.takes(target{path: top}, w) })
			if dirty || d.IsDir() && (unpushed != "" || err != nil) {
				things = append(things, "the unpushed work in the repository "+t.show(top))
			}
		}
		return skip(d)
	})
	return things
}

func (t *threat) show(file string) string {
	if name, inside := t.rel(file); inside && name != "." {
		return name
	}
	return file
}

func (t *threat) describe(w work, at string) string {
	if w.state == changed {
		return "the uncommitted changes to " + t.show(w.path)
	} else if within(at, w.path) {
		return t.show(at)
	}
	return t.show(w.path)
}

// A work is a file or folder of which no commit holds the present state.
type work struct {
	path  string
	state workState
}

type workState int

const (
	changed workState = iota
	untracked
	ignored
)

// repoStates holds the work in each work tree, by its top. Where git cannot tell, that is nil.
type repoStates map[string][]work

// at returns the work at, in or around a path. Where git cannot tell, all of it counts.
func (s repoStates) at(ctx context.Context, file string) []work {
	top := topOf(file)
	if _, asked := s[top]; !asked {
		s[top] = status(ctx, top)
	}
	switch {
	case s[top] != nil:
		return slices.DeleteFunc(slices.Clone(s[top]), func(w work) bool { return !within(w.path, file) && !within(file, w.path) })
	case exists(filepath.Join(top, ".git")):
		return []work{{file, changed}, {file, untracked}}
	}
	return []work{{file, untracked}}
}

func status(ctx context.Context, top string) []work {
	if info, err := os.Stat(top); err != nil || !info.IsDir() {
		return nil
	}
	query := []string{"status", "--porcelain", "-z", "--no-renames", "--untracked-files=normal", "--ignored=matching", "--ignore-submodules=all"}
	out, err := askGitUnfiltered(ctx, top, "", query...)
	if err != nil {
		return nil
	}
	list := []work{}
	for _, line := range fields(out) {
		state := map[string]workState{"??": untracked, "!!": ignored}[line[:2]]
		list = append(list, work{filepath.Join(top, path.Clean(line[3:])), state})
	}
	return list
}
