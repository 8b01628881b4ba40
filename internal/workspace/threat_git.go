package workspace

import (
	"cmp"
	"context"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// A gitCommand is a use of git, with its flags apart: -fd counts as -f and -d.
type gitCommand struct {
	dir, verb       string
	flags, operands []string
}

func (c gitCommand) has(flags ...string) bool {
	return slices.ContainsFunc(c.flags, func(flag string) bool { return slices.Contains(flags, flag) })
}

func (c gitCommand) is(verb string, actions ...string) bool {
	return c.verb == verb && len(c.operands) > 0 && slices.Contains(actions, c.operands[0])
}

func gitCommands(in Intent) (commands []gitCommand) {
	dir := in.Dir
	for _, fact := range in.Facts.Commands {
		if fact.Program == "cd" && len(fact.Args) == 1 && exists(inFolder(dir, fact.Args[0])) {
			dir = inFolder(dir, fact.Args[0])
		}
		if fact.Program != "git" || slices.Contains(fact.Via, "ssh") {
			continue
		}
		if c := parseGit(dir, fact.Args); !c.has("-h", "--help", "--dry-run") {
			commands = append(commands, c)
		}
	}
	return commands
}

func parseGit(dir string, args []string) gitCommand {
	c := gitCommand{dir: dir}
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case c.verb == "" && slices.Contains([]string{"-C", "-c", "--git-dir", "--work-tree", "--namespace"}, arg) && i+1 < len(args):
			if i++; arg == "-C" || arg == "--work-tree" {
				c.dir = inFolder(c.dir, args[i])
			}
		case strings.HasPrefix(arg, "--"):
			c.flags = append(c.flags, arg)
		case strings.HasPrefix(arg, "-"):
			for _, letter := range arg[1:] {
				c.flags = append(c.flags, "-"+string(letter))
			}
		case c.verb == "":
			c.verb = arg
		default:
			c.operands = append(c.operands, arg)
		}
	}
	if resolved, err := filepath.EvalSymlinks(c.dir); err == nil {
		c.dir = resolved
	}
	return c
}

// gitPath is for a path that the facts say git destroys. How it does depends on the call's commands.
func (t *threat) gitPath(ctx context.Context, fact rego.Path, commands []gitCommand) {
	file, _ := known(fact.Resolved)
	if _, inside := t.rel(file); !inside && !fact.InWorkspace {
		return
	}
	if strings.HasPrefix(fact.Typed, ":") { // a pathspec with magic, such as :/
		file = topOf(file)
	}
	for _, c := range commands {
		forced := c.has("-f", "--force", "--discard-changes")
		switch {
		case fact.Access == "delete" && c.verb == "clean":
			t.clean(ctx, c, file)
		case fact.Access == "delete" && c.verb == "rm" && forced:
			t.discard(ctx, discards, file)
		case fact.Access == "delete":
		case c.verb == "reset" && c.has("--hard"), forced && slices.Contains([]string{"checkout", "switch"}, c.verb) && !c.has("--"):
			t.discard(ctx, discards, topOf(file))
		case c.verb == "checkout" || c.verb == "restore":
			t.discard(ctx, discards, file)
		}
	}
}

func (t *threat) discard(ctx context.Context, h harm, file string) {
	t.discards = true
	what := target{harm: h, path: file, beyond: t.outside(file)}
	if name := filepath.Base(file); strings.ContainsAny(name, "*?[") && !exists(file) { // git matches it at any depth
		what.path, what.name = filepath.Dir(file), name
	}
	if h >= unstashes {
		what.beyond = t.refsBeyond(file)
	} else if top := topOf(file); top != t.Root && what.beyond == "" && ignoredBy(ctx, t.Root, top) {
		what.beyond = t.aimAtWork(ctx, h, file)
	}
	t.add(what)
}

// aimAtWork covers what git would discard in a repository that the project ignores, or says why it cannot.
func (t *threat) aimAtWork(ctx context.Context, h harm, file string) (beyond string) {
	for _, w := range (repoStates{}).at(ctx, file) {
		if t.takes(target{harm: h, path: file}, w) {
			beyond = cmp.Or(t.aimAt(w.path), beyond)
		}
	}
	return beyond
}

func (t *threat) add(what target) {
	if !slices.Contains(t.targets, what) {
		t.targets = append(t.targets, what)
	}
}

func (t *threat) clean(ctx context.Context, c gitCommand, file string) {
	if c.has("-n") {
		return
	}
	if !c.has("-X") {
		t.discard(ctx, cleans, file)
		untracked, _ := listed(ctx, file, "--others", "--exclude-standard") // a checkpoint holds their files all the same
		for _, inner := range untracked {
			if exists(filepath.Join(inner, ".git")) { // a second -f removes it
				t.aimAt(inner)
			}
		}
	}
	if c.has("-x", "-X") {
		t.discards = true
		for _, inner := range ignoredIn(ctx, file) {
			t.destroy(target{harm: deletes, path: inner})
		}
	}
}

// gitCommand is for what git destroys without naming a path.
func (t *threat) gitCommand(ctx context.Context, c gitCommand) {
	if _, inside := t.rel(c.dir); !inside && !t.sharesRepository(c.dir) {
		return
	}
	t.claimShared(c)
	_, common := gitFolders(topOf(c.dir))
	prunes := slices.ContainsFunc(c.flags, func(flag string) bool {
		return (strings.HasPrefix(flag, "--prune=") || strings.HasPrefix(flag, "--expire")) && !strings.HasSuffix(flag, "=never")
	})
	switch {
	case c.is("stash", "drop", "clear"), c.is("update-ref", "refs/stash") && c.has("-d"),
		c.is("reflog", "delete") && strings.Contains(c.operands[len(c.operands)-1], "stash"):
		t.discard(ctx, unstashes, c.dir)
	case c.verb == "stash" && c.has("-a", "--all"):
		t.somewhere(ctx, topOf(c.dir), unknownPart, rego.Path{})
	case c.verb == "branch" && (c.has("-D") || c.has("-d", "--delete") && c.has("-f", "--force")) && !c.has("-r", "--remotes"),
		c.verb == "update-ref" && c.has("-d"):
		t.discards = true
		for _, name := range c.operands {
			t.add(target{harm: unbranches, path: c.dir, name: strings.TrimPrefix(name, "refs/heads/"), beyond: t.refsBeyond(c.dir)})
		}
	case c.verb == "prune" && !c.has("-n"), c.verb == "gc" && prunes, c.verb == "filter-repo", c.verb == "filter-branch":
		t.add(target{harm: expires, path: c.dir, beyond: t.aimAt(common)})
	case c.is("reflog", "expire") && prunes && !c.has("-n"):
		t.add(target{harm: expires, path: c.dir, beyond: t.outside(common)})
	case c.is("worktree", "remove") && c.has("-f", "--force") && len(c.operands) > 1:
		t.destroy(target{harm: deletes, path: inFolder(c.dir, c.operands[1])})
	case c.verb == "read-tree" && c.has("--reset") && c.has("-u"), c.verb == "checkout-index" && c.has("-f", "--force") && c.has("-a", "--all"):
		t.discard(ctx, discards, topOf(c.dir))
	case c.verb == "apply" && c.has("-R", "--reverse") && !c.has("--check", "--cached") && len(c.operands) == 0 && t.in.showsChanges():
		t.discard(ctx, discards, topOf(c.dir))
	case c.verb == "checkout" && len(c.operands) == 1 && !c.has("-b", "-B", "--orphan") && namesFolder(ctx, c):
		t.discard(ctx, discards, inFolder(c.dir, c.operands[0]))
	}
}

// showsChanges reports whether the call has git print all uncommitted changes.
func (in Intent) showsChanges() bool {
	return slices.ContainsFunc(gitCommands(in), func(c gitCommand) bool { return c.verb == "diff" && (len(c.operands) == 0 || c.is("diff", "HEAD")) })
}

// namesFolder reports whether a checkout's only operand is a folder, and no branch.
func namesFolder(ctx context.Context, c gitCommand) bool {
	if info, err := os.Stat(inFolder(c.dir, c.operands[0])); err != nil || !info.IsDir() {
		return false
	}
	_, err := askGit(ctx, c.dir, "", "rev-parse", "--verify", "--quiet", c.operands[0])
	return err != nil
}

// sharesRepository reports whether a folder is in another work tree of the project's repository.
func (t *threat) sharesRepository(dir string) bool {
	_, ours := gitFolders(t.Root)
	_, theirs := gitFolders(topOf(dir))
	return ours == theirs
}
