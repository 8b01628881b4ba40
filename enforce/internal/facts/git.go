package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

func (c *call) git() string {
	global := leadingOptions(c.args, "-C -c --git-dir --work-tree --namespace --config-env")
	verb, args := head(global.operands), tail(global.operands)
	inRepo := *c
	c = &inRepo
	c.shell = c.sub()
	for _, dir := range global.values("-C --work-tree") {
		c.chdir(dir)
	}
	if dir := global.value("--git-dir"); path.Base(dir) == ".git" && verb == "push" {
		c.chdir(path.Dir(dir))
	}
	for _, setting := range global.values("-c") {
		key, value, _ := strings.Cut(setting, "=")
		switch key = strings.ToLower(key); {
		case key == "alias."+strings.ToLower(verb) && !strings.HasPrefix(value, "!"):
			return c.shellCode("git "+value+` "$@"`, args)
		case key == "alias."+strings.ToLower(verb):
			return c.shellCode(value[1:]+` "$@"`, args)
		case anyOf(key, strings.HasSuffix, "command .pager .editor .fsmonitor .external .helper"):
			c.shellCode(strings.TrimPrefix(value, "!"), nil)
		case verb == "push" && strings.HasPrefix(key, "remote.") && strings.HasSuffix(key, ".push"):
			args = append(slices.Clip(args), "origin", value)
		case verb == "push" && strings.HasSuffix(key, ".mirror") && value == "true":
			args = append(slices.Clip(args), "--mirror")
		}
	}
	switch verb {
	case "push":
		c.push(parseOptions(args, "-o --push-option --repo --receive-pack --exec"))
	case "checkout", "switch":
		c.checkout(verb, args)
	case "restore":
		if o := parseOptions(args, "-s --source"); !o.has("-S --staged") || o.has("-W --worktree") {
			c.discard(o.operands)
		}
	case "reset":
		if slices.Contains(args, "--hard") {
			c.discard([]string{"."})
			c.dropStaged()
		}
	case "worktree":
		c.addTree(args)
	case "clean":
		c.clean(args)
	case "rm":
		if o := parseOptions(args, ""); !o.has("--cached -n --dry-run") {
			c.files(o.operands, deleting().deep(o.has("-r")))
		}
	case "mv":
		c.start(global.operands)
	case "clone", "fetch", "pull", "ls-remote", "remote", "submodule":
		o := parseOptions(args, "-b -o -c --branch --depth --origin --filter")
		if len(o.operands) == 0 && in(verb, "fetch pull ls-remote") {
			o.operands = []string{"origin"}
		}
		for _, arg := range o.operands {
			if verb != "remote" || strings.Contains(arg, ":") {
				c.remoteName(arg)
			}
		}
		if verb == "clone" {
			c.files(tail(o.operands), editing().deep(true))
		}
		if verb == "submodule" && head(o.operands) == "foreach" {
			c.shellCode(strings.Join(leadingOptions(args[slices.Index(args, "foreach")+1:], "").operands, " "), nil)
		}
	case "rebase":
		o := parseOptions(args, "-x -s -X --exec --onto --strategy --strategy-option")
		for _, text := range o.values("-x --exec") {
			c.shellCode(text, nil)
		}
		c.branch = cmp.Or(head(tail(o.operands)), c.branch)
	case "bisect":
		if head(args) == "run" {
			c.start(args[1:])
		}
	case "rev-parse":
		if root := c.repository(); head(args) == "--show-toplevel" && root != "" {
			return root + "\n"
		} else if slices.Equal(args, []string{"--abbrev-ref", "HEAD"}) {
			return c.currentBranch()
		}
	case "symbolic-ref":
		if o := parseOptions(args, ""); o.has("--short") && slices.Equal(o.operands, []string{"HEAD"}) {
			return c.currentBranch()
		}
	case "stash":
		c.stash(args)
		c.history(verb, args)
	case "show", "cat-file", "log":
		c.history(verb, args)
	case "branch":
		if o := parseOptions(args, ""); o.has("--show-current") {
			return c.currentBranch()
		} else if o.has("-m -M") && len(o.operands) == 1 {
			c.branch = o.operands[0]
		}
	case "commit", "tag":
		c.files(parseOptions(args, "-m -F --message --file").values("-F --file"), reading())
	case "add", "diff", "hash-object", "blame":
		o, a := parseOptions(args, "-S -G -L"), reading()
		if verb == "diff" && o.has("--stat --numstat --shortstat --name-only --name-status --quiet") && !o.has("-p -u --patch") {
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
	return hole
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
			c.discard([]string{"."})
			c.dropStaged()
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

// remoteName notes the host of a URL, or of one of the repository's remotes.
func (c *call) remoteName(arg string) {
	if !strings.Contains(arg, ":") {
		arg = c.remoteURL(arg)
	}
	if host, _, ok := splitRemote(arg); isURL(arg) {
		c.address(c.program, arg, reading())
	} else if ok && strings.ContainsAny(host, "@.") {
		c.host(c.program, "ssh", host, "")
	}
}

func (c *call) push(o options) {
	c.remoteName(cmp.Or(o.value("--repo"), head(o.operands), "origin"))
	if o.has("-n --dry-run") {
		return
	}
	specs := tail(o.operands)
	switch {
	case o.has("--all --branches --mirror"):
		specs = []string{"*"}
	case len(specs) == 0 && !o.has("--tags"):
		specs = []string{"HEAD"}
	}
	var plain, forced, deleted []string
	for _, spec := range specs {
		spec, plus := strings.CutPrefix(spec, "+")
		source, target, mapped := strings.Cut(spec, ":")
		switch {
		case spec == ":":
			source, target = "*", "*" // every branch that both sides have
		case !mapped:
			target = source
		}
		if in(target, "HEAD @") {
			target = c.currentBranch()
		}
		if isDynamic(target) {
			c.dynamic()
		}
		target = show(strings.TrimPrefix(strings.TrimPrefix(target, "refs/"), "heads/"))
		switch {
		case source == "" || o.has("-d --delete"):
			deleted = append(deleted, target)
		case plus || o.has("-f --force --force-with-lease --mirror"):
			forced = append(forced, target)
		case o.has("--prune") && strings.HasSuffix(target, "*"): // it deletes those that are not here
			deleted = append(deleted, target)
		default:
			plain = append(plain, target)
		}
	}
	// Branches lists those that the effect applies to.
	fact := &c.facts.Commands[c.fact]
	switch fact.Branches = slices.Concat(forced, deleted); {
	case len(forced) > 0:
		fact.Effect = "force-push"
	case len(deleted) > 0:
		fact.Effect = "delete-branch"
	default:
		fact.Branches = plain
	}
}

func (sh *shell) remoteURL(name string) string {
	_, section, _ := strings.Cut(sh.gitFile("config"), `[remote "`+name+`"]`)
	section, _, _ = strings.Cut(section, "\n[")
	for line := range strings.Lines(section) {
		if key, value, _ := strings.Cut(line, "="); strings.TrimSpace(key) == "url" {
			return strings.TrimSpace(value)
		}
	}
	return ""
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
