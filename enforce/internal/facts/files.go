package facts

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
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
	case "rm", "unlink", "rimraf", "trash", "trash-put", "srm", "wipe":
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
	case "openssl":
		return c.openssl(), true
	case "ssh-add", "ssh-keygen", "ssh-agent", "keytool":
		for _, arg := range c.args {
			if looksLikePath(arg) {
				c.file(arg, using())
			}
		}
		return hole, true
	default:
		return c.reader()
	}
	return "", true
}

// input reads the files that a filter is given, or standard input.
func (c *call) input(files []string, a action) (text string) {
	if len(files) == 0 {
		return c.stdin
	}
	for _, file := range files {
		if file == "-" {
			file = "/dev/stdin"
		}
		part := c.contents(c.file(file, a), c.stdin)
		if strings.HasPrefix(part, copyOf) {
			part = hole
		}
		text = c.concat(text, part)
	}
	return text
}

func (c *call) reader() (out string, ok bool) {
	switch {
	case in(c.program, searchPrograms):
		o := parseOptions(c.args, "-e -f -A -B -C -m -g -t -d --regexp --file --include --exclude --exclude-dir --glob --iglob --type --max-count --context")
		files, a := o.operands, reading()
		if !o.has("-e -f --regexp --file") && !slices.Contains(c.args, "--files") {
			files = tail(files)
		}
		if o.has("-q -l -L -c --quiet --files-with-matches --count") && (c.program != "rg" || !o.has("-L")) {
			a = listing()
		}
		c.files(o.values("-f --file"), reading())
		a.recursive = o.has("-r -R --recursive") || !strings.HasSuffix(c.program, "grep")
		if len(files) == 0 && a.recursive && c.stdin == "" {
			files = []string{"."}
		}
		return passedOn(c.input(files, a)), true
	case in(c.program, readPrograms):
		valued := "-n -c --lines --bytes"
		if in(c.program, "sort cut uniq join paste") {
			valued = "-o -k -t -d -f --output"
		} else if !in(c.program, "head tail") {
			valued = "-x --exclude"
		}
		o := parseOptions(c.args, valued)
		c.files(o.values("-o --output"), overwriting())
		return passedOn(c.input(o.operands, reading().deep(c.program == "diff" && o.has("-r")))), true
	case in(c.program, listPrograms):
		o := parseOptions(c.args, "-I --ignore --exclude --format")
		c.files(o.operands, listing())
		if c.program == "ls" && len(o.operands) > 0 && (o.has("-d") || isGlob(o.operands[0])) {
			return strings.Join(o.operands, "\n") + "\n", true
		} else if c.program == "ls" && len(o.operands) == 0 {
			return "./" + hole + "\n", true
		}
		return hole, true
	}
	return c.windowsProgram()
}

// passedOn is the output of a filter that keeps some of its lines. They are all
// still possible, but which are there is not known.
func passedOn(text string) string {
	if text == "" || isDynamic(text) {
		return cmp.Or(text, hole)
	}
	return strings.TrimSuffix(text, "\n") + "\n" + hole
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

// decode undoes the encodings that hide a command's text.
func (c *call) decode() string {
	o := parseOptions(c.args, "-w -c -l -s --wrap")
	text := c.input(o.operands, reading())
	packed := strings.Join(strings.Fields(text), "")
	var plain []byte
	switch {
	case isDynamic(text):
	case c.program == "rev":
		plain = []byte(strings.TrimSuffix(text, "\n"))
		slices.Reverse(plain)
	case c.program == "base64" && o.has("-d -D --decode"):
		plain, _ = base64.RawStdEncoding.DecodeString(strings.TrimRight(packed, "=")) // a part is as good
	case c.program == "xxd" && o.has("-r"):
		plain, _ = hex.DecodeString(packed)
	}
	return cmp.Or(string(plain), derived(text))
}

// filter interprets the programs that take a little program and then files.
func (c *call) filter() string {
	valued, args := "-e -f --expression --file", c.args
	switch c.program {
	case "sed":
		args = slices.DeleteFunc(slices.Clone(args), func(s string) bool { return s == "" }) // macOS's -i ''
		for i, arg := range args {
			if strings.HasPrefix(arg, "-i") {
				args[i] = "-i"
			}
		}
	case "jq", "yq":
		valued, args = "-f --from-file --indent", nil
		for i := 0; i < len(c.args); i++ {
			switch arg := c.args[i]; {
			case in(arg, "--rawfile --slurpfile") && i+2 < len(c.args):
				c.file(c.args[i+2], reading())
				fallthrough
			case in(arg, "--arg --argjson"):
				i += 2
			case i > 0 || !in(arg, "e eval"):
				args = append(args, arg)
			}
		}
	default:
		valued = "-f -v -F -i"
	}
	o := parseOptions(args, valued)
	files, a := o.operands, reading()
	c.files(o.values("-f --file --from-file"), reading())
	if !o.has("-f --file --from-file") && (c.program != "sed" || !o.has("-e --expression")) {
		if files = tail(files); strings.HasSuffix(c.program, "awk") && strings.Contains(head(o.operands), "system") {
			c.code(o.operands[0])
		}
	}
	if o.has("-i --in-place --inplace") {
		a = editing()
	}
	return derived(c.input(files, a))
}

func (c *call) openssl() string {
	for i, arg := range tail(c.args) {
		switch previous := c.args[i]; {
		case previous == "-connect":
			c.address(c.program, arg, using())
		case in(previous, "-out -keyout"):
			c.file(arg, editing())
		case previous == "-in" && in(c.args[0], "enc base64 rsa pkey ec pkcs8 pkcs12") &&
			!slices.ContainsFunc(c.args, func(s string) bool { return in(s, "-pubout -noout -export") }):
			c.file(arg, reading())
		case looksLikePath(arg):
			c.file(arg, using())
		}
	}
	if head(c.args) == "base64" && slices.Contains(c.args, "-d") {
		return c.run([]string{"base64", "-d"}, c.stdin)
	}
	return derived(c.stdin)
}
