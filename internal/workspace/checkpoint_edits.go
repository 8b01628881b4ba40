package workspace

import (
	"path"
	"slices"
	"strings"
)

// An edit is a change to one path.
type edit struct {
	Path    rawText `json:"path"`
	Before  version `json:"before,omitzero"`
	After   version `json:"after,omitzero"`
	Private bool    `json:"private,omitzero"` // git ignores it, or it is git's own

	time int64 // when it was made, as far as the disk tells
}

func (e edit) path() string { return string(e.Path) }

// incidental reports whether a path is one that git writes in passing, and that holds no work.
func incidental(name string) bool {
	dir := gitDirOf(name)
	if dir == "" {
		return false
	}
	name = strings.TrimPrefix(name, dir)
	return strings.Contains(name+"/", "/logs/") && !strings.HasSuffix(name, stashLog) && !strings.Contains(name, "/refs/heads/logs") ||
		strings.HasSuffix(name, ".lock") ||
		slices.Contains([]string{"ORIG_HEAD", "FETCH_HEAD", "COMMIT_EDITMSG", "AUTO_MERGE", "gc.log", "gc.pid"}, path.Base(name))
}

// isGitObject reports whether a path is among a repository's objects.
func isGitObject(name string) bool {
	return gitDirOf(name) != "" && strings.Contains(name, "/objects/") && !strings.Contains(name, "/refs/")
}

// A comparison finds what differs between two looks. What the first did not save was
// not necessarily absent, so it never counts as added: undo would remove it.
type comparison struct {
	edits []edit
	lost  []edit // gone or changed, and never saved

	gone  map[stamp]bool // the lost, but for the time that a rename changes
	added map[string]stamp
}

func compare(old, now *node) *comparison {
	c := &comparison{gone: map[stamp]bool{}, added: map[string]stamp{}}
	if old != nil {
		c.children(".", old, now, now.modified)
	}
	if len(c.gone) > 0 {
		c.edits = slices.DeleteFunc(c.edits, c.renamedFromUnsaved)
	}
	return c
}

func (c *comparison) renamedFromUnsaved(e edit) bool {
	for name := e.path(); name != "."; name = path.Dir(name) {
		if s, added := c.added[name]; added && c.gone[s] {
			return true
		}
	}
	return false
}

// children compares what two folders hold. Either may be nil. Whatever is gone went at the time given.
func (c *comparison) children(dir string, old, now *node, time int64) {
	var before, after []*node
	if old != nil {
		before = old.children
	}
	if now != nil {
		after = now.children
	}
	for len(before)+len(after) > 0 {
		var a, b *node
		if len(after) == 0 || len(before) > 0 && before[0].name <= after[0].name {
			a, before = before[0], before[1:]
		}
		if len(after) > 0 && (a == nil || a.name == after[0].name) {
			b, after = after[0], after[1:]
		}
		if a != b {
			c.node(dir, a, b, time)
		}
	}
}

func (c *comparison) node(dir string, old, now *node, time int64) {
	some := old
	if now != nil {
		some, time = now, now.changed
	}
	name := path.Join(dir, some.name)
	e := edit{Path: rawText(name), Before: old.held(), After: now.held(), Private: some.private, time: time}
	switch {
	case name == aboveName && (old == nil || now == nil || old.staged != now.staged): // it is not the same repository
		return
	case e.Before.Kind == kindUnsaved:
		if now == nil {
			c.gone[stamp{modified: old.modified, inode: old.inode}] = true
		}
		if now == nil && !disposableName(some.name) || now != nil && !old.private && old.stamp != now.stamp {
			c.lost = append(c.lost, e)
		}
		return
	case e.After.Kind == kindUnsaved:
		if now.failure != nil && (old == nil || old.stamp != now.stamp) {
			c.edits = append(c.edits, e)
		}
		return
	case old == nil:
		c.added[name] = stamp{modified: now.modified, inode: now.inode}
	}
	if !e.Before.same(e.After) {
		c.edits = append(c.edits, e)
	}
	c.children(name, old, now, time)
}

// merge adds later edits to earlier ones, and drops those that cancel out. The result is sorted by path.
func merge(earlier, later []edit) []edit {
	var merged []edit
	all := slices.Concat(earlier, later)
	slices.SortStableFunc(all, func(a, b edit) int { return strings.Compare(a.path(), b.path()) })
	for _, e := range all {
		if last := len(merged) - 1; last >= 0 && merged[last].Path == e.Path {
			merged[last].After = e.After
		} else {
			merged = append(merged, e)
		}
	}
	return slices.DeleteFunc(merged, func(e edit) bool { return e.Before.same(e.After) })
}
