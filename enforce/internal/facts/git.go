package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// git interprets git's own flags, and then its subcommand.
func (c *call) git() string {
	verb, args := head(c.options.operands), tail(c.options.operands)
	c = c.inRepository(verb)
	for _, setting := range c.options.values("-c") {
		key, value, _ := strings.Cut(setting, "=")
		key = strings.ToLower(key)
		switch {
		case key == "alias."+strings.ToLower(verb):
			return c.gitAlias(value, args)
		case anyOf(key, strings.HasSuffix, settingsThatRun):
			c.shellCode(strings.TrimPrefix(value, "!"), nil)
		case verb == "push":
			args = slices.Concat(args, pushArguments(key, value))
		}
	}
	c.gitSubcommand(verb, args)
	return c.gitOutput(verb, args)
}

// settingsThatRun are the endings of the settings whose value is a command.
const settingsThatRun = "command .pager .editor .fsmonitor .external .helper"

// inRepository returns the call, moved to the folder that git's own flags name.
func (c *call) inRepository(verb string) *call {
	moved := *c
	moved.shell = c.sub()
	for _, dir := range c.options.values("-C --work-tree") {
		moved.chdir(dir)
	}
	if dir := c.options.value("--git-dir"); path.Base(dir) == ".git" && verb == "push" {
		moved.chdir(path.Dir(dir))
	}
	return &moved
}

func (c *call) gitAlias(definition string, args []string) string {
	text, isShell := strings.CutPrefix(definition, "!")
	if !isShell {
		text = "git " + text
	}
	return c.shellCode(text+` "$@"`, args)
}

// gitSubcommand notes what a subcommand does.
func (c *call) gitSubcommand(verb string, args []string) {
	switch verb {
	case "push":
		c.push(args)
	case "clone", "fetch", "pull", "ls-remote", "remote", "submodule":
		c.fetch(verb, args)
	case "checkout", "switch":
		c.checkout(verb, args)
	case "restore":
		c.restore(args)
	case "reset":
		c.reset(args)
	case "clean":
		c.clean(args)
	case "rm":
		c.gitRemove(args)
	case "mv":
		c.start(c.options.operands)
	case "worktree":
		c.addTree(args)
	case "branch":
		c.renameBranch(args)
	case "rebase":
		c.rebase(args)
	case "bisect":
		c.bisect(args)
	case "stash":
		c.stash(args)
		c.history(verb, args)
	case "show", "cat-file", "log":
		c.history(verb, args)
	case "commit", "tag":
		c.files(parseOptions(args, "-m -F --message --file").values("-F --file"), reading())
	case "add", "diff", "hash-object", "blame":
		c.gitRead(verb, args)
	}
}

// gitOutput returns the answer to the questions that scripts ask git, or else a hole.
func (c *call) gitOutput(verb string, args []string) string {
	if asksForBranch(verb, args) {
		return c.currentBranch()
	}
	if verb == "ls-files" {
		return c.listedFiles(args)
	}
	if verb != "rev-parse" || head(args) != "--show-toplevel" {
		return hole
	}
	if root := c.repository(); root != "" {
		return root + "\n"
	}
	return hole
}

func asksForBranch(verb string, args []string) bool {
	switch verb {
	case "rev-parse":
		return slices.Equal(args, []string{"--abbrev-ref", "HEAD"})
	case "symbolic-ref":
		o := parseOptions(args, "")
		return o.has("--short") && slices.Equal(o.operands, []string{"HEAD"})
	case "branch":
		return parseOptions(args, "").has("--show-current")
	}
	return false
}

func (c *call) restore(args []string) {
	o := parseOptions(args, "-s --source")
	onlyIndex := o.has("-S --staged") && !o.has("-W --worktree")
	if !onlyIndex {
		c.discard(o.operands)
	}
}

func (c *call) reset(args []string) {
	if slices.Contains(args, "--hard") {
		c.discardAll()
	}
}

func (c *call) gitRemove(args []string) {
	o := parseOptions(args, "")
	if !o.has("--cached -n --dry-run") {
		c.files(o.operands, deleting().deep(o.has("-r")))
	}
}

// renameBranch follows a new name for the current branch.
func (c *call) renameBranch(args []string) {
	o := parseOptions(args, "")
	if o.has("-m -M") && len(o.operands) == 1 && !o.has("--show-current") {
		c.branch = o.operands[0]
	}
}

func (c *call) rebase(args []string) {
	o := parseOptions(args, "-x -s -X --exec --onto --strategy --strategy-option")
	for _, text := range o.values("-x --exec") {
		c.shellCode(text, nil)
	}
	c.branch = cmp.Or(head(tail(o.operands)), c.branch) // it checks out its second operand
}

func (c *call) bisect(args []string) {
	if head(args) == "run" {
		c.start(args[1:])
	}
}

// gitRead interprets the subcommands that read files of the work tree.
func (c *call) gitRead(verb string, args []string) {
	const summaries = "--stat --numstat --shortstat --name-only --name-status --quiet"
	o, a := parseOptions(args, "-S -G -L"), reading()
	if verb == "diff" && o.has(summaries) && !o.has("-p -u --patch") {
		a = listing()
	}
	if verb == "add" && !o.has("-n --dry-run -u --update") {
		c.staged = append(c.staged, sweep{dir: c.dir(), pathspecs: orEverything(o.operands), ignored: o.has("-f --force")})
	}
	for _, file := range o.operands {
		switch {
		case verb == "add" && isEnvFile(path.Base(file)):
			c.file(file, using())
		case looksLikePath(file) || c.exists(absolute(c.dir(), file)):
			c.file(file, a)
		}
	}
}

// history notes the files whose earlier contents are shown.
func (c *call) history(verb string, args []string) {
	o := parseOptions(args, "-S -G -L")
	patches := o.has("-p --patch") || verb == "show" && !o.has("-s --stat --name-only --name-status")
	for _, object := range o.operands {
		if _, file, ok := strings.Cut(object, ":"); ok && in(verb, "show cat-file") && !strings.HasPrefix(object, ":!") {
			c.file(file, reading())
		} else if patches && looksLikePath(object) && c.credentialByName(absolute(c.dir(), object)) != "" {
			c.file(object, reading())
		}
	}
}

// checkout tells a change of branch from the files that are put back.
func (c *call) checkout(verb string, args []string) {
	o := parseOptions(args, "-b -B -c -C --orphan")
	created, first := o.value("-b -B -c -C --orphan"), head(o.operands)
	mayNameFiles := verb == "checkout" && created == ""
	switch i, file := slices.Index(args, "--"), absolute(c.dir(), first); {
	case i >= 0 && i < len(args)-1:
		c.discard(args[i+1:])
	case first == "." || mayNameFiles && (o.has("--ours --theirs -p --patch") || c.exists(file) && !c.isDir(file)):
		c.discard(o.operands)
	case mayNameFiles && len(o.operands) > 1:
		c.discard(o.operands[1:])
	default:
		if o.has("-f --force --discard-changes") {
			c.discardAll()
		}
		if _, local, ok := strings.Cut(first, "/"); ok && o.has("-t --track") {
			first = local
		}
		c.branch = cmp.Or(created, first, c.branch)
	}
}

// discard notes files whose uncommitted changes are thrown away.
func (c *call) discard(files []string) {
	for _, file := range files {
		if file == "." {
			file = "./" + hole
		}
		c.file(file, erasing())
	}
}

func (c *call) discardAll() {
	c.discard([]string{"."})
	c.dropStaged()
}

func (sh *shell) currentBranch() string {
	if sh.branch == "-" {
		return hole
	} else if sh.branch != "" {
		return sh.branch
	}
	if name, ok := strings.CutPrefix(sh.gitFile("HEAD"), "ref: refs/heads/"); ok {
		return strings.TrimSpace(name)
	}
	return hole
}
