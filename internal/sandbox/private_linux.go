package sandbox

import (
	"io/fs"
	"os"
	"path/filepath"
	"slices"
)

// maxPlanted is the most bytes of a file that is copied into a loose folder unasked. A larger one is left out.
const maxPlanted = 1 << 20

// expect makes placeholders for files, but never through a link that was made inside.
func (l *layout) expect(files []string) error {
	for _, file := range files {
		if actual, links := trace(file); filepath.IsAbs(file) && !slices.ContainsFunc(links, l.canWrite) {
			if _, err := l.placehold(actual, true); err != nil {
				return err
			}
		}
	}
	return nil
}

// keepInside makes paths private.
func (l *layout) keepInside(paths []string) error {
	for _, path := range paths {
		actual, _ := trace(path)
		if l.canWrite(actual) {
			var err error
			if actual, err = l.placehold(actual, filepath.Ext(actual) != ""); err != nil {
				return err
			}
			l.watch(actual)
		} else if filepath.Ext(actual) == "" && !Within(actual, l.Write...) {
			_ = os.MkdirAll(actual, 0o700) // as its program would, which then reports the failure
		}
		info, err := os.Stat(actual)
		if err != nil || Within(actual, l.Hidden...) || Within(actual, l.Own...) {
			continue
		}
		m := mount{path: actual, how: emptied}
		if !info.IsDir() {
			m.how = copied
			if m.text, err = os.ReadFile(actual); err != nil {
				return err
			}
		}
		l.Private, l.mounts = append(l.Private, actual), append(l.mounts, m)
	}
	return nil
}

// loosen covers each writable folder with a private one, and brings back what is in it.
func (l *layout) loosen(dirs []string) error {
	for _, dir := range dirs {
		if dir, _ = trace(dir); !l.canWrite(dir) {
			continue
		}
		entries, err := os.ReadDir(dir)
		if err != nil {
			return err
		}
		l.Private, l.mounts = append(l.Private, dir), append(l.mounts, mount{path: dir, how: loose})
		for _, e := range entries {
			if err := l.bringBack(filepath.Join(dir, e.Name()), e); err != nil {
				return err
			}
		}
	}
	return nil
}

func (l *layout) bringBack(path string, e fs.DirEntry) error {
	there := func(m mount) bool { return m.path == path }
	info, err := e.Info()
	switch {
	case err != nil: // it has gone
	case e.IsDir() && !slices.ContainsFunc(l.mounts, there):
		l.mounts = append(l.mounts, mount{path: path, how: writable})
	case e.Type() == fs.ModeSymlink:
		l.aliases = append(l.aliases, path)
	case e.Type().IsRegular() && (slices.Contains(l.Private, path) || l.canWrite(path) && info.Size() <= maxPlanted):
		text, err := os.ReadFile(path)
		l.mounts = append(slices.DeleteFunc(l.mounts, there), mount{path, planted, text})
		return err
	}
	return nil
}
