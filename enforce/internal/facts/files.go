package facts

import (
	"path"
	"slices"
	"strings"
)

// copyOf starts the contents of a file that is a copy of the path that follows.
const copyOf = hole + "copy of "

func (c *call) rmdir() string {
	a := deleting()
	if !slices.ContainsFunc(c.args, func(arg string) bool { return strings.EqualFold(arg, "/s") }) {
		a.loss = never // only an empty folder goes
	}
	c.files(slices.DeleteFunc(c.options.operands, isWindowsFlag), a)
	return ""
}

func isWindowsFlag(arg string) bool { return len(arg) == 2 && arg[0] == '/' }

func (c *call) tee() string {
	a, appends := overwriting(), c.options.has("-a --append")
	if appends {
		a = editing()
	}
	for _, file := range c.options.operands {
		c.write(c.file(file, a), c.stdin, appends)
	}
	return c.stdin
}

// transfer interprets the programs that copy, move or link files.
func (c *call) transfer() string {
	o := c.options
	sources, target := o.operands, o.value("-t --target-directory")
	switch {
	case c.program == "install" && o.has("-d"):
		c.files(sources, creating())
		return ""
	case target != "":
		target += "/"
	case len(sources) == 1 && c.program == "ln":
		target = "."
	case len(sources) >= 2:
		sources, target = sources[:len(sources)-1], sources[len(sources)-1]
	default:
		c.files(sources, touching())
		return ""
	}
	intoFolder := !o.has("-T --no-target-directory") && (c.program != "ln" || !o.has("-n")) &&
		(len(sources) > 1 || strings.HasSuffix(target, "/") || c.isDir(c.resolve(absolute(c.dir(), target), true)))
	recursive := o.has("-r -R -a --recursive --archive") || c.program == "ditto"
	for _, source := range sources {
		to, write := target, overwriting()
		if intoFolder {
			to = join(target, path.Base(source))
		}
		if o.has("-n -b --no-clobber --backup") || c.program == "ln" && !o.has("-f --force") {
			write = editing()
		}
		if source == "/dev/null" && c.program == "cp" {
			write = erasing()
		}
		write.onLink = c.program != "cp"
		var from string
		switch {
		case c.program == "ln":
			if o.has("-s --symbolic") && !o.has("-r --relative") && !isAbs(source) {
				source = path.Dir(to) + "/" + source
			}
			from = c.file(source, touching())
			if link := c.file(to, write); link != "" && link != from {
				c.links[link] = from
			}
			continue
		case c.program == "mv" && target == "/dev/null":
			from = c.file(source, deleting().deep(true))
		case c.program == "mv":
			from = c.file(source, moving())
		case isEnvFile(path.Base(source)) && isEnvFile(path.Base(to)):
			from = c.file(source, using()) // the copy is as well guarded
		default:
			from = c.file(source, reading().deep(recursive))
		}
		text := c.contents(from, c.stdin)
		if text == hole {
			text = copyOf + from
		}
		c.write(c.file(to, write.deep(recursive || c.program == "mv")), text, false)
	}
	return ""
}

func (c *call) permissions() string {
	var operands []string
	a, skip := action{access: "permissions", loss: ifSettled}, c.program != "setfacl"
	for _, arg := range c.args {
		switch {
		case arg == "--recursive" || strings.HasPrefix(arg, "-") && !strings.HasPrefix(arg, "--") && strings.Contains(arg, "R"):
			a.recursive = true
		case strings.HasPrefix(arg, "--reference"), len(arg) > 1 && arg[0] == '-' && strings.Trim(arg[1:], "rwxia") == "":
			skip = false // the mode
		case strings.HasPrefix(arg, "-"):
		case skip:
			skip = false
		default:
			operands = append(operands, arg)
		}
	}
	// Keeping others out, or making a script runnable, takes nothing from its owner.
	mild := c.program == "chmod" && slices.ContainsFunc(c.args, func(arg string) bool { return in(arg, "600 700 0600 0700 go-rwx go-w og-rwx +x u+x") })
	for _, file := range operands {
		resolved := c.resolve(absolute(c.dir(), file), true)
		home := c.homeOf(resolved)
		switch inHome := home != "" && !samePath(home, resolved); {
		case a.recursive && (!mild || !inHome):
			a.loss = always
		case inHome || mild && home != "":
			a.loss = never
		case mild && len(segments(resolved)) > 2:
			a.loss = ifVital
		default:
			a.loss = ifSettled
		}
		c.file(file, a)
	}
	return ""
}

func (c *call) dd() string {
	out, target := c.stdin, ""
	for _, arg := range c.args {
		switch key, value, _ := strings.Cut(arg, "="); key {
		case "if":
			out = c.input([]string{value}, reading())
		case "of":
			target = value
		}
	}
	if target == "" {
		return out
	}
	a := overwriting()
	if strings.HasPrefix(target, "/dev/") || slices.ContainsFunc(c.args, func(s string) bool { return in(s, "if=/dev/zero if=/dev/urandom if=/dev/random") }) {
		a.loss = always
	}
	c.write(c.file(target, a), out, false)
	return ""
}
