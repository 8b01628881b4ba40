package workspace

import (
	"path"
	"slices"
)

// overlay returns the state from before a partial restore, with what has been changed
// since. restored is the state that it aimed at, and now the present one.
func overlay(earlier, restored, now *manifest) manifest {
	entries, aimed, present := earlier.byPath(), restored.byPath(), now.byPath()
	for name := range aimed {
		if _, found := present[name]; !found {
			delete(entries, name)
		}
	}
	for _, left := range now.Left {
		delete(entries, string(left.Path))
	}
	for name, e := range present {
		if e.equal(aimed[name]) {
			continue
		}
		entries[name] = e
		for dir := path.Dir(name); entries[dir].Kind != kindFolder && dir != "."; dir = path.Dir(dir) {
			entries[dir] = present[dir]
		}
	}
	m := *now
	m.Entries = nil
	for _, name := range slices.Insert(slices.DeleteFunc(sortedKeys(entries), func(name string) bool { return name == "." }), 0, ".") {
		if name == "." || entries[path.Dir(name)].Kind == kindFolder {
			m.Entries = append(m.Entries, entries[name])
		} else {
			delete(entries, name)
		}
	}
	return m
}
