package workspace

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// ErrNoChanges means that the checkpoints hold no change of a run or a call.
var ErrNoChanges = errors.New("the checkpoints hold no such changes")

// DiffRun writes what a run's calls have changed, in whichever project. See [Project.Diff].
func DiffRun(ctx context.Context, home, run string, w io.Writer) (unshown []string, err error) {
	missing := ErrNoChanges
	for _, p := range allProjects(home) {
		ofRun := func(c *Call) bool { return c.Run == run && c.Kind == KindCall }
		running, _ := p.load(runningFolder) // what cannot be read is not the run's
		ended, _ := p.load(endedFolder)
		if !slices.ContainsFunc(append(running, ended...), ofRun) {
			continue
		}
		all, err := p.records(ctx)
		if err != nil {
			return nil, err
		}
		more, err := p.diff(ctx, slices.DeleteFunc(all, func(c *Call) bool { return !ofRun(c) }), w)
		if err != nil {
			return nil, err
		}
		unshown, missing = append(unshown, more...), nil
	}
	return unshown, missing
}

// Diff writes what a call or a prompt's calls have changed, as a unified diff. It only
// names what git ignores and what is git's own, as those files may hold secrets.
func (p *Project) Diff(ctx context.Context, id string, w io.Writer) (unshown []string, err error) {
	all, err := p.records(ctx)
	if err != nil {
		return nil, err
	}
	calls, err := choose(all, id)
	if errors.Is(err, errNoSuchID) {
		return nil, ErrNoChanges
	} else if err != nil {
		return nil, err
	}
	return p.diff(ctx, calls, w)
}

// diff writes a patch for each stretch of calls between which nobody else has changed their files.
func (p *Project) diff(ctx context.Context, calls []*Call, w io.Writer) (unshown []string, err error) {
	var stretches [][]edit
	depth, last := map[string]int{}, map[string]version{}
	for _, c := range slices.Backward(calls) {
		for _, e := range c.Edits {
			name := e.path()
			if dir := gitDirOf(name); dir != "" && !incidental(name) {
				unshown = append(unshown, dir)
			}
			if gitDirOf(name) != "" || e.Before.Blob+e.After.Blob == "" {
				continue
			}
			if e.Private || isEnvFile(path.Base(name)) || e.After.Kind == kindUnsaved {
				unshown = append(unshown, name)
				continue
			}
			if left, seen := last[name]; seen && !left.same(e.Before) {
				depth[name]++
			}
			if depth[name] == len(stretches) {
				stretches = append(stretches, nil)
			}
			stretches[depth[name]], last[name] = append(stretches[depth[name]], e), e.After
		}
	}
	for _, edits := range stretches {
		if err := p.patch(ctx, merge(nil, edits), w); err != nil {
			return nil, err
		}
	}
	slices.Sort(unshown)
	return slices.Compact(unshown), nil
}

// patch has git compare two commits, in a repository that lasts only for that and borrows the contents.
func (p *Project) patch(ctx context.Context, edits []edit, w io.Writer) error {
	program, err := findGit()
	if err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "gatekeeper-diff-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	r := &Repo{workspace: p.Root, dir: dir, program: program}
	lock, err := r.lock()
	if err != nil {
		return err
	}
	defer lock.Close()
	info := filepath.Join(dir, "objects", "info")
	if err := errors.Join(os.Mkdir(info, 0o700), os.WriteFile(filepath.Join(info, "alternates"), []byte(filepath.Join(p.dir, "objects")), 0o600)); err != nil {
		return err
	}
	var before, after strings.Builder
	for _, e := range edits {
		for side, v := range map[*strings.Builder]version{&before: e.Before, &after: e.After} {
			if v.Blob != "" {
				fmt.Fprintf(side, "M %s %s %s\n", gitMode(v.at(e.path())), v.Blob, gitPath(v.at(e.path())))
			}
		}
	}
	const commit = "commit refs/heads/%s\ncommitter Gatekeeper <> 0 +0000\ndata 0\n%s\n"
	if _, err := r.output(ctx, fmt.Sprintf(commit+commit, "before", &before, "after", &after), "fast-import", "--quiet"); err != nil {
		return err
	}
	return r.diff(ctx, "before", "after", w)
}
