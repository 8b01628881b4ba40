package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// wrap runs a command that may have assignments before it, as env and sudo do.
func (c *call) wrap(argv []string) string {
	o, with := c.options, c.entry.With
	switch {
	case c.program == "command" && o.has("-v -V"):
		return "/usr/bin/" + head(argv) + "\n"
	case in(c.program, "command builtin") && in(head(argv), "cd pushd popd"):
		return c.run(argv, c.stdin) // in this shell
	}
	child := c.startedBy(c.program)
	if dir := o.value("--chdir -D"); dir != "" || o.has(with["chdir"]) {
		child.chdir(cmp.Or(dir, o.value(with["chdir"])))
	}
	for len(argv) > 0 && (child.export(argv[0]) || in(argv[0], "- --")) {
		argv = argv[1:]
	}
	switch text := o.value("-S --split-string --call"); {
	case text != "" || o.has(with["script"]):
		return child.script(cmp.Or(text, o.value(with["script"]))+" "+strings.Join(argv, " "), c.stdin)
	case o.has(with["edit"]):
		c.files(argv, touching())
		return ""
	case len(argv) == 0 && o.has(with["shell"]):
		argv = []string{"sh"}
	case len(argv) == 0:
		return hole
	case len(argv) == 1 && o.has(with["shell-word"]):
		return child.script(argv[0], c.stdin)
	}
	return child.run(argv, c.stdin)
}

// goRun knows Gatekeeper when it is run from its source.
func (c *call) goRun() string {
	target, _, _ := strings.Cut(head(c.options.operands), "@")
	dir := strings.TrimSuffix(path.Clean(absolute(c.dir(), target)), "/main.go")
	if strings.HasSuffix(dir, "/cmd/"+ownName) {
		return c.start(append([]string{ownName}, tail(c.options.operands)...))
	}
	return c.unknown(append([]string{"run"}, c.args...))
}

// elsewhere returns a shell on another machine or in a container.
func (c *call) elsewhere(mounts [][2]string) *shell {
	child := c.startedBy(c.program)
	child.remote = &remote{mounts}
	child.set(dirVar, hole)
	return child
}

func (c *call) container() string {
	valued, rest := c.entry.Values, c.options.operands
	if in(head(rest), "compose container") {
		rest = leadingOptions(rest[1:], valued).operands
	}
	if !in(head(rest), "run exec create") || head(rest) == "create" && in(c.program, "kubectl oc") {
		return c.unknown(c.args)
	}
	o := leadingOptions(rest[1:], valued)
	argv := tail(o.operands)
	if i := slices.Index(rest, "--"); i >= 0 && in(c.program, "kubectl oc") {
		argv = rest[i+1:]
	}
	c.files(o.values("--env-file"), using())
	var mounts [][2]string
	for _, spec := range o.values("-v --volume --mount") {
		here, there, _ := strings.Cut(spec, ":")
		there, _, _ = strings.Cut(there, ":")
		for pair := range strings.SplitSeq(spec, ",") {
			if key, value, _ := strings.Cut(pair, "="); in(key, "src source") {
				here = value
			} else if in(key, "dst destination target") {
				there = value
			}
		}
		if looksLikePath(here) && there != "" {
			a := touching()
			if c.credentialByName(path.Clean(there)) != "" {
				a = using() // it is put where the image's own tools look for it
			}
			mounts = append(mounts, [2]string{path.Clean(there), c.file(c.expandHome(here), a)})
		}
	}
	child := c.elsewhere(mounts)
	if dir := o.value("-w --workdir"); dir != "" {
		child.chdir(dir)
	}
	if entry := o.value("--entrypoint"); entry != "" {
		argv = append([]string{entry}, argv...)
	}
	return cmp.Or(child.run(argv, c.stdin), hole)
}
