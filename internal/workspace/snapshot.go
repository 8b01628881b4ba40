// Package workspace saves the state of a folder, and puts it back exactly: after a whole run from
// a snapshot, or call by call from checkpoints. Each has its own store. They share the ignore
// rules, the ids of contents, and the code that reads and replaces a file.
//
// A snapshot's contents go into a bare git repository of our own, byte for byte. Git never
// sees the workspace, so no filter, attribute or hook applies. What git's trees
// cannot hold (permission bits, empty folders) is in a manifest beside them.
//
// For snapshots start at [Open] and [RollBack], and for checkpoints at [FindProject].
package workspace

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"strconv"
)

// manifestVersion is the version of the manifests that this package writes.
const manifestVersion = 1

// The limits of a snapshot. A later state may be twice as large, so that what
// an agent adds does not stand in the way of its own removal.
const (
	maxPaths = 500_000
	maxBytes = 8 << 30
)

// A Snapshot is a saved state of a workspace.
type Snapshot struct {
	ID string // of its commit
	manifest
}

type manifest struct {
	Version int     `json:"version"`
	Rules   rules   `json:"rules"`
	Entries []entry `json:"entries"` // each folder before what it holds
	// Left lists what was there and is not saved. A restore never changes or removes it.
	Left []leftOut `json:"left"`
	// Unreadable lists those of Left that would have been saved.
	Unreadable []rawText `json:"unreadable"`
}

// A kind is what an entry is.
type kind string

const (
	kindFile    kind = "file"
	kindFolder  kind = "folder"
	kindLink    kind = "link"
	kindSpecial kind = "special" // a pipe, socket or device: it can be removed, but not made
)

type entry struct {
	Path rawText     `json:"path"` // with forward slashes; "." is the workspace
	Kind kind        `json:"kind"`
	Mode fs.FileMode `json:"mode,omitzero"`
	Blob string      `json:"blob,omitzero"` // a file's bytes, or a link's target
	UID  int         `json:"uid,omitzero"`
	GID  int         `json:"gid,omitzero"`
}

const permissions = fs.ModePerm | fs.ModeSetuid | fs.ModeSetgid | fs.ModeSticky

func (e entry) path() string { return string(e.Path) }

func (e entry) equal(other entry) bool {
	return e.Kind == other.Kind && e.Mode == other.Mode && e.Blob == other.Blob
}

// A rawText is any bytes, such as a file's name. JSON holds it with Go's escapes, as it need not be UTF-8.
type rawText string

func (t rawText) MarshalText() ([]byte, error) {
	quoted := strconv.Quote(string(t))
	return []byte(quoted[1 : len(quoted)-1]), nil
}

func (t *rawText) UnmarshalText(text []byte) error {
	plain, err := strconv.Unquote(`"` + string(text) + `"`)
	*t = rawText(plain)
	return err
}

func parseManifest(data []byte) (m manifest, err error) {
	if err := json.Unmarshal(data, &m); err != nil {
		return m, fmt.Errorf("the snapshot's manifest is not valid: %w", err)
	}
	if m.Version != manifestVersion {
		return m, fmt.Errorf("the snapshot's version is %d, and this release of Gatekeeper reads version %d", m.Version, manifestVersion)
	}
	return m, nil
}

// Files counts the files and links in the snapshot.
func (s *Snapshot) Files() (n int) {
	for _, e := range s.Entries {
		if e.Blob != "" {
			n++
		}
	}
	return n
}

// Unread lists the paths that are not saved because they could not be read.
func (s *Snapshot) Unread() (paths []string) {
	for _, path := range s.Unreadable {
		paths = append(paths, string(path))
	}
	return paths
}

func (m *manifest) byPath() map[string]entry {
	entries := make(map[string]entry, len(m.Entries))
	for _, e := range m.Entries {
		entries[e.path()] = e
	}
	return entries
}

// A Change is what a restore does to one path.
type Change struct {
	Path string `json:"path"`
	// Action is "create", "remove" or "restore". For what is not saved, it is "move"
	// if that comes back with its folder, and "keep" if it seems to have been renamed or is too large.
	Action string `json:"action"`
}

// changes lists what would turn one state into another.
func changes(from, to *manifest) []Change {
	list, have, want := []Change{}, from.byPath(), to.byPath()
	for _, e := range from.Entries {
		if _, wanted := want[e.path()]; !wanted {
			list = append(list, Change{e.path(), "remove"})
		}
	}
	for _, e := range to.Entries {
		if old, found := have[e.path()]; e.Kind == kindSpecial && !found {
			continue
		} else if !found {
			list = append(list, Change{e.path(), "create"})
		} else if !old.equal(e) {
			list = append(list, Change{e.path(), "restore"})
		}
	}
	return list
}
