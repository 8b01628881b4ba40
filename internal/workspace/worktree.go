package workspace

import (
	"context"
	"errors"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
)

// A linked work tree or a submodule has its repository elsewhere. Checkpoints show that under
// a name which no file of the project can have, so that it is taken back like any .git.
// Work trees share their refs, and a call is credited only with those that are its own.
const (
	aboveName = ".."
	linkedGit = aboveName + "/.git"
)

// linkedRepository returns the folder of a work tree's repository, unless that lies in the work tree.
func linkedRepository(top string) string {
	own, common := gitFolders(top)
	resolved, err := filepath.EvalSymlinks(common)
	if err != nil || within(resolved, top) || !within(own, common) || !acknowledges(own, top) {
		return ""
	}
	return resolved
}

// acknowledges reports whether a folder of git's belongs to a work tree. A .git file can name any, and the agent can write it.
func acknowledges(own, top string) bool {
	if back := strings.TrimSpace(string(readSmall(filepath.Join(own, "gitdir"), 4096))); back != "" {
		named, err := filepath.EvalSymlinks(filepath.Dir(inFolder(own, back)))
		return err == nil && named == top
	}
	own, err := filepath.EvalSymlinks(own)
	outer, _, isModule := strings.Cut(filepath.ToSlash(own), "/.git/modules/")
	return err == nil && isModule && within(top, filepath.FromSlash(outer))
}

// ownGit returns the names of the project's repository, and of its work tree's own part of that.
func (p *Project) ownGit() (repository, own string) {
	if p.linked == "" {
		return ".git", ".git"
	}
	return linkedGit, path.Join(linkedGit, partOf(p.Root))
}

// partOf returns where in its repository a work tree's index and HEAD lie.
func partOf(top string) string {
	own, common := gitFolders(top)
	part, _ := filepath.Rel(common, own) // both are absolute
	return filepath.ToSlash(part)
}

func (p *Project) abs(name string) string {
	if inner, found := strings.CutPrefix(name, linkedGit); found && p.linked != "" {
		return filepath.Join(p.linked, filepath.FromSlash(inner))
	}
	return filepath.Join(p.Root, filepath.FromSlash(name))
}

// trees are an open project and its linked repository, which may be nil.
type trees struct{ project, linked *tree }

func (p *Project) openTrees() (t trees, err error) {
	if t.project, err = openTree(p.Root); err != nil || p.linked == "" {
		return t, err
	}
	if t.linked, err = openTree(p.linked); err != nil {
		err = errors.Join(err, t.project.Close())
	}
	return t, err
}

// of returns the tree that holds a path, and the path's name there.
func (t trees) of(name string) (*tree, string) {
	if inner, found := strings.CutPrefix(name, linkedGit+"/"); found && t.linked != nil {
		return t.linked, inner
	}
	return t.project, name
}

func (t trees) Close() error {
	if t.linked == nil {
		return t.project.Close()
	}
	return errors.Join(t.project.Close(), t.linked.Close())
}

// addLinked adds the linked repository to what a look has found.
func (l *look) addLinked(ctx context.Context, old *node) {
	above, was := &node{name: aboveName, version: version{Kind: kindUnsaved}}, old.child(aboveName)
	_, l.own = l.ownGit()
	if info, err := os.Lstat(l.linked); err == nil {
		repository := nodeOf(info)
		repository.name, repository.private = ".git", true
		above.Kind, above.staged, above.children = kindFolder, digest(l.abs(l.own)), []*node{repository}
		l.folder(ctx, repository, was.child(".git"), spot{path: linkedGit, inGit: true})
	} else if was == nil {
		return
	}
	i, _ := slices.BinarySearchFunc(l.top.children, aboveName, byName)
	l.top.children = slices.Insert(l.top.children, i, above)
}

// coversLinked reports whether a path in a linked repository is this work tree's, or a ref.
func (l *look) coversLinked(name string) bool {
	return slices.ContainsFunc([]string{l.own, linkedGit + "/refs", linkedGit + "/logs/refs", linkedGit + "/packed-refs"}, func(part string) bool {
		return leadsTo(name, part) || leadsTo(part, name)
	})
}

// leadsTo reports whether a path is another, or a folder on the way to it.
func leadsTo(name, inner string) bool { return name == inner || strings.HasPrefix(inner, name+"/") }

// branchAt returns the ref that the HEAD in a folder of git's names, or "".
func branchAt(dir string) string {
	if ref, found := strings.CutPrefix(string(readSmall(filepath.Join(dir, "HEAD"), 4096)), "ref: "); found {
		return strings.TrimSpace(ref)
	}
	return ""
}

// refFiles returns the names of a ref and of its log. It returns none for what is no ref.
func refFiles(repository, ref string) []string {
	if !strings.HasPrefix(ref, "refs/") || path.Clean(ref) != ref {
		return nil
	}
	return []string{repository + "/" + ref, repository + "/logs/" + ref}
}

// ownState returns what only one work tree changes, given its part of the repository.
func (p *Project) ownState(repository, part string) []string {
	return append(refFiles(repository, branchAt(p.abs(part))), part)
}

// dropForeign leaves out what other work trees have done to the repository, unless a running call names it.
func (v *visit) dropForeign(found *comparison, old *node) {
	if len(found.edits)+len(found.lost) == 0 {
		return
	}
	repository, own := v.ownGit()
	var ours, theirs []string
	if own != repository {
		ours, theirs = v.ownState(repository, own), []string{repository}
	} else if others := old.at(repository + "/worktrees"); others != nil {
		for _, other := range others.children {
			if part := repository + "/worktrees/" + other.name; exists(v.abs(part)) {
				theirs = append(theirs, v.ownState(repository, part)...)
			}
		}
	}
	foreign := func(e edit) bool {
		name := e.path()
		return slices.ContainsFunc(theirs, func(part string) bool { return leadsTo(part, name) }) &&
			!slices.ContainsFunc(ours, func(part string) bool { return leadsTo(part, name) || leadsTo(name, part) }) &&
			!slices.ContainsFunc(v.running, func(c *Call) bool { return c.claim(name) > 0 })
	}
	found.edits, found.lost = slices.DeleteFunc(found.edits, foreign), slices.DeleteFunc(found.lost, foreign)
}

// claimShared names what a git command may change in a repository that several work trees share.
func (t *threat) claimShared(c gitCommand) {
	repository, _ := t.ownGit()
	top := topOf(c.dir)
	part := partOf(top)
	if part == "." && t.linked == "" || !t.sharesRepository(c.dir) {
		return
	}
	var names, refs []string
	if part != "." && within(top, t.Root) { // else its files could not follow
		names = t.ownState(repository, repository+"/"+part)
	}
	switch c.verb {
	case "stash":
		refs, names = []string{"refs/stash"}, append(names, repository+"/packed-refs")
	case "branch", "tag", "update-ref":
		refs = c.operands[:min(len(c.operands), 1)]
		if c.has("-d", "-D", "--delete", "-m", "-M", "--move") {
			refs, names = c.operands, append(names, repository+"/packed-refs")
		}
	case "checkout", "switch":
		if c.has("-b", "-B", "-c", "-C") {
			refs = c.operands[:min(len(c.operands), 1)]
		}
	}
	for _, ref := range refs {
		if strings.Contains(ref, unknownPart) {
			ref = "refs/heads"
		} else if c.verb == "tag" {
			ref = "refs/tags/" + ref
		} else if !strings.HasPrefix(ref, "refs/") {
			ref = "refs/heads/" + ref
		}
		names = append(names, refFiles(repository, ref)...)
	}
	for _, name := range names {
		t.aims = append(t.aims, aim{rawText(name), aimName})
	}
}

// refsBeyond says why no checkpoint covers the refs and the stash of a folder's repository, if that is so.
func (t *threat) refsBeyond(dir string) string {
	if t.linked != "" && t.sharesRepository(dir) {
		return ""
	}
	_, common := gitFolders(topOf(dir))
	return t.outside(common)
}
