package facts

import (
	"cmp"
	"path"
	"slices"
	"strings"
)

const (
	searchPrograms = "grep egrep fgrep zgrep rg ag ack"
	readPrograms   = "tac nl head tail less more most bat batcat od hexdump hd strings base32 basenc sort uniq cut paste join comm diff " +
		"sdiff colordiff cmp fold fmt column expand pr iconv zcat bzcat xzcat zless shuf look view split uuencode pbcopy xclip"
	listPrograms = "ls ll dir stat file du df tree wc sha1sum sha256sum sha512sum md5sum md5 shasum cksum lsattr getfacl exa eza lsof namei locate"

	// copyOf starts the contents of a file that is a copy of the path that follows.
	copyOf = hole + "copy of "
)

// fileProgram interprets the programs whose job is files.
func (c *call) fileProgram() (out string, ok bool) {
	switch c.program {
	case "rm", "unlink", "rimraf", "del-cli", "trash-cli", "trash", "trash-put", "srm", "wipe":
		return c.remove(), true
	case "rmdir":
		a := deleting()
		if !slices.ContainsFunc(c.args, func(arg string) bool { return strings.EqualFold(arg, "/s") }) {
			a.loss = never // only an empty folder goes
		}
		c.files(slices.DeleteFunc(parseOptions(c.args, "").operands, func(s string) bool { return len(s) == 2 && s[0] == '/' }), a)
	case "shred", "truncate":
		c.files(parseOptions(c.args, "-n -s -r --size --iterations --reference").operands, erasing())
	case "cp", "mv", "install", "ln", "ditto":
		c.transfer()
	case "mkdir", "touch", "mkfifo":
		c.files(parseOptions(c.args, "-m -d -t -r --mode --date --reference").operands, creating())
	case "tee", "sponge":
		o := parseOptions(c.args, "")
		for _, file := range o.operands {
			a, appends := overwriting(), o.has("-a --append")
			if appends {
				a = editing()
			}
			c.write(c.file(file, a), c.stdin, appends)
		}
		return c.stdin, true
	case "chmod", "chown", "chgrp", "chattr", "setfacl", "chflags":
		c.permissions()
	case "dd":
		return c.dd(), true
	case "find":
		return c.find(), true
	case "fd", "fdfind":
		return c.fd(), true
	case "tar", "bsdtar":
		return c.tar(), true
	case "zip", "7z", "7za", "rar":
		c.zip()
	case "unzip":
		o := parseOptions(c.args, "-d -x -P")
		c.file(head(o.operands), reading())
		if !o.has("-l -t -p -v") {
			c.file(cmp.Or(o.value("-d"), "."), editing().deep(true))
		}
	case "gzip", "gunzip", "bzip2", "xz", "zstd":
		o := parseOptions(c.args, "-S -T -o")
		if !o.has("-c -k -l -t --stdout --keep") {
			c.files(o.operands, editing())
		}
		return derived(c.input(o.operands, reading().deep(o.has("-r")))), true
	case "sed", "awk", "gawk", "mawk", "nawk", "jq", "yq":
		return c.filter(), true
	case "cat":
		return c.input(parseOptions(c.args, "").operands, reading()), true
	case "base64", "xxd", "rev":
		return c.decode(), true
	case "git":
		return c.git(), true
	default:
		return c.reader()
	}
	return "", true
}

func (c *call) remove() string {
	o := parseOptions(c.args, "")
	if !o.has("--help --version") {
		c.files(o.operands, deleting().deep(o.has("-r -R --recursive") || !in(c.program, "rm unlink")))
	}
	return ""
}

func (c *call) transfer() {
	valued := "-t -S --target-directory --suffix"
	if c.program == "install" {
		valued += " -m -o -g --mode --owner --group"
	}
	o := parseOptions(c.args, valued)
	sources, target := o.operands, o.value("-t --target-directory")
	switch {
	case c.program == "install" && o.has("-d"):
		c.files(sources, creating())
		return
	case target != "":
		target += "/"
	case len(sources) == 1 && c.program == "ln":
		target = "."
	case len(sources) >= 2:
		sources, target = sources[:len(sources)-1], sources[len(sources)-1]
	default:
		c.files(sources, touching())
		return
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
}

func (c *call) permissions() {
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
