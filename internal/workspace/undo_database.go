package workspace

import (
	"path"
	"slices"
	"strings"
)

// keepDatabasesWhole leaves a SQLite database alone unless its log can go back with it. Each would damage another state of the other.
func (pl *plan) keepDatabasesWhole(chains map[string][]edit) {
	began := pl.calls[len(pl.calls)-1].Time.UnixNano()
	disputed := func(name string) bool {
		n := pl.top.at(name)
		return pl.conflicts[name] != nil || chains[name] == nil && n != nil && n.Size > 0 && n.modified > began
	}
	for _, name := range sortedKeys(pl.steps) {
		if !isDatabase(name) {
			continue
		}
		database := name
		for _, suffix := range sideFiles() {
			database = strings.TrimSuffix(database, suffix)
		}
		if disputed(database) || disputed(database+"-wal") || disputed(database+"-journal") {
			pl.conflict(name, "the database has been written to since", pl.steps[name].want)
			delete(pl.steps, name)
		}
	}
}

// isDatabase reports whether a name is that of a SQLite database, or of one of its side files.
func isDatabase(name string) bool {
	extension, _, _ := strings.Cut(path.Ext(name), "-")
	return slices.Contains([]string{".db", ".db3", ".sqlite", ".sqlite3"}, extension)
}

// sideFiles returns the endings of the files without which a SQLite database is not whole.
func sideFiles() []string { return []string{"-wal", "-shm", "-journal"} }
