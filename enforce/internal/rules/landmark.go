package rules

import (
	"io/fs"
	"maps"
	"os"
	"path"
	"path/filepath"
	"slices"
	"sync/atomic"

	"github.com/gatekeeper/gatekeeper/internal/base/stamp"
)

// A folder is a name in the tree of what path rules start with.
type folder struct {
	rules  []*Rule
	names  map[string]*folder
	listed atomic.Pointer[listing]
}

func (f *folder) add(r *Rule) {
	for _, name := range r.path.fixed {
		if f.names == nil {
			f.names = map[string]*folder{}
		}
		if f.names[name] == nil {
			f.names[name] = new(folder)
		}
		f = f.names[name]
	}
	f.rules = append(f.rules, r)
}

// A landmark is where some path rules start, with links followed.
type landmark struct {
	rules  []*Rule
	at     string
	isFile bool
	linked bool // the rules name it by way of a link
}

// landmarks returns those that exist below dir, or else all of them, without a look at the disk.
func (f *folder) landmarks(dir string, evenAbsent, linked bool) (found []landmark) {
	for _, name := range f.candidates(dir, evenAbsent) {
		m := landmark{rules: f.names[name].rules, at: path.Join(dir, name), linked: linked, isFile: true}
		if evenAbsent {
			m.isFile = len(m.rules) > 0 && m.rules[0].path.rest == ""
		} else if !m.look() {
			continue
		}
		if len(m.rules) > 0 {
			found = append(found, m)
		}
		found = append(found, f.names[name].landmarks(m.at, evenAbsent, m.linked)...)
	}
	return found
}

// candidates returns the names to look for. Of many, one listing rules out most.
func (f *folder) candidates(dir string, evenAbsent bool) []string {
	const few = 16
	if len(f.names) > few && !evenAbsent && f.names[".."] == nil {
		if names, err := f.present(dir); err == nil {
			return names
		}
	}
	return slices.Sorted(maps.Keys(f.names))
}

// A listing is those of a folder's names that were on the disk.
type listing struct {
	of    stamp.Stamp
	names []string
}

// present returns the names that exist. A listing holds until its folder changes.
func (f *folder) present(dir string) (names []string, err error) {
	info, err := os.Stat(dir)
	if err != nil {
		return nil, err
	}
	now := stamp.Of(info)
	if last := f.listed.Load(); last != nil && last.of.Holds(now) {
		return last.names, nil
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if f.names[entry.Name()] != nil {
			names = append(names, entry.Name())
		}
	}
	if err == nil {
		f.listed.Store(&listing{now, names})
	}
	return names, err
}

// look reports whether the landmark exists, and follows it if it is a link.
func (m *landmark) look() bool {
	info, err := os.Lstat(m.at)
	if err == nil && info.Mode()&fs.ModeSymlink != 0 {
		target, _ := filepath.EvalSymlinks(m.at) // if it leads nowhere, so does ""
		m.at, m.linked = filepath.ToSlash(target), true
		info, err = os.Lstat(m.at)
	}
	m.isFile = err == nil && !info.IsDir()
	return err == nil
}
