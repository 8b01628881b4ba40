package workspace

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
	"github.com/gatekeeper/gatekeeper/internal/state"
)

// runRefs starts the refs of all snapshots. The digest of the run's id follows.
const runRefs = "refs/runs/"

// A Repo holds one run's snapshots of a workspace. All runs in a workspace share
// a repository, so that a file is stored once. Several processes may use it at once.
type Repo struct {
	workspace, dir, program string
	refs                    string        // the prefix of the run's refs
	spared                  []fs.FileInfo // never saved, changed or removed
	maxPaths                int64
}

// Resolve returns the real path of a folder that can be a workspace, given the state folder.
func Resolve(workspace, home string) (string, error) {
	dir, err := filepath.Abs(workspace)
	if err == nil {
		dir, err = filepath.EvalSymlinks(dir)
	}
	if info, statErr := os.Stat(dir); err != nil || statErr != nil || !info.IsDir() {
		return "", fmt.Errorf("the workspace %s is not a folder", workspace)
	}
	if user, err := os.UserHomeDir(); filepath.Dir(dir) == dir || err == nil && Holds(dir, user) {
		return "", fmt.Errorf("the workspace %s holds your whole home folder, and a rollback would undo what other programs write there; name the project's folder as the workspace", dir)
	}
	if Holds(home, dir) {
		return "", fmt.Errorf("the workspace %s lies in Gatekeeper's state folder; name the project's folder as the workspace", dir)
	}
	return dir, nil
}

// Holds reports whether a path is a folder or lies in it, by whatever links.
func Holds(folder, path string) bool {
	outer, err := os.Stat(folder)
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		path = resolved
	}
	for above := ""; err == nil && above != path; above, path = path, filepath.Dir(path) {
		if info, err := os.Stat(path); err == nil && os.SameFile(outer, info) {
			return true
		}
	}
	return false
}

// Open returns a run's snapshots, in a state folder, of a workspace that [Resolve] returned.
func Open(home, workspace, run string) (*Repo, error) {
	program, err := findGit()
	if err != nil {
		return nil, err
	}
	r := &Repo{
		workspace: workspace, program: program, maxPaths: maxPaths,
		dir: filepath.Join(home, state.Snapshots, digest(workspace)+".git"), refs: runRefs + digest(run) + "/",
	}
	if err := os.MkdirAll(r.dir, 0o700); err != nil {
		return nil, err
	}
	info, err := os.Stat(home)
	r.spared = []fs.FileInfo{info}
	return r, err
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:12])
}

// Spare keeps a file or folder out of snapshots and restores, such as the log that this process writes.
func (r *Repo) Spare(info fs.FileInfo) { r.spared = append(r.spared, info) }

// lock keeps other processes from saving, restoring or pruning, and makes the repository if need be.
func (r *Repo) lock() (io.Closer, error) {
	lock, err := filelock.Open(filepath.Join(r.dir, "gatekeeper.lock"), filelock.Exclusive)
	if err != nil {
		return nil, fmt.Errorf("the store of snapshots: %w", err)
	}
	r.sweep()
	if info, err := os.Stat(filepath.Join(r.dir, "HEAD")); err == nil && info.Size() > 0 {
		return lock, nil
	}
	for _, folder := range []string{"objects/pack", "refs"} {
		err = errors.Join(err, os.MkdirAll(filepath.Join(r.dir, folder), 0o700))
	}
	for _, file := range [][2]string{{"config", gitConfig}, {"description", r.workspace + "\n"}, {"HEAD", "ref: refs/heads/none\n"}} {
		if err == nil {
			err = os.WriteFile(filepath.Join(r.dir, file[0]), []byte(file[1]), 0o600)
		}
	}
	if err != nil {
		return nil, errors.Join(err, lock.Close())
	}
	return lock, nil
}

func (r *Repo) missing() bool {
	_, err := os.Lstat(r.workspace)
	return errors.Is(err, fs.ErrNotExist)
}

// withTree opens the workspace for the time of a call.
func (r *Repo) withTree(use func(*tree) error) error {
	t, err := openTree(r.workspace)
	if err != nil {
		return err
	}
	return errors.Join(use(t), t.Close())
}

// Options widen or narrow a snapshot. Patterns are written as in a .gitignore.
type Options struct {
	Include []string // saved although ignored
	Exclude []string // never saved
}

// Take saves the workspace, without what it ignores now.
func (r *Repo) Take(ctx context.Context, o Options) (*Snapshot, error) {
	return r.take(ctx, rules{Include: o.Include, Exclude: o.Exclude}, nil, "before the agent")
}

func (r *Repo) take(ctx context.Context, fresh rules, base *manifest, label string) (snapshot *Snapshot, err error) {
	lock, err := r.lock()
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	if base != nil && r.missing() {
		return r.save(ctx, &scan{manifest: manifest{Version: manifestVersion, Rules: base.Rules}}, label)
	}
	err = r.withTree(func(t *tree) (err error) {
		snapshot, _, err = r.capture(ctx, t, fresh, base, false, label)
		return err
	})
	return snapshot, err
}

// Load returns a snapshot that was taken earlier.
func (r *Repo) Load(ctx context.Context, id string) (*Snapshot, error) {
	if raw, err := hex.DecodeString(id); err != nil || len(raw) != sha256.Size {
		return nil, fmt.Errorf("%q is not the id of a snapshot", id)
	}
	text, err := r.output(ctx, "", "cat-file", "blob", id+":manifest.json")
	if err != nil {
		return nil, fmt.Errorf("the snapshot %.12s is not in this state folder; it was pruned, or taken on another machine (%w)", id, err)
	}
	m, err := parseManifest([]byte(text))
	return &Snapshot{id, m}, err
}

// A Saved describes a snapshot.
type Saved struct {
	ID    string    `json:"id"`
	Time  time.Time `json:"time"`
	Label string    `json:"label"`
}

// List returns the run's snapshots, oldest first.
func (r *Repo) List(ctx context.Context) ([]Saved, error) {
	lock, err := r.lock()
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	lines, err := r.output(ctx, "", "for-each-ref", "--format=%(objectname) %(committerdate:unix) %(subject)", r.refs)
	list := []Saved{}
	for line := range strings.Lines(lines) {
		if fields := strings.SplitN(strings.TrimSpace(line), " ", 3); len(fields) == 3 {
			seconds, _ := strconv.ParseInt(fields[1], 10, 64) // git wrote it
			list = append(list, Saved{fields[0], time.Unix(seconds, 0).UTC(), fields[2]})
		}
	}
	return list, err
}

// Diff writes what has changed since a snapshot, as a unified diff.
func (r *Repo) Diff(ctx context.Context, since *Snapshot, w io.Writer) error {
	now, err := r.take(ctx, rules{}, &since.manifest, "after the agent")
	if err != nil {
		return err
	}
	return r.diff(ctx, since.ID, now.ID, w)
}

// looked labels a state that was only saved to be compared.
const looked = "at a diff"

// DiffOfRun is [Repo.Diff] up to the first state that was saved after a snapshot, or up to now if there is none.
func (r *Repo) DiffOfRun(ctx context.Context, snapshot string, w io.Writer) error {
	since, err := r.Load(ctx, snapshot)
	if err != nil {
		return err
	}
	saved, err := r.List(ctx)
	if err != nil {
		return err
	}
	if i := slices.IndexFunc(saved, func(s Saved) bool { return s.ID == snapshot }); i >= 0 && i+1 < len(saved) && saved[i+1].Label != looked {
		return r.diff(ctx, snapshot, saved[i+1].ID, w)
	}
	now, err := r.take(ctx, rules{}, &since.manifest, looked)
	if err != nil {
		return err
	}
	return r.diff(ctx, snapshot, now.ID, w)
}

func (r *Repo) diff(ctx context.Context, from, to string, w io.Writer) error {
	return r.git(ctx, nil, w, "diff-tree", "-r", "-p", "-M", "--no-ext-diff", "--no-textconv", "--relative=files/", from, to, "--", "files")
}

// Changes lists what restoring a snapshot would do.
func (r *Repo) Changes(ctx context.Context, to *Snapshot) (list []Change, err error) {
	if r.missing() {
		return changes(&manifest{}, &to.manifest), nil
	}
	err = r.withTree(func(t *tree) error {
		s, err := r.scan(ctx, t, rules{}, &to.manifest, true)
		if err == nil {
			list = s.changesTo(&to.manifest)
		}
		return err
	})
	return list, err
}
