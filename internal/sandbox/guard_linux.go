package sandbox

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// A guard looks after what mounts alone cannot hold: placeholders, links, and files that are replaced from outside.
type guard struct {
	locks        []*os.File
	placeholders []string // ours, or another sandbox's
	watched      []watched
	unwatched    error // why a path could not be watched
}

// A watched is a path as it was at the start.
type watched struct {
	path string
	info fs.FileInfo // nil if it was missing, and must stay so
	link string
	// held keeps the file's number from going to a later one, which would pass for it.
	held *os.File
}

// share tells other sandboxes that we rely on the placeholders in some folders.
func (g *guard) share(dirs []string) error {
	for _, dir := range dirs {
		f, err := os.OpenFile(dir, os.O_RDONLY|unix.O_NONBLOCK, 0)
		if err != nil {
			return err
		}
		g.locks = append(g.locks, f)
		_ = unix.Flock(int(f.Fd()), unix.LOCK_SH) // where there are no locks, placeholders stay
	}
	return nil
}

// placehold makes sure that a path exists, and returns it, or the file that is in its way. A placeholder is
// an empty folder, which git does not see, unless it must be a file. Its sticky bit tells it from the user's own.
func (g *guard) placehold(path string, file bool) (string, error) {
	if parent := filepath.Dir(path); parent != path {
		parent, err := g.placehold(parent, false)
		if info, statErr := os.Stat(parent); err != nil || statErr != nil || !info.IsDir() {
			return parent, errors.Join(err, statErr)
		}
	}
	info, err := os.Lstat(path)
	switch {
	case err == nil && !isPlaceholder(info):
		return path, nil
	case err == nil:
	case file && strings.HasPrefix(filepath.Ext(path), ".json"):
		err = os.WriteFile(path, []byte("{}\n"), 0o600|fs.ModeSticky)
	case file:
		err = os.WriteFile(path, nil, 0o600|fs.ModeSticky)
	default:
		err = os.Mkdir(path, 0o755|fs.ModeSticky)
	}
	if errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EROFS) {
		return filepath.Dir(path), nil // inside, its owner could change the folder's mode
	} else if err != nil && !errors.Is(err, fs.ErrExist) {
		return path, err
	}
	if !slices.Contains(g.placeholders, path) {
		g.placeholders = append(g.placeholders, path)
	}
	return path, nil
}

func isPlaceholder(info fs.FileInfo) bool {
	return info.Mode()&fs.ModeSticky != 0 && info.Mode()&0o022 == 0 && (info.IsDir() || info.Size() <= int64(len("{}\n")))
}

func (g *guard) watch(path string) {
	w := watched{path: path}
	w.link, _ = os.Readlink(path) // it may be no link
	held, err := os.OpenFile(path, unix.O_PATH|unix.O_NOFOLLOW, 0)
	if err == nil {
		w.held = held
		w.info, err = held.Stat()
	}
	if _, missing := os.Lstat(path); err != nil && missing == nil {
		g.unwatched = err
		return
	}
	g.watched = append(g.watched, w)
}

func (g *guard) watchedPaths() (paths []string) {
	for _, w := range g.watched {
		paths = append(paths, w.path)
	}
	return paths
}

// changed reports whether a path has got out from under its bounds.
func (w watched) changed() bool {
	now, err := os.Lstat(w.path)
	if w.link != "" {
		link, _ := os.Readlink(w.path)
		return link != w.link
	}
	return err == nil && (w.info == nil || !os.SameFile(now, w.info))
}

// check returns why the bounds no longer hold, or nil. Linux drops a mount whose file is replaced.
func (g *guard) check() error {
	for _, w := range g.watched {
		switch {
		case !w.changed():
		case w.link != "" || w.info == nil:
			return fmt.Errorf("%s was changed, which the sandbox does not allow; it is put back, and any new one is kept as %s", w.path, filepath.Base(w.path)+refusedSuffix)
		default:
			return fmt.Errorf("%s was replaced from outside, which takes it out of the sandbox's bounds; it was open to the command for a moment, so look at it, and start again", w.path)
		}
	}
	return g.unwatched
}

const refusedSuffix = ".refused"

// close puts back the links and removes the placeholders. Nothing may be running inside.
func (g *guard) close() (err error) {
	for _, w := range g.watched {
		defer w.held.Close()
		if w.changed() && (w.link != "" || w.info == nil) {
			_ = os.RemoveAll(w.path + refusedSuffix) // or the rename says why not
			if moving := os.Rename(w.path, w.path+refusedSuffix); !errors.Is(moving, fs.ErrNotExist) {
				err = errors.Join(err, moving)
			}
			if w.link != "" {
				err = errors.Join(err, os.Symlink(w.link, w.path))
			}
		}
	}
	var shared []string // folders on which another sandbox still relies, and which it will tidy
	for _, lock := range g.locks {
		defer lock.Close()
		if unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) != nil {
			shared = append(shared, lock.Name())
		}
	}
	for _, path := range slices.Backward(g.placeholders) {
		if info, missing := os.Lstat(path); missing == nil && isPlaceholder(info) && !Within(path, shared...) && os.Remove(path) != nil {
			_ = os.Chmod(path, info.Mode().Perm()) // it has been filled, so it is the user's now
		}
	}
	return err
}
