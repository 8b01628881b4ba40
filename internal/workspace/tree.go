package workspace

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
)

// A tree is an open workspace. No access through it can leave the workspace,
// whatever links it holds.
type tree struct {
	*os.Root
	mu sync.Mutex
	// loosened holds the modes of the folders that were opened up, until Close.
	loosened map[string]fs.FileMode
}

// openTree opens a workspace, whose path had no link in it when it was first saved.
func openTree(dir string) (*tree, error) {
	if resolved, err := filepath.EvalSymlinks(dir); err != nil {
		return nil, err
	} else if resolved != dir {
		return nil, fmt.Errorf("the workspace %s has become a link to %s; put a folder in its place", dir, resolved)
	}
	info, err := os.Stat(dir)
	if err != nil {
		return nil, err
	}
	t := &tree{loosened: map[string]fs.FileMode{}}
	if mode := info.Mode() & permissions; info.IsDir() && mode&0o500 != 0o500 && os.Chmod(dir, mode|0o500) == nil {
		t.loosened["."] = mode
	}
	t.Root, err = os.OpenRoot(dir)
	return t, err
}

// loosen gives the owner some rights to a folder until Close. If it cannot, the access that follows says so.
func (t *tree) loosen(folder string, rights fs.FileMode) {
	t.mu.Lock()
	defer t.mu.Unlock()
	info, err := t.Lstat(folder)
	if err != nil || !info.IsDir() || info.Mode()&rights == rights {
		return
	}
	mode := info.Mode() & permissions
	if _, known := t.loosened[folder]; t.Chmod(folder, mode|rights) == nil && !known {
		t.loosened[folder] = mode
	}
}

// Close puts back the modes of the folders that were opened up, innermost first.
func (t *tree) Close() error {
	var errs []error
	depth := func(path string) int {
		if path == "." {
			return -1
		}
		return strings.Count(path, "/")
	}
	for _, folder := range slices.SortedFunc(maps.Keys(t.loosened), func(a, b string) int { return depth(b) - depth(a) }) {
		errs = append(errs, t.Chmod(folder, t.loosened[folder]))
	}
	return errors.Join(append(errs, t.Root.Close())...)
}

// read returns what an entry's blob holds, and its size.
func (t *tree) read(e entry) (io.ReadCloser, int64, error) {
	if e.Kind == kindLink {
		target, err := t.Readlink(e.path())
		return io.NopCloser(strings.NewReader(target)), int64(len(target)), err
	}
	f, err := t.OpenFile(e.path(), readFlags, 0)
	if errors.Is(err, fs.ErrPermission) {
		t.mu.Lock() // another name may lead to the same file
		if e.Mode&0o400 == 0 && t.Chmod(e.path(), e.Mode|0o400) == nil {
			f, err = t.OpenFile(e.path(), readFlags, 0)
			err = errors.Join(err, t.Chmod(e.path(), e.Mode))
		}
		t.mu.Unlock()
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := f.Stat()
	if err == nil && !info.Mode().IsRegular() {
		err = fmt.Errorf("%s is no longer a file", e.path())
	}
	if err != nil {
		f.Close()
		return nil, 0, err
	}
	return f, info.Size(), nil
}
