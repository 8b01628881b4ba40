package sandbox

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// A treatment is what becomes of a path. Where two meet at one path, the later holds.
type treatment int

const (
	emptied  treatment = iota // a private folder
	shown                     // read-only, in what is emptied or hidden
	writable                  // as outside
	frozen                    // read-only, in what is writable
	copied                    // a private file
	loose                     // a private folder over a writable one
	planted                   // a private file in that, which is no mount
	hidden
)

type mount struct {
	path string // without links
	how  treatment
	text []byte // of a copy
}

// A layout is the file system that some bounds come to.
type layout struct {
	// Bounds are those in force: without links, and only the paths that needed a mount.
	Bounds
	repo    repository // the project's
	mounts  []mount
	aliases []string // links in replaced folders, which are made again
	entered bool     // a command runs in it, so what goes now is removed from outside
	guard
}

// replaced lists the folders that are the sandbox's own.
func replaced() []string { return []string{"/tmp", "/run"} }

// newLayout works out the mounts. needed must be visible for the command to start. Even with an error, close it.
func newLayout(b Bounds, needed []string) (*layout, error) {
	l := &layout{Bounds: Bounds{Hosts: b.Hosts, Env: b.Env}}
	for _, dir := range replaced() {
		l.mounts = append(l.mounts, mount{path: dir, how: emptied})
	}
	repo, err := l.open(b)
	if err != nil {
		return l, err
	}
	l.repo = repo
	if err := l.hide(b); err != nil {
		return l, err
	}
	settings, err := l.gitSettings(repo, b.Repositories)
	if err != nil {
		return l, err
	}
	if err := cmp.Or(l.expect(b.Expected), l.freeze(slices.Concat(b.ReadOnly, settings), b.Parsed), l.keepInside(b.Private), l.loosen(b.Loose), l.excludeHidden(repo)); err != nil {
		return l, err
	}
	l.show(slices.Concat(needed, b.ReadOnly, []string{repo.root}))
	slices.SortStableFunc(l.mounts, func(a, b mount) int { return cmp.Or(cmp.Compare(a.path, b.path), cmp.Compare(a.how, b.how)) })
	return l, nil
}

// trace returns a path without links, and the links on the way to it. It need not exist.
func trace(path string) (actual string, links []string) {
	actual = "/"
	for rest := strings.Split(path, "/"); len(rest) > 0; {
		next := filepath.Join(actual, rest[0])
		rest = rest[1:]
		target, err := os.Readlink(next)
		if err != nil || len(links) > 40 {
			actual = next
			continue
		}
		links, rest = append(links, next), append(strings.Split(target, "/"), rest...)
		if filepath.IsAbs(target) {
			actual = "/"
		}
	}
	return actual, links
}

// open makes the writable folders, and returns the project's repository.
func (l *layout) open(b Bounds) (repo repository, err error) {
	wanted := b.Write
	if b.Project != "" {
		l.Project, _ = trace(b.Project)
		repo = findRepository(l.Project)
		wanted = slices.Concat([]string{l.Project}, repo.folders(), wanted)
	}
	for _, path := range wanted {
		if !filepath.IsAbs(path) {
			return repo, fmt.Errorf("%s is to be writable, and is not an absolute path; is HOME set?", path)
		}
		if actual, _ := trace(path); !slices.Contains(l.Write, actual) {
			l.Write = append(l.Write, actual)
		}
	}
	for _, path := range slices.Concat(wanted, b.Read) {
		// An earlier command in the sandbox could have left such a link, to widen the next one.
		actual, links := trace(path)
		if i := slices.IndexFunc(links, l.canWrite); i >= 0 {
			return repo, fmt.Errorf("%s is a link that the sandbox could change, and leads to %s; name that in the config instead, or remove the link", links[i], actual)
		}
	}
	for _, path := range l.Write {
		if path == "/" || Within(path, "/proc", "/sys", "/dev") || path == "/run" {
			return repo, fmt.Errorf("%s cannot be made writable; name a narrower folder in sandbox.write", path)
		}
		if _, err := os.Stat(path); errors.Is(err, fs.ErrNotExist) {
			if err := os.MkdirAll(path, 0o700); err != nil {
				return repo, err
			}
		}
		l.mounts = append(l.mounts, mount{path: path, how: writable})
	}
	return repo, l.share(l.Write)
}

// canWrite reports whether a path is writable inside, by the mounts so far.
func (l *layout) canWrite(path string) bool {
	depth := func(dirs []string) (deepest int) {
		for _, dir := range dirs {
			if Within(path, dir) {
				deepest = max(deepest, len(dir))
			}
		}
		return deepest
	}
	return depth(l.Write) > max(depth(l.ReadOnly), depth(l.Hidden), depth(l.Own))
}

func (l *layout) hide(b Bounds) error {
	for _, path := range b.Read {
		actual, _ := trace(path)
		l.Read = append(l.Read, actual)
	}
	cover := func(list *[]string, path string) {
		actual, links := trace(path)
		info, err := os.Stat(actual)
		if err != nil || Within(actual, l.Own...) || Within(actual, l.Hidden...) || !info.IsDir() && !info.Mode().IsRegular() {
			return
		}
		l.watchLinks(links)
		*list = append(*list, actual)
		l.mounts = append(l.mounts, mount{path: actual, how: hidden})
		l.watch(actual)
	}
	for _, path := range b.Own {
		cover(&l.Own, path)
	}
	for _, path := range slices.Concat(l.Write, l.Read) {
		if Within(path, l.Own...) {
			return fmt.Errorf("%s is among Gatekeeper's own keys and records, which no sandbox shows; take it out of the config, or move them", path)
		}
	}
	for _, path := range b.Hidden {
		if actual, _ := trace(path); !slices.Contains(l.Read, actual) && !Within(l.Project, actual) {
			cover(&l.Hidden, path)
		}
	}
	for _, path := range l.Read {
		if _, err := os.Stat(path); err == nil && !l.canWrite(path) && !slices.Contains(replaced(), path) {
			l.mounts = append(l.mounts, mount{path: path, how: shown})
		}
	}
	return nil
}

func (l *layout) watchLinks(links []string) {
	for _, link := range links {
		if l.canWrite(link) {
			l.watch(link)
		}
	}
}

// freeze makes paths read-only. One that is missing gets a placeholder, as only what exists can be mounted on.
func (l *layout) freeze(paths, parsed []string) error {
	slices.Sort(paths) // a folder before what is in it
	for _, path := range slices.Compact(paths) {
		actual, links := trace(path)
		l.watchLinks(links)
		if !l.canWrite(actual) {
			continue
		}
		actual, err := l.placehold(actual, slices.Contains(parsed, path) || !Within(actual, l.Project) && filepath.Ext(actual) != "")
		if err != nil {
			return fmt.Errorf("making %s read-only: %w", path, err)
		}
		l.ReadOnly = append(l.ReadOnly, actual)
		l.mounts = append(l.mounts, mount{path: actual, how: frozen})
		l.watch(actual)
	}
	return nil
}

// show brings back what lies in a replaced folder, such as a home or a program under /tmp.
func (l *layout) show(paths []string) {
	slices.Sort(paths)
	visible := slices.Concat(l.Write, l.Hidden, l.Own, l.Read)
	for _, path := range slices.Compact(paths) {
		if path = filepath.Clean(path); !Within(path, replaced()...) || slices.Contains(replaced(), path) {
			continue
		} else if _, err := os.Stat(path); err != nil {
			continue
		}
		if actual, links := trace(path); len(links) == 0 && !Within(actual, visible...) {
			visible, l.mounts = append(visible, actual), append(l.mounts, mount{path: actual, how: shown})
		} else if len(links) > 0 && !Within(links[0], visible...) {
			// A mount of where it leads would pass by the masks there.
			visible, l.aliases = append(visible, links[0]), append(l.aliases, links[0])
		}
	}
}

// pins returns the folders that must keep their names, lest a new one take the place of what is mounted below.
func (l *layout) pins() (dirs []string) {
	paths := l.watchedPaths()
	for _, m := range l.mounts {
		paths = append(paths, m.path)
	}
	for _, path := range paths {
		for dir := filepath.Dir(path); Within(dir, l.Write...); dir = filepath.Dir(dir) {
			dirs = append(dirs, dir)
		}
	}
	slices.Sort(dirs)
	return slices.DeleteFunc(slices.Compact(dirs), func(dir string) bool { return slices.Contains(l.Write, dir) }) // those are mounts already
}

// arguments returns the mounts for bubblewrap. pass hands it some bytes, and returns their descriptor.
func (l *layout) arguments(pass func([]byte) string) []string {
	args := []string{"--ro-bind", "/", "/"}
	// No mount point can be renamed, even one that a later mount covers. Covered, it is no
	// border between file systems either, so files can still be moved in and out of it.
	for _, dir := range l.pins() {
		args = append(args, "--ro-bind-try", dir, dir)
	}
	args = append(args, "--dev", "/dev", "--proc", "/proc")
	last := []string{"--dir", marker}
	if os.Geteuid() == 0 { // root owns the kernel's settings, and needs no capability to change them
		last = append(last, "--remount-ro", "/proc")
	}
	for _, link := range l.aliases {
		target, _ := trace(link)
		last = append(last, "--symlink", target, link)
	}
	for _, m := range l.mounts {
		switch info, err := os.Stat(m.path); {
		case errors.Is(err, fs.ErrNotExist) && m.how != emptied && l.entered: // bubblewrap would make it again
		case m.how == writable:
			args = append(args, "--bind", m.path, m.path)
		case m.how == shown || m.how == frozen:
			args = append(args, "--ro-bind", m.path, m.path)
		case m.how == copied:
			args = append(args, "--bind-data", pass(m.text), m.path)
		case m.how == planted:
			args = append(args, "--perms", "0600", "--file", pass(m.text), m.path)
		case m.how == emptied || m.how == loose:
			args = append(args, "--tmpfs", m.path)
		case err == nil && info.IsDir():
			args, last = append(args, "--tmpfs", m.path), append(last, "--remount-ro", m.path)
		default: // as devices are off there, opening it fails, and no program takes it for an empty file
			args = append(args, "--ro-bind", "/dev/null", m.path)
		}
	}
	return slices.Concat(args, last, []string{"--remount-ro", "/run"})
}
