package facts

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"path"
	"slices"
	"strings"
)

// input reads the files that a filter is given, or standard input.
func (c *call) input(files []string, a action) (text string) {
	if len(files) == 0 {
		return c.stdin
	}
	for _, file := range files {
		if file == "-" {
			file = "/dev/stdin"
		}
		part := c.shown(c.file(file, a), c.stdin)
		if strings.HasPrefix(part, copyOf) {
			part = hole
		}
		text = c.concat(text, part)
	}
	return text
}

func (c *call) cut() string {
	o, a := c.options, reading()
	if len(o.flags) == 2 && c.showsOnlyNames("-d"+o.value("-d")+"-f"+o.value("-f"), o.operands) {
		a = listing()
	}
	return passedOn(c.input(o.operands, a))
}

// ls returns what can be known of a listing.
func (c *call) ls() string {
	switch operands := c.options.operands; {
	case len(operands) == 0:
		return "./" + hole + "\n"
	case c.options.has("-d") || isGlob(operands[0]):
		return strings.Join(operands, "\n") + "\n"
	}
	return hole
}

func (c *call) search() string {
	o := c.options
	files, a := o.operands, reading()
	onlyFiles := slices.Contains(c.args, "--files")
	if !o.has("-e -f --regexp --file") && !onlyFiles {
		files = tail(files)
	}
	// Not by has, which would take --file for one of these cut short.
	names := onlyFiles || o.values("-l --files-with-matches --files-without-match") != nil || o.has("-L") && c.program != "rg"
	if names || o.has("-q -c --quiet --count") || c.matchesOnlyNames(o, files) {
		a = listing()
	}
	c.files(o.values("-f --file"), reading())
	a.recursive = o.has("-r -R --recursive") || !strings.HasSuffix(c.program, "grep")
	if len(files) == 0 && a.recursive && c.stdin == "" {
		files = []string{"."}
	}
	text := c.input(files, a)
	if a.recursive && a.access == "read" {
		for _, root := range files {
			c.filtered(c.program, root, searchFilter(o), a)
		}
	}
	if names && len(files) > 0 {
		text = ""
		for _, file := range files {
			if c.isDir(c.resolve(absolute(c.dir(), file), true)) {
				file = join(file, hole)
			}
			text = c.concat(text, file+"\n")
		}
	}
	return passedOn(text)
}

// showsOnlyNames reports whether a filter's little program is one of the usual
// ways to list the variables of env files without their values.
func (c *call) showsOnlyNames(program string, files []string) bool {
	return in(strings.ReplaceAll(program, " ", ""), "s/=.*// s/=.*$// s/=.*/=/ -d=-f1 -F={print$1}") && c.arePlainEnvFiles(files)
}

// matchesOnlyNames is showsOnlyNames for a search that prints only what it matches.
func (c *call) matchesOnlyNames(o options, files []string) bool {
	const plain = "-o --only-matching -e --regexp -E --extended-regexp -P --perl-regexp -i -n -N -h -H -s --color"
	patterns := o.values("-e --regexp")
	if patterns == nil {
		patterns = []string{head(o.operands)}
	}
	return o.has("-o --only-matching") && !slices.ContainsFunc(o.flags, func(f flag) bool { return !in(f.name, plain) }) &&
		!slices.ContainsFunc(patterns, func(p string) bool { return !endsAtName(p) }) && c.arePlainEnvFiles(files)
}

// endsAtName reports whether a regular expression cannot match past a line's first "=".
func endsAtName(pattern string) bool {
	rest, anchored := strings.CutPrefix(pattern, "^")
	rest = strings.TrimSuffix(strings.TrimSuffix(rest, "(?==)"), "=")
	rest = strings.NewReplacer("[^=]", "_", "[^#=]", "_", "[^=#]", "_", `\w`, "_", `\+`, "+", "A-Z", "_", "a-z", "_", "0-9", "_",
		"[:alnum:]", "_", "[:alpha:]", "_", "[:upper:]", "_", "[:digit:]", "_").Replace(rest)
	return anchored && strings.Trim(rest, "[]*+_ABCDEFGHIJKLMNOPQRSTUVWXYZ") == ""
}

func (c *call) arePlainEnvFiles(files []string) bool {
	return len(files) > 0 && !slices.ContainsFunc(files, func(file string) bool {
		// The later lines of a key have no name before them, and would be shown.
		return !isEnvFile(path.Base(file)) || isGlob(file) || strings.Contains(c.disk.read(c.resolve(absolute(c.dir(), file), true), maxText), "-----BEGIN")
	})
}

// passedOn is the output of a filter that keeps some of its lines. They are all
// still possible, but which are there is not known.
func passedOn(text string) string {
	if text == "" || isDynamic(text) {
		return cmp.Or(text, hole)
	}
	return strings.TrimSuffix(text, "\n") + "\n" + hole
}

// decode undoes the encodings that hide a command's text.
func (c *call) decode() string {
	o := c.options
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

func (c *call) awk() string { return c.filter(c.options) }

func (c *call) sed() string {
	args := slices.DeleteFunc(slices.Clone(c.args), func(s string) bool { return s == "" }) // macOS's -i ''
	for i, arg := range args {
		if strings.HasPrefix(arg, "-i") {
			args[i] = "-i"
		}
	}
	return c.filter(parseOptions(args, c.entry.Values))
}

// jq has flags that take two values.
func (c *call) jq() string {
	var args []string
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
	return c.filter(parseOptions(args, c.entry.Values))
}

// filter interprets the programs that take a little program and then files.
func (c *call) filter(o options) string {
	files, a := o.operands, reading()
	c.files(o.values("-f --file --from-file"), reading())
	if !o.has("-f --file --from-file") && (c.program != "sed" || !o.has("-e --expression")) {
		if files = tail(files); strings.HasSuffix(c.program, "awk") && strings.Contains(head(o.operands), "system") {
			c.code(o.operands[0])
		}
		if separator := o.value("-F"); separator == "" && c.program == "sed" && c.showsOnlyNames(head(o.operands), files) ||
			c.showsOnlyNames("-F"+separator+head(o.operands), files) {
			a = listing()
		}
	}
	if o.has("-i --in-place --inplace") {
		a = editing()
	}
	return derived(c.input(files, a))
}
