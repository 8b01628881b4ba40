package facts

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strings"
)

// interpreter interprets the programs that run code from an argument, a file
// or standard input.
func (c *call) interpreter() string {
	args, inline, idle := c.args, c.entry.With["inline"], c.entry.With["idle"]
	if i := slices.Index(args, "-m"); i >= 0 && inline == "-c" && len(leadingOptions(args[:i], c.entry.Values).operands) == 0 {
		return c.unknown(tail(args[i+1:]))
	}
	o := leadingOptions(args, c.valued())
	code := o.values(inline)
	if len(code) == 0 && in("--print", inline) && o.has("-p") {
		code, o.operands = []string{head(o.operands)}, tail(o.operands)
	}
	switch script := head(o.operands); {
	case inline == "-c" && o.has("-m"):
		return c.unknown(o.operands)
	case len(code) > 0 && in(c.program, "perl ruby") && o.has("-n -p"):
		a := reading()
		if o.has("-i") {
			a = editing()
		}
		c.files(o.operands, a)
		return c.code(strings.Join(code, "\n"))
	case len(code) > 0:
		c.unknown(o.operands)
		return c.code(strings.Join(code, "\n"))
	case o.has("--version --help " + idle):
		return hole
	case script == "" || script == "-" || strings.HasPrefix(script, "--") || in("--", strings.Join(args, " ")):
		return c.code(c.stdin)
	default:
		c.unknown(o.operands[1:])
		file := c.file(script, using())
		if text := c.contents(file, c.stdin); text != hole {
			return c.code(text)
		}
		if len(o.operands) == 1 {
			c.weighProgram(file)
		}
	}
	return derived(c.stdin)
}

func (c *call) posixShell() string {
	args := slices.Clone(c.args)
	for i := 0; i < len(args) && len(args[i]) > 1 && strings.Contains("+-", args[i][:1]); i++ {
		args[i] = "-" + args[i][1:] // +x is a flag too
	}
	o := leadingOptions(args, "-o -O --rcfile --init-file")
	if head(o.operands) == "-" {
		o.operands = o.operands[1:]
	}
	switch {
	case o.has("-n --version --help") && !o.has("-c"):
		c.files(o.operands, using())
		return ""
	case o.has("-c --command"):
		child := *c
		child.shell = c.sub()
		child.set("0", head(tail(o.operands)))
		return child.shellCode(head(o.operands)+o.value("--command"), tail(tail(o.operands)))
	case o.has("-s") || len(o.operands) == 0:
		text := c.stdin
		c.stdin = ""
		return c.shellCode(text, o.operands)
	}
	// A shell quotes the lines that it cannot run, which would show a key.
	text := c.contents(c.file(o.operands[0], touching()), c.stdin)
	isCopy := c.lookout != nil && strings.HasPrefix(text, copyOf)
	if (text == hole || isCopy) && !strings.HasPrefix(o.operands[0], "/dev/") {
		return c.shellFile(o.operands[0], o.operands[1:])
	}
	return c.shellCode(text, o.operands[1:])
}

// shellCode runs text in a new shell.
func (c *call) shellCode(text string, args []string) string {
	if isDynamic(text) {
		c.dynamic()
	}
	if strings.HasPrefix(strings.TrimSpace(text), downloaded) {
		c.effect("run-download")
		return hole
	}
	child := c.startedBy(c.program)
	child.set(argsVar, strings.Join(args, elementSep))
	return child.script(text, c.stdin)
}

func (c *call) windowsShell() string {
	text := c.stdin
	switch i := slices.IndexFunc(c.args, func(arg string) bool {
		return in(strings.ToLower(arg), "/c /k //c -c -command -e -ec -enc -encodedcommand")
	}); {
	case in(c.program, "iex invoke-expression") && len(c.args) > 0:
		text = strings.Join(c.args, " ")
	case i >= 0 && strings.HasPrefix(strings.ToLower(c.args[i]), "-e"):
		wide, _ := base64.StdEncoding.DecodeString(head(c.args[i+1:])) // a part is as good
		text = strings.ReplaceAll(string(wide), "\x00", "")
	case i >= 0 && head(c.args[i+1:]) != "-":
		text = strings.Join(c.args[i+1:], " ")
	case i < 0 && c.stdin == "":
		return c.unknown(c.args)
	}
	return c.shellCode(fromWindows(text), nil)
}

// fromWindows rewrites a PowerShell or cmd line so that the common forms parse as sh.
func fromWindows(text string) string {
	lower := strings.ToLower(text)
	if strings.Contains(lower, ".downloadstring") && anyOf(lower, strings.Contains, "iex invoke-expression") {
		return downloaded
	}
	var b strings.Builder
	quote := byte(0)
next:
	for i := 0; i < len(text); i++ {
		for _, pair := range [...][2]string{
			{"$env:userprofile", "${HOME}"}, {"%userprofile%", "${HOME}"}, {"$env:home", "${HOME}"}, {"$home", "${HOME}"},
			{"$env:temp", "${TMPDIR}"}, {"%temp%", "${TMPDIR}"}, {"$env:systemroot", "C:/Windows"}, {"%systemroot%", "C:/Windows"},
			{"$env:appdata", "${HOME}/AppData/Roaming"}, {"%appdata%", "${HOME}/AppData/Roaming"},
			{"$env:", "$"}, {"$null", "/dev/null"}, {`\`, "/"},
		} {
			if end := i + len(pair[0]); end <= len(text) && strings.EqualFold(text[i:end], pair[0]) {
				b.WriteString(pair[1])
				i = end - 1
				continue next
			}
		}
		switch c := text[i]; {
		case c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote = c
		case quote == 0 && c == '(' && i > 0 && text[i-1] == ' ':
			b.WriteByte('$')
		}
		b.WriteByte(text[i])
	}
	return b.String()
}

func (c *call) webRequest() string {
	c.unknown(c.args)
	if file := c.parameter("-outfile"); file != "" {
		return c.save(file)
	}
	return downloaded
}

// cmdlet interprets PowerShell's and cmd's commands on files, whose flags are whole words.
func (c *call) cmdlet() string {
	a := actionNamed(c.entry.With["access"])
	a.recursive = a.access == "delete"
	var files []string
	for i, arg := range c.args {
		isValue := i > 0 && in(strings.ToLower(c.args[i-1]), "-value -encoding -filter -include -exclude -erroraction -destination -pattern")
		if !isValue && !strings.HasPrefix(arg, "-") && !isWindowsFlag(arg) {
			files = append(files, c.expandHome(arg))
		}
	}
	switch {
	case in(c.program, "copy-item move-item"):
		if to := c.parameter("-destination"); to != "" {
			files = append(files, c.expandHome(to))
		}
		if c.program == "move-item" {
			return c.start(append([]string{"mv"}, files...))
		}
		return c.start(append([]string{"cp", "-r"}, files...))
	case in(c.program, "select-string sls") && c.parameter("-pattern") == "":
		files = tail(files)
	case a.access == "delete" && len(files) == 0:
		files = strings.FieldsFunc(c.stdin, func(r rune) bool { return r == '\n' })
	}
	c.files(files, a)
	if in(c.program, "get-childitem gci") {
		return join(cmp.Or(head(files), "."), hole) + "\n"
	}
	return hole
}

// parameter returns the value of a cmdlet's parameter, or "".
func (c *call) parameter(name string) string {
	if i := slices.IndexFunc(c.args, func(arg string) bool { return strings.EqualFold(arg, name) }); i >= 0 {
		return head(c.args[i+1:])
	}
	return ""
}
