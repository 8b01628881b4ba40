package workspace

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"slices"
	"strings"
)

// A Result is what a restore did. It is exact if nothing failed.
type Result struct {
	Undo    string // the snapshot of the state just before
	Changes []Change
	Failed  []Failure // what still differed when the workspace was read again
	// Lost lists what the snapshot did not cover, and is no longer where it was.
	Lost []string
}

// A Failure is a path that was not restored.
type Failure struct {
	Path   string `json:"path"`
	Reason string `json:"reason"`
}

// draftPrefix starts the name of a file that is being restored.
const draftPrefix = ".gatekeeper-"

// errChanged is why a restore leaves a path alone: no snapshot holds what is there now.
var errChanged = errors.New("it was changed during the restore, so it was left alone")

// Restore puts the workspace back to a snapshot, and checks it. It overwrites
// and removes only what it has saved.
//
// Before the first change, it gives begin the plan to record, so that Undo can be
// found if the process is killed. An error from begin calls the restore off. From
// then on, ctx no longer stops it.
//
// It may complete a partial one, before which the state was earlier. Its Undo then takes back both.
func (r *Repo) Restore(ctx context.Context, to, earlier *Snapshot, begin func(plan *Result) error) (*Result, error) {
	lock, err := r.lock()
	if err != nil {
		return nil, err
	}
	defer lock.Close()
	if r.missing() {
		if err := os.Mkdir(r.workspace, 0o700); err != nil {
			return nil, err
		}
	}
	var result *Result
	var reasons map[string]error
	err = r.withTree(func(t *tree) error {
		undo, now, err := r.capture(ctx, t, rules{}, &to.manifest, true, "before a rollback")
		if err == nil && earlier != nil {
			undo, err = r.save(ctx, &scan{manifest: overlay(&earlier.manifest, &to.manifest, &undo.manifest), tree: t}, "before a partial rollback, with later changes")
		}
		if err != nil {
			return err
		}
		plan := &Result{Undo: undo.ID, Changes: now.changesTo(&to.manifest), Lost: now.lost()}
		if len(plan.Changes) > 0 {
			if err := begin(plan); err != nil {
				return err
			}
		}
		result = plan
		reasons, err = r.apply(context.WithoutCancel(ctx), t, now, &to.manifest)
		return err
	})
	if result == nil {
		return nil, err
	}
	left, checkErr := r.Changes(context.WithoutCancel(ctx), to)
	if checkErr != nil {
		result.Failed = []Failure{{".", errors.Join(err, checkErr).Error()}}
	}
	for _, c := range left {
		reason := "it still differs from the snapshot"
		if cause := errors.Join(reasons[c.Path], err); cause != nil {
			reason = cause.Error()
		}
		result.Failed = append(result.Failed, Failure{c.Path, reason})
	}
	return result, nil
}

// apply turns one state into another as far as it can, and says what went wrong with each path.
func (r *Repo) apply(ctx context.Context, t *tree, from *scan, to *manifest) (reasons map[string]error, err error) {
	blobs, err := r.readBlobs(ctx)
	if err != nil {
		return nil, err
	}
	defer blobs.close()
	reasons, have, want := map[string]error{}, from.byPath(), to.byPath()
	for _, left := range from.Left {
		reasons[string(left.Path)] = errors.New("what is there now could not be saved, so it was left alone")
	}
	for name := range from.excess {
		reasons[name] = errors.New("the workspace is over the limit with it, so it was not saved, and was left alone; move it away or remove it, and roll back again")
	}
	for name := range from.renamed {
		reasons[name] = errors.New("it may be something that the snapshot does not hold, renamed; move it back, or remove it")
	}
	for _, m := range from.moves {
		if err := t.moveBack(m, have, want); err != nil {
			reasons[m.to] = fmt.Errorf("it is now %s: %w", m.from, err)
		}
	}
	for _, e := range slices.Backward(from.Entries) {
		if wanted, found := want[e.path()]; found && (wanted.Kind == kindFolder) == (e.Kind == kindFolder) || from.keeps(e.path()) {
			continue
		}
		t.loosen(path.Dir(e.path()), 0o700)
		if reasons[e.path()] = t.discard(e, blobs.buf); reasons[e.path()] == nil {
			delete(have, e.path())
			delete(t.loosened, e.path())
		}
	}
	for _, e := range to.Entries {
		name, parent := e.path(), path.Dir(e.path())
		old, found := have[name]
		switch {
		case reasons[name] != nil || found && old.equal(e) || e.Kind == kindSpecial:
		case reasons[parent] != nil: // it may still be a link, which would lead elsewhere
			reasons[name] = errors.New("its folder could not be restored")
		case e.Kind == kindFolder && found:
			t.loosened[name] = e.Mode
		case e.Kind == kindFolder:
			t.loosen(parent, 0o700)
			if reasons[name] = t.Mkdir(name, 0o700); reasons[name] == nil {
				_ = t.Lchown(name, e.UID, e.GID) // as far as we may
				t.loosened[name] = e.Mode        // set by Close, once the folder is filled
			}
		default:
			t.loosen(parent, 0o700)
			reasons[name] = t.replace(old, e, blobs.copy, blobs.buf)
		}
	}
	return reasons, nil
}

// unchanged returns errChanged unless a path holds what was saved of it, or nothing.
// saved is zero if nothing was there. Times cannot tell: their clock is coarse, and they can be set.
func (t *tree) unchanged(name string, saved entry, buf []byte) error {
	before, err := t.Lstat(name)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	} else if err != nil {
		return err
	}
	now := entryOf(name, before)
	if now.Kind == kindFolder && saved.Kind == kindFolder {
		return nil // only an empty one can be removed
	}
	if now.Kind == kindFile || now.Kind == kindLink {
		if now.Blob, err = t.hash(now, buf); err != nil {
			return err
		}
	}
	after, err := t.Lstat(name) // a large file takes a while to read
	if err != nil || !now.equal(saved) || !os.SameFile(before, after) || !after.ModTime().Equal(before.ModTime()) || after.Size() != before.Size() {
		return errChanged
	}
	return nil
}

// hash returns the id of the blob that would hold a file or link.
func (t *tree) hash(e entry, buf []byte) (string, error) {
	content, size, err := t.read(e)
	if err != nil {
		return "", err
	}
	defer content.Close()
	return copyBlob(io.Discard, content, size, buf)
}

// discard removes something that has been saved.
func (t *tree) discard(saved entry, buf []byte) error {
	if err := t.unchanged(saved.path(), saved, buf); err != nil {
		return err
	}
	if err := t.Remove(saved.path()); !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	return nil
}

// replace puts a new file or link in the place of what has been saved. Writing to
// the old one would reach all its other names, which may lie outside the workspace.
func (t *tree) replace(saved, e entry, copyBlob func(to io.Writer, id string) error, buf []byte) (err error) {
	temp := path.Join(path.Dir(e.path()), draftPrefix+rand.Text())
	defer func() {
		if err != nil {
			_ = t.Remove(temp) // the check finds one that is left
		}
	}()
	if e.Kind == kindLink {
		var target strings.Builder
		if err = copyBlob(&target, e.Blob); err == nil {
			err = t.Symlink(target.String(), temp)
		}
		_ = t.Lchown(temp, e.UID, e.GID) // as far as we may
	} else {
		var f *os.File
		if f, err = t.OpenFile(temp, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600); err == nil {
			_ = f.Chown(e.UID, e.GID) // as far as we may, and first, since it clears setuid
			err = errors.Join(copyBlob(f, e.Blob), f.Chmod(e.Mode), f.Close())
		}
	}
	if err == nil {
		err = t.unchanged(e.path(), saved, buf) // last, to leave another writer the least time
	}
	if err != nil {
		return err
	}
	return t.Rename(temp, e.path())
}
