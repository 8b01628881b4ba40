package rego

import (
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/suggest"
	"github.com/gatekeeper/gatekeeper/internal/textfile"
)

//go:embed packs
var builtIn embed.FS

const (
	manifestName = "pack.yaml"
	maxEntries   = 10000 // files and folders looked at in one pack
)

// A file is a pack's file, decoded.
type file struct {
	name string // within the pack, with forward slashes
	path string // for errors
	text string
}

// files is what a Source refers to.
type files struct {
	name     string // the pack's name unless its manifest gives one
	builtIn  bool
	manifest *file // nil for a single Rego file
	modules  []file
}

func readSource(ref string) (*files, error) {
	entries, err := builtIn.ReadDir("packs")
	if err != nil {
		return nil, err
	}
	var names []string
	for _, e := range entries {
		if dir := "packs/" + e.Name(); strings.EqualFold(ref, e.Name()) {
			sub, err := fs.Sub(builtIn, dir)
			if err != nil {
				return nil, err
			}
			return readFolder(&files{name: e.Name(), builtIn: true}, sub, e.Name(), func(name string) ([]byte, error) {
				data, err := fs.ReadFile(sub, name)
				if err != nil {
					return nil, err
				}
				return textfile.Decode(data) // a checkout may have CRLF
			})
		}
		names = append(names, e.Name())
	}

	info, err := os.Stat(ref)
	base := filepath.Base(ref)
	switch {
	case errors.Is(err, fs.ErrNotExist) && ref == base && !isRego(ref):
		return nil, fmt.Errorf("unknown pack %q; did you mean %q? A pack is built in (%s), a folder with %s, or a .rego file",
			ref, suggest.Nearest(ref, names), strings.Join(names, ", "), manifestName)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: no such pack%s", ref, nearestSibling(ref, names))
	case err != nil:
		return nil, fmt.Errorf("reading pack: %w", err)
	case info.IsDir():
		return readFolder(&files{}, os.DirFS(ref), ref, func(name string) ([]byte, error) {
			return textfile.Read(filepath.Join(ref, name))
		})
	case !isRego(ref):
		return nil, fmt.Errorf("%s: not a pack; name a folder with %s, or a .rego file", ref, manifestName)
	}
	text, err := textfile.Read(ref)
	if err != nil {
		return nil, err
	}
	name := strings.TrimSuffix(base, filepath.Ext(base))
	return &files{name: name, modules: []file{{name + ".rego", ref, string(text)}}}, nil
}

func nearestSibling(ref string, names []string) string {
	entries, _ := os.ReadDir(filepath.Dir(ref)) // without them the hint is only poorer
	for _, e := range entries {
		if e.IsDir() || isRego(e.Name()) {
			names = append(names, e.Name())
		}
	}
	return fmt.Sprintf("; did you mean %q?", suggest.Nearest(filepath.Base(ref), names))
}

func isRego(name string) bool { return strings.EqualFold(path.Ext(name), ".rego") }

// readFolder skips tests and hidden entries, such as an editor's lock files
// and the "..data" folders of a Kubernetes volume.
func readFolder(f *files, dir fs.FS, shown string, read func(name string) ([]byte, error)) (*files, error) {
	seen := 0
	err := fs.WalkDir(dir, ".", func(name string, e fs.DirEntry, err error) error {
		if err != nil {
			return fmt.Errorf("%s: %w", shown, err)
		}
		if seen++; seen > maxEntries {
			return fmt.Errorf("%s: more than %d files; give the pack a folder of its own", shown, maxEntries)
		}
		hidden := name != "." && strings.HasPrefix(e.Name(), ".")
		if hidden && e.IsDir() {
			return fs.SkipDir
		}
		lower, where := strings.ToLower(name), filepath.Join(shown, name)
		if e.Type()&fs.ModeSymlink != 0 && !hidden {
			if info, err := fs.Stat(dir, name); err == nil && info.IsDir() {
				return fmt.Errorf("%s: a link to a folder is not followed, so its rules would not apply; load it as a pack of its own", where)
			}
		}
		if hidden || e.IsDir() || lower != manifestName && (!isRego(name) || strings.HasSuffix(lower, "_test.rego")) {
			return nil
		}
		text, err := read(name)
		if lower == manifestName {
			f.manifest = &file{manifestName, where, string(text)}
		} else {
			f.modules = append(f.modules, file{name, where, string(text)})
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case f.manifest == nil:
		return nil, fmt.Errorf("%s: no %s in this folder; add one with the pack's name and version, or name a single .rego file", shown, manifestName)
	case len(f.modules) == 0:
		return nil, fmt.Errorf("%s: no .rego file in this folder, apart from tests", shown)
	}
	return f, nil
}
