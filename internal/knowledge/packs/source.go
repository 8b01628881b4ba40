package packs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

const (
	manifestName = "pack.yaml"
	maxEntries   = 10000 // files and folders looked at in one pack
)

// A File is a pack's file, decoded.
type File struct {
	Name string // within the pack, with forward slashes
	Path string // for errors
	Text string
}

// Files is what a pack's reference stands for.
type Files struct {
	Name     string // the pack's name unless its manifest gives one
	BuiltIn  bool
	Manifest *File // nil for a single Rego file
	Modules  []File
	Tests    []File
	Programs []File // entries for package commands

	withTests bool
}

// Read reads a built-in pack, a folder or a single file. The tests of a single
// file NAME.rego are in NAME_test.rego beside it.
func Read(ref string, withTests bool) (*Files, error) {
	entries, err := BuiltIn.ReadDir(".")
	if err != nil {
		return nil, err
	}
	var names []string
	for _, e := range entries {
		if strings.EqualFold(ref, e.Name()) {
			sub, err := fs.Sub(BuiltIn, e.Name())
			if err != nil {
				return nil, err
			}
			return readFolder(&Files{Name: e.Name(), BuiltIn: true, withTests: withTests}, sub, e.Name(), func(name string) ([]byte, error) {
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
	case errors.Is(err, fs.ErrNotExist) && ref == base && !isRego(ref) && !isPrograms(ref):
		return nil, fmt.Errorf("unknown pack %q; did you mean %q? A pack is built in (%s), a folder with %s, or a .rego file",
			ref, suggest.Nearest(ref, names), strings.Join(names, ", "), manifestName)
	case errors.Is(err, fs.ErrNotExist):
		return nil, fmt.Errorf("%s: no such pack, as there is no such file or folder%s", ref, nearestSibling(ref, names))
	case err != nil:
		return nil, fmt.Errorf("reading pack: %w", err)
	case info.IsDir():
		return readFolder(&Files{withTests: withTests}, os.DirFS(ref), ref, func(name string) ([]byte, error) {
			return textfile.Read(filepath.Join(ref, name))
		})
	case !isRego(ref) && !isPrograms(ref):
		return nil, fmt.Errorf("%s: not a pack; name a folder with %s, or a .rego file", ref, manifestName)
	}
	text, err := textfile.Read(ref)
	if err != nil {
		return nil, err
	}
	name := strings.TrimSuffix(base, filepath.Ext(base))
	if isPrograms(ref) {
		return &Files{Name: name, Programs: []File{{name + ".programs", ref, string(text)}}}, nil
	}
	f := &Files{Name: name, Modules: []File{{name + ".rego", ref, string(text)}}}
	if tests := filepath.Join(filepath.Dir(ref), name+"_test.rego"); withTests {
		if text, err = textfile.Read(tests); err == nil {
			f.Tests = []File{{name + "_test.rego", tests, string(text)}}
		} else if !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	return f, nil
}

func nearestSibling(ref string, names []string) string {
	entries, _ := os.ReadDir(filepath.Dir(ref)) // without them the hint is only poorer
	for _, e := range entries {
		if e.IsDir() || isRego(e.Name()) {
			names = append(names, e.Name())
		}
	}
	if near := suggest.Close(filepath.Base(ref), names); near != "" {
		return fmt.Sprintf("; did you mean %q?", near)
	}
	return "; create it, or correct the path"
}

func isRego(name string) bool { return strings.EqualFold(path.Ext(name), ".rego") }

func isPrograms(name string) bool { return strings.EqualFold(path.Ext(name), ".programs") }

// readFolder skips hidden entries, such as an editor's lock files
// and the "..data" folders of a Kubernetes volume.
func readFolder(f *Files, dir fs.FS, shown string, read func(name string) ([]byte, error)) (*Files, error) {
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
		isTest := strings.HasSuffix(lower, "_test.rego")
		if hidden || e.IsDir() || lower != manifestName && !isRego(name) && !isPrograms(name) || isTest && !f.withTests {
			return nil
		}
		text, err := read(name)
		switch {
		case lower == manifestName:
			f.Manifest = &File{manifestName, where, string(text)}
		case isPrograms(name):
			f.Programs = append(f.Programs, File{name, where, string(text)})
		case isTest:
			f.Tests = append(f.Tests, File{name, where, string(text)})
		default:
			f.Modules = append(f.Modules, File{name, where, string(text)})
		}
		return err
	})
	switch {
	case err != nil:
		return nil, err
	case f.Manifest == nil:
		return nil, fmt.Errorf("%s: no %s in this folder; add one with the pack's name and version, or name a single .rego file", shown, manifestName)
	case len(f.Modules)+len(f.Programs) == 0:
		return nil, fmt.Errorf("%s: no .rego file in this folder, apart from tests", shown)
	}
	return f, nil
}
