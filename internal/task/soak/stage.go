package soak

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// The limits of a workspace that is copied.
const (
	maxPaths = 500_000
	maxBytes = 8 << 30
)

// A Stage is a temporary copy of a workspace, ignored files and .git included, that can be made fresh.
type Stage struct {
	Temp    string   // holds all of it
	Dir     string   // the copy, which has the same path each time
	Omitted []string // what is not in it

	original, base string
}

// NewStage copies a workspace, but for the folder apart. In the files named by
// settings, the workspace's own path becomes that of the copy. The caller must Close it.
func NewStage(ctx context.Context, workspace, apart string, settings []string) (_ *Stage, err error) {
	s := &Stage{original: workspace}
	if s.Temp, err = os.MkdirTemp("", "gatekeeper-soak-"); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("copying the workspace: %w", err), s.Close())
		}
	}()
	temp, err := filepath.EvalSymlinks(s.Temp)
	if err != nil {
		return nil, err
	}
	s.base, s.Dir = filepath.Join(temp, "base"), filepath.Join(temp, "run", filepath.Base(workspace))
	var skipped []fs.FileInfo
	for _, folder := range []string{temp, apart} {
		if info, err := os.Stat(folder); err == nil {
			skipped = append(skipped, info)
		}
	}
	items, err := list(ctx, workspace, func(it item) bool {
		return !slices.ContainsFunc(skipped, func(info fs.FileInfo) bool { return os.SameFile(info, it.info) }) && s.safe(it)
	}, &s.Omitted)
	if err != nil {
		return nil, err
	}
	for i := range items {
		it := &items[i]
		if it.link != "" {
			it.link = s.relink(*it)
		} else if it.info.Mode().IsRegular() && slices.Contains(settings, filepath.Join(workspace, it.name)) {
			text, err := os.ReadFile(filepath.Join(workspace, it.name))
			if err != nil {
				return nil, err
			}
			it.text = []byte(s.Rebase(string(text)))
		}
	}
	if err := copyItems(ctx, items, workspace, s.base); err != nil {
		return nil, err
	}
	return s, os.MkdirAll(s.Dir, 0o700)
}

// safe leaves out what would let git in the copy change the user's repository or its other worktrees.
func (s *Stage) safe(it item) bool {
	if strings.HasSuffix("/"+filepath.ToSlash(it.name), "/.git/worktrees") {
		return false
	}
	if it.info.Name() != ".git" || it.info.IsDir() {
		return true
	}
	target := it.link
	if it.info.Mode().IsRegular() {
		text, _ := os.ReadFile(filepath.Join(s.original, it.name)) // the copy reports a failure
		target = strings.TrimSpace(strings.TrimPrefix(string(text), "gitdir:"))
	}
	if filepath.IsAbs(target) || !filepath.IsLocal(filepath.Join(filepath.Dir(it.name), target)) {
		s.Omitted = append(s.Omitted, it.name)
		return false
	}
	return true
}

// relink keeps a link inside the workspace inside the copy, and one that leads out at its target.
func (s *Stage) relink(it item) string {
	target := it.link
	if inner := filepath.Join(filepath.Dir(it.name), target); !filepath.IsAbs(target) && !filepath.IsLocal(inner) {
		target = filepath.Join(s.original, inner)
	}
	return s.Rebase(target)
}

// Rebase replaces the workspace's path in a text by that of the copy.
func (s *Stage) Rebase(text string) string {
	inName := func(c byte) bool {
		return c >= 0x80 || c >= '0' && c <= '9' || c|0x20 >= 'a' && c|0x20 <= 'z' || c == '-' || c == '_' || c == '.'
	}
	var b strings.Builder
	for {
		before, after, found := strings.Cut(text, s.original)
		b.WriteString(before)
		if !found {
			return b.String()
		}
		// A full stop may end a sentence, as well as start an extension.
		if rest := strings.TrimPrefix(after, "."); before != "" && inName(before[len(before)-1]) || rest != "" && inName(rest[0]) {
			b.WriteString(s.original)
		} else {
			b.WriteString(s.Dir)
		}
		text = after
	}
}

// Reset makes the copy what the workspace was when the Stage was made.
func (s *Stage) Reset(ctx context.Context) error {
	around := filepath.Dir(s.Dir)
	if err := remove(around); err != nil {
		return err
	}
	if err := os.Mkdir(around, 0o700); err != nil {
		return err
	}
	items, err := list(ctx, s.base, func(item) bool { return true }, new([]string))
	if err != nil {
		return err
	}
	return copyItems(ctx, items, s.base, s.Dir)
}

// Close removes the copies.
func (s *Stage) Close() error { return remove(s.Temp) }

// remove is RemoveAll that read-only folders do not stop.
func remove(dir string) error {
	if os.RemoveAll(dir) == nil {
		return nil
	}
	_ = filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		if err == nil && e.IsDir() {
			_ = os.Chmod(path, 0o700) // RemoveAll reports what stays
		}
		return nil
	})
	return os.RemoveAll(dir)
}

// An item is a folder, a file or a link to copy.
type item struct {
	name string
	info fs.FileInfo
	link string
	text []byte // in place of the file's own
}

// list returns what a folder holds, each folder before its content, and notes what cannot be copied.
func list(ctx context.Context, dir string, wanted func(item) bool, omitted *[]string) (items []item, err error) {
	var size int64
	err = filepath.WalkDir(dir, func(path string, e fs.DirEntry, err error) error {
		it := item{name: "."}
		if path != dir {
			it.name = path[len(dir)+1:]
		}
		if err == nil {
			it.info, err = e.Info()
		}
		switch {
		case err != nil:
		case e.Type() == fs.ModeSymlink:
			it.link, err = os.Readlink(path)
		case e.Type().IsRegular():
			var f *os.File
			if f, err = os.Open(path); err == nil {
				f.Close()
			}
		case !e.IsDir():
			err = errors.ErrUnsupported
		}
		switch {
		case err != nil && path == dir:
			return err
		case err != nil:
			*omitted = append(*omitted, it.name)
		case wanted(it):
			if items, size = append(items, it), size+it.info.Size(); len(items) > maxPaths || size > maxBytes {
				return fmt.Errorf("it is over the limit of %d paths or %d GiB, at %s; give a smaller --workspace", maxPaths, maxBytes>>30, it.name)
			}
		case e.IsDir():
			return fs.SkipDir
		}
		return context.Cause(ctx)
	})
	return items, err
}

func copyItems(ctx context.Context, items []item, from, to string) error {
	for _, it := range items {
		var err error
		switch path := filepath.Join(to, it.name); {
		case it.info.IsDir():
			err = os.Mkdir(path, 0o700)
		case it.link != "":
			err = os.Symlink(it.link, path)
		case it.text != nil:
			err = os.WriteFile(path, it.text, 0o600)
		default:
			err = copyFile(filepath.Join(from, it.name), path)
		}
		if err := errors.Join(err, context.Cause(ctx)); err != nil {
			return err
		}
	}
	// Times are kept, as build tools go by them. A folder is last, as it may be read-only.
	for _, it := range slices.Backward(items) {
		if path := filepath.Join(to, it.name); it.link == "" {
			if err := errors.Join(os.Chtimes(path, time.Time{}, it.info.ModTime()), os.Chmod(path, it.info.Mode())); err != nil {
				return err
			}
		}
	}
	return nil
}

func copyFile(from, to string) error {
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close()
	f, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(f, source)
	return errors.Join(err, f.Close())
}
