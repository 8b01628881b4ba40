package facts

import (
	"cmp"
	"context"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// A sweep is a set of untracked files that git acts on without their being named.
type sweep struct {
	dir         string
	pathspecs   []string // if none, all below dir
	excludes    []string
	ignored     bool // ignored files too
	onlyIgnored bool
	shallow     bool // not what is in untracked folders
	nested      bool // other repositories too
}

func orEverything(pathspecs []string) []string {
	if len(pathspecs) == 0 {
		return []string{":/"}
	}
	return pathspecs
}

func (c *call) clean(args []string) {
	const exclude = "-e --e --ex --exc --excl --exclu --exclud --exclude"
	o := parseOptions(args, exclude)
	if o.has("-n --dry-run") && !o.has("--no-dry-run") {
		return
	}
	if len(o.operands) == 0 {
		c.file("./"+hole, deleting().deep(true))
	}
	for _, file := range o.operands {
		// Of a folder, only some files go, and the sweep finds out which.
		if dir := c.resolve(absolute(c.dir(), file), false); c.isDir(dir) && len(c.protectedIn(dir)) > 0 {
			file = join(file, hole)
		}
		c.file(file, deleting().deep(true))
	}
	flags := slices.DeleteFunc(slices.Clone(args), func(arg string) bool { return !strings.HasPrefix(arg, "-") })
	c.takeAway(sweep{
		dir: c.dir(), pathspecs: o.operands, excludes: o.values(exclude), ignored: o.has("-x"), onlyIgnored: o.has("-X"),
		shallow: !o.has("-d -X") && len(o.operands) == 0, nested: strings.Count(strings.Join(flags, ""), "f") > 1,
	})
}

func (c *call) stash(args []string) {
	verb := "push"
	if first := head(args); first != "" && first[0] != '-' {
		verb, args = first, args[1:]
	}
	o := parseOptions(args, "-m --m --me --mes --mess --messa --messag --message --pathspec-from-file")
	switch verb {
	case "push":
	case "save":
		o.operands = nil // they are the message
	default:
		return
	}
	if all := o.has("-a --al --all"); all || o.has("-u --i --in --include-untracked") {
		c.takeAway(sweep{dir: c.dir(), pathspecs: orEverything(o.operands), ignored: all})
	}
	c.dropStaged(o.operands...)
}

// dropStaged notes the protected files that go because they are in the index and in no commit.
func (c *call) dropStaged(pathspecs ...string) {
	for _, s := range c.staged {
		c.takeAway(s)
	}
	root := c.repository()
	if files := c.protectedIn(root); len(files) > 0 {
		query := []string{"diff-index", "-z", "--cached", "--name-only", "--diff-filter=A", "HEAD", "--"}
		added, _ := c.askGit(c.dir(), append(query, pathspecs...)) // without a commit, the command fails too
		c.noteTaken(files, root, added)
	}
}

// takeAway notes the protected files that a sweep would remove.
func (c *call) takeAway(s sweep) {
	known := slices.DeleteFunc(slices.Clone(s.pathspecs), isDynamic)
	if c.remote != nil || isDynamic(s.dir) || len(known) == 0 && len(s.pathspecs) > 0 {
		return
	}
	dir := c.resolve(s.dir, true)
	root := c.treeOf(dir)
	files := c.protectedIn(cmp.Or(root, dir))
	if len(files) == 0 || root == "" && !c.ranGit("init") {
		return
	}
	query := []string{"ls-files", "-z", "--full-name", "--others"}
	if c.ranGit("rm") && c.ranGit("--cached") {
		query = append(query, "--cached")
	}
	switch {
	case s.ignored || c.changesIgnores():
	case s.onlyIgnored:
		query = append(query, "--ignored", "--exclude-standard")
	default:
		query = append(query, "--exclude-standard")
	}
	if s.shallow {
		query = append(query, "--directory")
	}
	for _, pattern := range s.excludes {
		query = append(query, "--exclude="+pattern)
	}
	names, err := c.askGit(dir, slices.Concat(query, []string{"--"}, known))
	if err != nil {
		names = []string{"."} // what cannot be ruled out counts
	}
	if s.shallow || !s.nested {
		names = slices.DeleteFunc(names, func(name string) bool { return strings.HasSuffix(name, "/") })
	}
	c.noteTaken(files, cmp.Or(root, dir), names)
}

// listedFiles returns what is known of the output of ls-files: the protected files among the untracked ones.
func (c *call) listedFiles(args []string) string {
	o := parseOptions(args, "-x -X --exclude --exclude-from")
	if !o.has("-o --others") || c.remote != nil || isDynamic(c.dir()) || slices.ContainsFunc(args, isDynamic) {
		return hole
	}
	dir := c.resolve(c.dir(), true)
	files := c.protectedIn(dir)
	if len(files) == 0 {
		return hole
	}
	query := []string{"ls-files", "-z", "--others"}
	for _, f := range o.flags {
		if f.is("-i --ignored --exclude-standard") {
			query = append(query, f.name)
		} else if f.is("-x --exclude") {
			query = append(query, "--exclude="+f.value)
		}
	}
	names, err := c.askGit(dir, slices.Concat(query, []string{"--"}, o.operands))
	var b strings.Builder
	for _, file := range files {
		if err != nil || slices.ContainsFunc(names, func(name string) bool { return within(path.Join(dir, name), file) }) {
			b.WriteString(relative(dir, file) + "\n")
		}
	}
	return b.String() + hole
}

// ranGit reports whether the call has so far given git some word.
func (c *call) ranGit(word string) bool {
	return slices.ContainsFunc(c.facts.Commands, func(c rego.Command) bool { return c.Program == "git" && slices.Contains(c.Args, word) })
}

// changesIgnores reports whether the call may have made git ignore less than it does now.
func (c *call) changesIgnores() bool {
	return slices.ContainsFunc(c.args, func(arg string) bool { return strings.Contains(strings.ToLower(arg), "core.excludesfile") }) ||
		slices.ContainsFunc(c.facts.Paths, func(p rego.Path) bool {
			return in(p.Access, "write delete move") && anyOf(p.Resolved, strings.HasSuffix, "/.gitignore /info/exclude /.git/info /git/ignore") &&
				(p.Destructive || p.Program != "" || strings.Contains(c.written[p.Resolved], "!"))
		})
}

// protectedIn returns the protected files and folders that exist below a folder,
// both where they lie and as a link there leads to them.
func (x *extractor) protectedIn(dir string) (files []string) {
	if x.root != nil {
		return nil // a sandbox's mounts keep them from git
	}
	for _, entry := range x.protect.paths {
		name := entry.name
		if !x.exists(x.resolve(name, true)) {
			continue
		}
		viaFolder := join(x.resolve(path.Dir(name), false), path.Base(name))
		for _, form := range []string{x.resolve(name, true), x.resolve(name, false), viaFolder} {
			if within(form, dir) && !slices.Contains(files, form) {
				files = append(files, form)
			}
		}
	}
	return files
}

// noteTaken lists those of files that go along with names, which start at root.
func (c *call) noteTaken(files []string, root string, names []string) {
	for _, file := range files {
		if slices.ContainsFunc(names, func(name string) bool {
			gone := path.Join(root, name)
			return within(file, gone) || within(gone, file)
		}) {
			c.notePath(c.program, relative(root, file), file, deleting())
		}
	}
}

// askGit returns the names that a query lists. Only git knows for sure what it
// tracks and ignores. The settings keep it from starting a repository's own programs.
func (x *extractor) askGit(dir string, query []string) ([]string, error) {
	if !x.spend(maxSteps/100, 0) {
		return nil, context.DeadlineExceeded
	}
	ctx, cancel := context.WithTimeout(context.Background(), maxTime)
	defer cancel()
	cmd := exec.CommandContext(ctx, "git", append([]string{"-c", "core.fsmonitor=", "-c", "protocol.allow=never"}, query...)...)
	cmd.Dir, cmd.Env = dir, append(os.Environ(), "GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=none", "GIT_OPTIONAL_LOCKS=0")
	out, err := cmd.Output()
	x.exhausted = x.exhausted || ctx.Err() != nil
	return strings.FieldsFunc(string(out), func(r rune) bool { return r == 0 }), err
}
