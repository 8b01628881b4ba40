package workspace

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/state"
)

// Forget drops the snapshots of some runs, of whichever workspace, and frees
// the space that no other run needs. It returns how many it dropped.
func Forget(ctx context.Context, home string, runs ...string) (dropped int, err error) {
	repos, err := os.ReadDir(filepath.Join(home, state.Snapshots))
	if errors.Is(err, fs.ErrNotExist) || len(runs) == 0 {
		return 0, nil
	} else if err != nil {
		return 0, err
	}
	program, err := findGit()
	if err != nil {
		return 0, err
	}
	digests := map[string]bool{}
	for _, run := range runs {
		digests[digest(run)] = true
	}
	for _, entry := range repos {
		r := &Repo{dir: filepath.Join(home, state.Snapshots, entry.Name()), program: program}
		if head, err := os.Stat(filepath.Join(r.dir, "HEAD")); err != nil || head.Size() == 0 {
			continue // it never held a snapshot
		}
		n, err := r.forget(ctx, digests)
		if dropped += n; err != nil {
			return dropped, err
		}
	}
	return dropped, nil
}

// Forget is like [Forget], for the run's snapshots of this workspace.
func (r *Repo) Forget(ctx context.Context) error {
	_, err := r.forget(ctx, map[string]bool{path.Base(r.refs): true})
	return err
}

func (r *Repo) forget(ctx context.Context, digests map[string]bool) (dropped int, err error) {
	refs, err := r.output(ctx, "", "for-each-ref", "--format=%(refname)", runRefs)
	var commands strings.Builder
	for ref := range strings.Lines(refs) {
		if run, _, _ := strings.Cut(strings.TrimPrefix(ref, runRefs), "/"); digests[run] {
			commands.WriteString("delete " + ref)
			dropped++
		}
	}
	if err != nil || dropped == 0 && len(r.find(crashReports)) == 0 && len(r.find("objects/pack/*tmp*")) == 0 {
		return 0, err
	}
	lock, err := r.lock()
	if err != nil {
		return 0, err
	}
	defer lock.Close()
	if err := r.git(ctx, strings.NewReader(commands.String()), nil, "update-ref", "--stdin"); err != nil {
		return 0, err
	}
	if err := r.git(ctx, nil, nil, "gc", "--quiet", "--prune=now"); err != nil {
		r.sweep()
		return dropped, err
	}
	r.removeAll(crashReports)
	return dropped, nil
}
