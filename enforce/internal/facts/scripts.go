package facts

import (
	"cmp"
	"encoding/json"
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// maxScript is the size of the largest script, Makefile or file of queries that is read from disk.
const maxScript = 1 << 20

// onDisk returns the text of a file that the call runs, or "". Only the search for risks reads one.
func (sh *shell) onDisk(resolved string) string {
	if sh.lookout == nil || resolved == "" || isDynamic(resolved) {
		return ""
	}
	if text, ok := sh.written[resolved]; ok {
		original, isCopy := strings.CutPrefix(text, copyOf)
		if !isCopy {
			return text
		}
		resolved = original
	}
	if sh.zone(resolved) == "system" { // an installed program goes by its name
		return ""
	}
	raw := sh.read(resolved, maxScript)
	text, err := textfile.Decode([]byte(raw))
	if err != nil {
		return raw
	}
	return string(text)
}

// toRun is onDisk for a file whose text is run. One that is there and cannot be read, as it
// is too large, a pipe or another user's, gives a mark that [shell.mustRead] knows.
func (sh *shell) toRun(resolved string) string {
	text := sh.onDisk(resolved)
	if text != "" || sh.lookout == nil || resolved == "" || isDynamic(resolved) || sh.zone(resolved) == "system" {
		return text
	}
	if info := sh.lstat(resolved); info == nil || info.IsDir() || info.Mode().IsRegular() && info.Size() <= int64(len("\ufeff")) {
		return ""
	}
	return sh.mark(unknowns{unread: true})
}

// mustRead gives up on the call if a text that it runs is from a file that could not be read.
func (x *extractor) mustRead(text string) {
	x.exhausted = x.exhausted || slices.ContainsFunc(x.marked(text), func(u unknowns) bool { return u.unread })
}

// shown is [shell.contents] for a file that goes to a program's input, which may be a shell's.
func (sh *shell) shown(resolved, stdin string) string {
	text := sh.contents(resolved, stdin)
	if text == hole && in(path.Ext(resolved), ".sh .bash") {
		return cmp.Or(sh.toRun(resolved), hole)
	}
	return text
}

// shellProgram returns the text of an executable if it is a shell script, or "".
func (sh *shell) shellProgram(file string) string {
	text := sh.toRun(file)
	start := text
	if startsUnknown(text) { // it may be a large binary
		start = sh.readStart(file, 256)
	}
	if !isShellScript(file, start) {
		return ""
	}
	return text
}

func isShellScript(file, text string) bool {
	line, _, _ := strings.Cut(text, "\n")
	if strings.HasPrefix(line, "#!") {
		return hasWord(line, "sh bash zsh dash ksh ash")
	}
	return text != "" && !strings.Contains(text, "\x00") && (path.Ext(file) == "" || in(path.Ext(file), ".sh .bash"))
}

// runScript interprets a shell script that was read from disk.
func (c *call) runScript(file, text string, args []string) string {
	if slices.Contains(c.sourcing, file) {
		return hole
	}
	child := c.startedBy(path.Base(file))
	child.sourcing, child.funcs = append(slices.Clip(c.sourcing), file), map[string]*function{}
	child.set("0", file)
	child.set("BASH_SOURCE", file)
	child.set(argsVar, strings.Join(args, elementSep))
	return child.script(text, c.stdin)
}

// shellFile interprets "sh FILE", for a file that the call has not written.
func (c *call) shellFile(file string, args []string) string {
	if c.lookout == nil || c.excused {
		return c.unknown(args)
	}
	resolved := c.file(file, touching())
	if text := c.toRun(resolved); text != "" {
		return c.runScript(resolved, text, args)
	}
	named := *c
	named.program, named.args = c.programName(file), args
	return named.unlisted()
}

// sourced interprets a file of the project that the shell reads as its own code.
func (c *call) sourced(resolved string) string {
	if c.lookout == nil || !in(c.zone(resolved), "workspace temp") || isEnvFile(path.Base(resolved)) || slices.Contains(c.sourcing, resolved) {
		return ""
	}
	outer := c.sourcing
	c.sourcing = append(slices.Clip(outer), resolved)
	defer func() { c.sourcing = outer }()
	return c.script(c.toRun(resolved), c.stdin)
}

// chosen returns the only item of a case statement that can run, or nil if that is not known.
// A script is often a menu of tasks, of which a call picks one.
func (sh *shell) chosen(c *syntax.CaseClause, word string) *syntax.CaseItem {
	if sh.lookout == nil || isDynamic(word) || sh.guessed(c.Word) {
		return nil
	}
	for _, item := range c.Items {
		for _, pattern := range sh.fields(item.Patterns...) {
			if isDynamic(pattern) || item.Op != syntax.Break {
				return nil
			}
			if matchText(strings.ReplaceAll(pattern, "/", "\x00"), strings.ReplaceAll(word, "/", "\x00")) {
				return item
			}
		}
	}
	return &syntax.CaseItem{}
}

// guessed reports whether a node uses anything but the script's arguments and variables that have one known value.
func (sh *shell) guessed(node syntax.Node) (guessed bool) {
	syntax.Walk(node, func(n syntax.Node) bool {
		if p, ok := n.(*syntax.ParamExp); ok {
			guessed = guessed || p.Param == nil || len(sh.vars[p.Param.Value]) > 1 || isDynamic(sh.lookup(p.Param.Value))
		}
		return !guessed
	})
	// A loop is read only once, though it may shift through all the arguments.
	return guessed || sh.looping
}

// decided returns the outcome of a condition that compares two known words, as in [ "$1" = deploy ].
func (sh *shell) decided(cond []*syntax.Stmt) (holds, known bool) {
	if sh.lookout == nil || len(cond) != 1 || cond[0].Negated || sh.guessed(cond[0]) {
		return false, false
	}
	var words []string
	switch c := cond[0].Cmd.(type) {
	case *syntax.CallExpr:
		if len(c.Args) == 5 && c.Args[0].Lit() == "[" {
			words = []string{sh.oneWord(c.Args[1]), c.Args[2].Lit(), sh.oneWord(c.Args[3])}
		}
	case *syntax.TestClause:
		if test, ok := c.X.(*syntax.BinaryTest); ok {
			left, _ := test.X.(*syntax.Word)
			right, _ := test.Y.(*syntax.Word)
			words = []string{sh.oneWord(left), test.Op.String(), sh.oneWord(right)}
		}
	}
	if words == nil || !in(words[1], "= == !=") || slices.ContainsFunc(words, isDynamic) || isGlob(words[2]) {
		return false, false
	}
	return (words[0] == words[2]) == (words[1] != "!="), true
}

// packageScript interprets a script of package.json, which the operands name. One that cannot be found goes by its name.
func (c *call) packageScript() string {
	operands := c.options.operands
	if in(head(operands), "run run-script") {
		operands = operands[1:]
	}
	name := head(operands)
	child := c.startedBy(c.program + " run " + name)
	if dir := c.options.value("--prefix -C --dir --cwd"); dir != "" {
		child.chdir(dir)
	}
	scripts := child.packageScripts()
	if _, found := scripts[name]; !found || c.options.has("--workspace --filter -F --recursive") {
		c.weighAs("any/task", operands)
		if c.program == "npm" || name == "" {
			return hole
		}
		_, rest := cutAt(c.args, name)
		return c.start(append([]string{name}, rest...)) // the others also run a dependency's program
	}
	key := child.dir() + " " + name
	if slices.Contains(c.sourcing, key) {
		return hole
	}
	child.sourcing = append(slices.Clip(c.sourcing), key)
	_, rest := cutAt(c.args, name)
	child.set(argsVar, strings.Join(slices.DeleteFunc(slices.Clone(rest), func(arg string) bool { return arg == "--" }), elementSep))
	text := scripts[name]
	if len(rest) > 0 {
		text += ` "$@"`
	}
	return child.sub().script(scripts["pre"+name], "") + child.sub().script(text, c.stdin) + child.sub().script(scripts["post"+name], "")
}

// packageScripts moves to the nearest folder with a package.json, and returns its scripts.
func (sh *shell) packageScripts() map[string]string {
	for dir := sh.dir(); sh.remote == nil && !isDynamic(dir) && dir != path.Dir(dir); dir = path.Dir(dir) {
		if text := sh.onDisk(sh.resolve(join(dir, "package.json"), true)); text != "" {
			var manifest struct{ Scripts map[string]string }
			_ = json.Unmarshal([]byte(text), &manifest) // what it cannot give goes by its name
			sh.chdir(dir)
			return manifest.Scripts
		}
	}
	return nil
}

// queriesIn returns the text of files of queries that are on disk.
func (c *call) queriesIn(files []string) (texts []string) {
	for _, file := range files {
		resolved := c.file(file, using())
		texts = append(texts, cmp.Or(c.toRun(resolved), c.contents(resolved, c.stdin)))
	}
	return texts
}
