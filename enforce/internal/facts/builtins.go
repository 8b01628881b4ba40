package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// builtin interprets the commands that change the shell or print known text.
func (c *call) builtin() (out string, ok bool) {
	switch c.program {
	case "cd", "pushd", "chdir", "set-location":
		if c.program == "pushd" {
			c.set(stackVar, c.dir()+elementSep+c.lookup(stackVar))
		}
		switch to := leadingOptions(c.args, "").operands; head(to) {
		case "-":
			c.chdir(c.lookup("OLDPWD"))
		case "":
			if len(to) == 0 {
				c.chdir(c.lookup("HOME"))
			}
		default:
			c.file(to[0], listing())
			c.chdir(to[0])
		}
	case "popd":
		top, rest, _ := strings.Cut(c.lookup(stackVar), elementSep)
		c.set(stackVar, cmp.Or(rest, hole))
		c.chdir(top)
	case "exit", "return":
		c.exited = true
	case "export", "declare", "local", "readonly", "typeset":
		for _, arg := range c.args {
			c.export(arg)
		}
	case "unset":
		for _, name := range parseOptions(c.args, "").operands {
			c.export(name + "=")
			delete(c.funcs, name)
		}
	case "set":
		if o := leadingOptions(c.args, "-o"); len(o.operands) > 0 && !strings.HasPrefix(o.operands[0], "+") {
			c.set(argsVar, strings.Join(o.operands, elementSep))
		}
	case "shift":
		if _, rest, ok := strings.Cut(c.lookup(argsVar), elementSep); ok {
			c.set(argsVar, rest)
		}
	case "read", "mapfile", "readarray":
		c.read()
	case "alias":
		for _, arg := range c.args {
			if name, text, ok := strings.Cut(arg, "="); ok {
				c.funcs[name] = &function{alias: text}
			}
		}
	case "trap":
		c.startedBy("trap").script(head(leadingOptions(c.args, "").operands), "")
	case "eval":
		text := strings.Join(c.args, " ")
		if strings.HasPrefix(strings.TrimSpace(text), downloaded) {
			c.effect("run-download")
			return hole, true
		}
		via := c.via
		c.via = append(slices.Clip(via), "eval")
		out = c.script(text, c.stdin)
		c.via = via
	case "source", ".":
		a := touching()
		if isEnvFile(path.Base(head(c.args))) {
			a = using()
		}
		file := cmp.Or(head(c.args), "/dev/stdin") // as in fish
		resolved := c.file(file, a)
		text := c.contents(resolved, c.stdin)
		if !isDynamic(text) {
			return c.script(text, c.stdin), true
		}
		if text != hole || strings.HasPrefix(file, "/dev/") {
			return c.shellCode(text, tail(c.args)), true
		}
		out = c.sourced(resolved)
	default:
		return c.printer()
	}
	return out, true
}

func (sh *shell) chdir(to string) {
	root, rest := splitRoot(absolute(sh.dir(), to))
	sh.set("OLDPWD", sh.dir())
	rest = path.Clean("/" + rest)[1:]
	sh.exhausted = sh.exhausted || len(rest) >= maxPathLen
	if rest != "" && !sh.exhausted {
		root = join(root, rest)
	}
	sh.set(dirVar, root)
}

func (c *call) read() {
	o := parseOptions(c.args, "-d -n -N -p -u -i")
	lines := strings.FieldsFunc(c.stdin, func(r rune) bool { return r == '\n' || r == 0 })
	for _, name := range o.operands {
		switch {
		case !c.export(name + "=" + derived(c.stdin)):
		case c.program != "read" && len(lines) > 0:
			c.set(name, strings.Join(lines, elementSep))
		case len(o.operands) == 1 && len(lines) > 0:
			c.vars[name] = lines
		}
	}
}

// printer interprets the commands that are run for their output.
func (c *call) printer() (out string, ok bool) {
	operand := head(parseOptions(c.args, "").operands)
	switch c.program {
	case "echo", "write-output":
		args := c.args
		for len(args) > 0 && in(args[0], "-n -e -E -ne -en") {
			args = args[1:]
		}
		if out = strings.Join(args, " ") + "\n"; len(args) < len(c.args) && strings.Contains(c.args[0], "e") {
			out = unescapeC(out)
		}
		return out, true
	case "printf":
		o := leadingOptions(c.args, "-v")
		out = c.printf(unescapeC(head(o.operands)), tail(o.operands))
		if o.has("-v") && c.export(o.value("-v")+"="+out) {
			return "", true
		}
		return out, true
	case "pwd":
		return c.dir() + "\n", true
	case "whoami":
		return c.lookup("USER") + "\n", true
	case "printenv":
		return c.lookup(operand) + "\n", true
	case "which", "type":
		if c.program == "type" && looksLikePath(operand) { // on Windows it is cat
			return c.input(parseOptions(c.args, "").operands, reading()), true
		}
		return "/usr/bin/" + operand + "\n", true
	case "dirname", "basename":
		switch {
		case isDynamic(operand) || len(c.args) > 1:
			return hole, true
		case c.program == "dirname":
			return path.Dir(path.Clean(operand)) + "\n", true
		}
		return path.Base(operand) + "\n", true
	case "realpath", "readlink":
		return cmp.Or(c.file(operand, listing()), hole) + "\n", true
	case "mktemp":
		o := parseOptions(c.args, "-p --suffix")
		if template := head(o.operands); template != "" && !o.has("-t -p --tmpdir") {
			return strings.TrimRight(template, "X") + hole + "\n", true
		}
		return cmp.Or(o.value("-p --tmpdir"), c.temp) + "/tmp." + hole + "\n", true
	case "true", "false", ":", "test", "[", "sleep", "shopt":
		return "", true
	}
	return "", false
}

func (c *call) printf(format string, args []string) string {
	var b strings.Builder
	for c.spend(1, len(format)) {
		left := len(args)
		for rest := format; rest != ""; {
			before, verb, ok := strings.Cut(rest, "%")
			b.WriteString(before)
			if verb = strings.TrimLeft(verb, "-+ #.0123456789"); !ok || verb == "" {
				break
			}
			switch rest = verb[1:]; verb[0] {
			case '%':
				b.WriteByte('%')
				continue
			case 'b':
				b.WriteString(unescapeC(head(args)))
			default:
				b.WriteString(head(args))
			}
			args = tail(args)
		}
		if len(args) == 0 || len(args) == left {
			break
		}
	}
	return b.String()
}
