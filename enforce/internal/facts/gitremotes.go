package facts

import (
	"cmp"
	"slices"
	"strings"
)

// fetch interprets the subcommands that name another repository, apart from push.
func (c *call) fetch(verb string, args []string) {
	operands := parseOptions(args, "-b -o -c --branch --depth --origin --filter").operands
	if len(operands) == 0 && in(verb, "fetch pull ls-remote") {
		operands = []string{"origin"}
	}
	for _, arg := range operands {
		if verb != "remote" || strings.Contains(arg, ":") {
			c.remoteName(arg)
		}
	}
	switch {
	case verb == "clone":
		c.files(tail(operands), editing().deep(true))
	case verb == "submodule" && head(operands) == "foreach":
		_, command := cutAt(args, "foreach")
		c.shellCode(strings.Join(leadingOptions(command, "").operands, " "), nil)
	}
}

// pushArguments returns the arguments that would do to a push what a setting does.
func pushArguments(key, value string) []string {
	switch {
	case strings.HasPrefix(key, "remote.") && strings.HasSuffix(key, ".push"):
		return []string{"origin", value}
	case strings.HasSuffix(key, ".mirror") && value == "true":
		return []string{"--mirror"}
	}
	return nil
}

// push notes the gravest thing that a push does, and the branches that it does that to.
func (c *call) push(args []string) {
	o := parseOptions(args, "-o --push-option --repo --receive-pack --exec")
	c.remoteName(cmp.Or(o.value("--repo"), head(o.operands), "origin"))
	if o.has("-n --dry-run") {
		return
	}
	var plain, forced, deleted []string
	for _, text := range pushedRefspecs(o) {
		spec := c.refspec(text)
		switch {
		case spec.deletes || o.has("-d --delete"):
			deleted = append(deleted, spec.branch)
		case spec.forces || o.has("-f --force --force-with-lease --mirror"):
			forced = append(forced, spec.branch)
		case o.has("--prune") && strings.HasSuffix(spec.branch, "*"): // it deletes those that are not here
			deleted = append(deleted, spec.branch)
		default:
			plain = append(plain, spec.branch)
		}
	}
	fact := &c.facts.Commands[c.fact]
	fact.Branches = slices.Concat(forced, deleted)
	switch {
	case len(forced) > 0:
		fact.Effect = "force-push"
	case len(deleted) > 0:
		fact.Effect = "delete-branch"
	default:
		fact.Branches = plain
	}
}

func pushedRefspecs(o options) []string {
	switch {
	case o.has("--all --branches --mirror"):
		return []string{"*"}
	case len(o.operands) < 2 && !o.has("--tags"):
		return []string{"HEAD"}
	}
	return tail(o.operands)
}

// A refspec is what "[+]SOURCE[:TARGET]" does to a remote's branch.
type refspec struct {
	branch          string
	forces, deletes bool
}

func (c *call) refspec(text string) refspec {
	text, forces := strings.CutPrefix(text, "+")
	source, target, mapped := strings.Cut(text, ":")
	switch {
	case text == ":":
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
	branch := strings.TrimPrefix(strings.TrimPrefix(target, "refs/"), "heads/")
	return refspec{branch: show(branch), forces: forces, deletes: source == ""}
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
