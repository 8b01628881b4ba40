package facts

import (
	"path"
	"strings"
)

// treeOf returns the root of the git work tree around a resolved path, or "".
func (d *disk) treeOf(resolved string) string {
	for dir := resolved; isAbs(dir); dir = path.Dir(dir) {
		if d.exists(join(dir, ".git")) {
			return dir
		}
		if dir == path.Dir(dir) {
			break
		}
	}
	return ""
}

// gitFolders returns a work tree's own git folder, and the one that all its repository's trees share.
func (d *disk) gitFolders(root string) (own, common string) {
	own = d.resolve(join(root, ".git"), true)
	if linked, ok := strings.CutPrefix(d.head(own), "gitdir: "); ok {
		own = d.resolve(absolute(root, strings.TrimSpace(linked)), true)
	}
	return own, d.resolve(absolute(own, strings.TrimSpace(d.head(join(own, "commondir")))), true)
}

// repository returns the root of the work tree around the current folder, or "".
func (sh *shell) repository() string {
	if sh.remote != nil {
		return ""
	}
	return sh.treeOf(sh.resolve(sh.dir(), true))
}

// gitFile returns a file in the repository's git folder, or "".
func (sh *shell) gitFile(name string) string {
	root := sh.repository()
	if root == "" {
		return ""
	}
	own, common := sh.gitFolders(root)
	if name == "HEAD" {
		return sh.head(join(own, name))
	}
	return sh.read(join(common, name), maxText)
}

// otherTree returns the project's folder in another work tree of its
// repository, if a path in some zone lies there. Otherwise it returns "".
func (p *places) otherTree(resolved, zone string) string {
	if in(zone, "workspace unknown") {
		return ""
	}
	root := p.treeOf(resolved)
	if root == "" && p.newTrees == nil {
		return ""
	}
	ours := p.treeOf(p.workspace)
	if ours == "" {
		return ""
	}
	if root != "" && (root == ours || !p.sharesRepository(root, ours)) {
		root = ""
	}
	for _, added := range p.newTrees {
		if within(resolved, added) {
			root = added
		}
	}
	project := path.Join(root, relative(ours, p.workspace))
	if root == "" || p.isStandard(root) || !within(resolved, project) {
		return ""
	}
	return project
}

// sharesRepository needs both the tree and the repository to say so, as the agent can write to the latter.
func (d *disk) sharesRepository(root, ours string) bool {
	own, common := d.gitFolders(root)
	if _, wanted := d.gitFolders(ours); common != wanted {
		return false
	}
	back := d.resolve(absolute(own, strings.TrimSpace(d.head(join(own, "gitdir")))), true)
	return own == join(root, ".git") || back == join(root, ".git")
}

// isStandard tells the folders that are never a project, whatever git is told.
func (p *places) isStandard(dir string) bool {
	name := strings.ToLower(path.Base(dir))
	if samePath(path.Dir(dir), p.home) {
		return name[0] == '.' || in(name, personalFolders)
	}
	return covers(dir, p.home) || path.Dir(dir) == "/" && in(name, systemFolders) || vital(dir) || p.credentialByName(dir) != ""
}

// addTree notes a work tree that git makes for the project, so that the rest of the call can use it.
func (c *call) addTree(args []string) {
	folder := head(parseOptions(tail(args), "-b -B --reason").operands)
	if head(args) != "add" || folder == "" || c.repository() == "" || c.repository() != c.treeOf(c.workspace) {
		return
	}
	root := c.resolve(absolute(c.dir(), folder), true)
	hidden := strings.Contains("/"+relative(c.home, root), "/.")
	if !c.exists(root) && !isDynamic(root) && !isGlob(root) && !hidden && (c.zone(root) != "system" || path.Dir(root) == path.Dir(c.repository())) {
		c.newTrees = append(c.newTrees, root)
	}
}
