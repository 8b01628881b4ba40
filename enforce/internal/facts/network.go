package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

// http interprets the clients that are used as HTTPie is.
func (c *call) http() string {
	operands := c.options.operands
	if first := head(operands); first == strings.ToUpper(first) && !strings.ContainsAny(first, ".:/") && len(operands) > 1 {
		operands = operands[1:] // a method
	}
	c.address(c.program, head(operands), reading())
	for _, item := range tail(operands) {
		if _, file, ok := strings.Cut(item, "@"); ok && looksLikePath(file) {
			c.file(c.expandHome(file), reading())
		}
	}
	return downloaded
}

// netcat interprets the programs that take a host, and then perhaps a port.
func (c *call) netcat() string {
	o := c.options
	if host := head(o.operands); !o.has("-l --listen -U") {
		if port := head(tail(o.operands)); port != "" && !strings.Contains(host, ":") {
			host += ":" + port
		}
		c.address(c.program, host, using())
	}
	if in(c.program, "nc ncat netcat") && o.has("-e -c --exec --sh-exec") {
		c.startedBy(c.program).script(o.value("-e -c --exec --sh-exec"), downloaded)
	}
	return downloaded
}

// cloudCopy notes what a cloud's client uploads.
func (c *call) cloudCopy() string {
	_, rest := cutAt(c.args, "cp sync copy rsync mv")
	if source := head(parseOptions(rest, c.entry.Values).operands); !strings.Contains(source, ":") {
		c.files([]string{source}, reading().deep(true))
	}
	out := c.unknown(c.args)
	if slices.Contains(c.args, "cat") || slices.Contains(c.args, "cp") {
		return downloaded
	}
	return out
}

func (c *call) gh() string {
	o := c.options
	switch group, verb := head(c.args), head(tail(o.operands)); {
	case group == "gist" && verb == "create":
		c.files(parseOptions(c.args[2:], "-d -f --desc --filename").operands, reading())
		return hole
	case group == "pr" && verb == "checkout":
		c.branch = hole
	case group == "api" && strings.Contains(verb, "/git/refs/heads/"):
		_, branch, _ := strings.Cut(verb, "/git/refs/heads/")
		if fact := &c.facts.Commands[c.fact]; strings.EqualFold(o.value("-X --method"), "delete") {
			fact.Effect, fact.Branches = "delete-branch", []string{show(branch)}
		} else if slices.Contains(o.values("-f -F"), "force=true") {
			fact.Effect, fact.Branches = "force-push", []string{show(branch)}
		}
	}
	c.files(o.values("--body-file"), reading())
	if out := c.unknown(append(o.operands, o.values("-F")...)); !in(head(c.args), "api gist") {
		return out
	}
	return downloaded
}

func (c *call) curl() string {
	o, data := c.options, c.entry.With["data"]
	for _, f := range o.flags {
		switch {
		case in(f.name, "-F --form"):
			_, value, _ := strings.Cut(f.value, "=")
			if file, _, _ := strings.Cut(value, ";"); anyOf(file, strings.HasPrefix, "@ <") {
				c.files([]string{c.expandHome(strings.Trim(file[1:], `"`))}, reading())
			}
		case in(f.name, data):
			if name, file, ok := strings.Cut(f.value, "@"); ok && (name == "" || in(f.name, "--data-urlencode --url-query --variable") && !strings.Contains(name, "=")) {
				c.files([]string{c.expandHome(file)}, reading())
			}
		case in(f.name, "-T --upload-file -K --config"):
			c.files([]string{f.value}, reading())
		case in(f.name, "-E --cert --key --cacert --netrc-file"):
			c.file(f.value, using())
		case in(f.name, "-c --cookie-jar -D --dump-header"):
			c.files([]string{f.value}, editing())
		case in(f.name, "-x --proxy --socks5 --socks5-hostname"):
			c.address(c.program, f.value, using())
		case in(f.name, "--resolve --connect-to"):
			if parts := strings.SplitN(f.value, ":", 3); len(parts) == 3 {
				c.address(c.program, parts[2], using())
			}
		}
	}
	out := downloaded
	for _, url := range append(o.operands, o.values("--url")...) {
		a := reading()
		if o.has("-T --upload-file") {
			a = overwriting()
		}
		if c.address(c.program, url, a); o.has("-O --remote-name") {
			file, _, _ := strings.Cut(url, "?")
			out = c.save(path.Base(file))
		}
	}
	for _, file := range o.values("-o --output") {
		out = c.save(file)
	}
	return out
}

// save notes a download into a file, and returns what is left for standard output.
func (c *call) save(file string) string {
	if in(file, "- /dev/stdout /dev/fd/1") {
		return downloaded
	}
	c.write(c.file(file, overwriting()), downloaded, false)
	return ""
}

func (c *call) wget() string {
	o := c.options
	c.files(o.values("-i --input-file --post-file --body-file"), reading())
	for _, url := range o.operands {
		if c.address(c.program, url, reading()); !o.has("-O --output-document --spider") {
			file := cmp.Or(o.value("-P --directory-prefix"), ".") + "/" + path.Base(url)
			c.write(c.file(file, editing()), downloaded, false)
		}
	}
	if file := o.value("-O --output-document"); file != "" {
		return c.save(file)
	}
	return ""
}

func (c *call) socat() string {
	for _, arg := range c.args {
		kind, rest, _ := strings.Cut(arg, ":")
		rest, _, _ = strings.Cut(rest, ",")
		switch kind = strings.ToLower(kind); {
		case strings.Contains(kind, "listen"):
		case anyOf(kind, strings.HasPrefix, "tcp udp openssl ssl"):
			c.address(c.program, rest, using())
		case in(kind, "file open gopen"):
			c.file(rest, reading())
		case in(kind, "exec system"):
			c.startedBy(c.program).script(rest, downloaded)
		}
	}
	return downloaded
}

func (c *call) ssh() string {
	o := c.options
	host := head(o.operands)
	after := leadingOptions(tail(o.operands), c.entry.Values)
	o.flags = append(o.flags, after.flags...)
	c.files(o.values("-i -F"), using())
	c.address(c.program, host, using())
	for _, option := range o.values("-o") {
		if key, value, _ := strings.Cut(option, "="); in(strings.ToLower(key), "proxycommand localcommand") {
			c.shellCode(value, nil)
		}
	}
	for _, forward := range o.values("-L -W") {
		if parts := strings.Split(forward, ":"); len(parts) >= 2 {
			c.address(c.program, strings.Join(parts[len(parts)-2:], ":"), using())
		}
	}
	child := c.elsewhere(nil)
	if _, class, _ := classify(host[strings.LastIndexByte(host, '@')+1:]); class == "loopback" && !o.has("-p") {
		child = c.startedBy(c.program)
		child.chdir(c.home)
	}
	if len(after.operands) == 0 {
		c.printed(child.script(c.stdin, ""))
	} else {
		c.printed(child.script(strings.Join(after.operands, " "), c.stdin))
	}
	return hole
}

// splitRemote reads scp's "host:path".
func splitRemote(arg string) (host, file string, ok bool) {
	host, file, ok = strings.Cut(arg, ":")
	return host, file, ok && host != "" && !hasDrive(arg) && !strings.Contains(host, "/")
}

func (c *call) remoteCopy() string {
	o := c.options
	recursive, dry := o.has("-r -a --recursive --archive"), c.program == "rsync" && o.has("-n --dry-run")
	for i, arg := range o.operands {
		host, file, isRemote := splitRemote(arg)
		last := i == len(o.operands)-1
		switch {
		case isURL(arg) || c.program == "sftp" && !isRemote:
			c.address(c.program, arg, reading())
		case isRemote:
			if c.host(c.program, "ssh", host, ""); !last {
				c.elsewhere(nil).path(c.program, c.expandHome(file), reading())
			}
		case dry:
			c.file(arg, listing())
		case !last:
			if c.file(arg, reading().deep(recursive)); o.has("--remove-source-files") {
				c.file(arg, deleting().deep(recursive))
			}
		case slices.ContainsFunc(o.flags, func(f flag) bool { return strings.HasPrefix(f.name, "--del") && f.name != "--delay-updates" }):
			if source := o.operands[0]; !strings.HasSuffix(source, "/") && !strings.HasSuffix(source, ".") {
				arg = join(arg, path.Base(source))
			}
			c.file(join(arg, hole), deleting().deep(true))
		default:
			if c.isDir(c.file(arg, overwriting().deep(recursive))) {
				for _, source := range o.operands[:i] {
					c.file(join(arg, path.Base(source)), overwriting())
				}
			}
		}
	}
	return hole
}
