package facts

import (
	"path"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// A call is one program being run. The methods that stand for programs
// return its output.
type call struct {
	*shell
	program string
	args    []string
	stdin   string
	fact    int  // its index in facts.Commands
	own     bool // the program is a file of the project

	executable string // its resolved path, if the command gives one
	excused    bool   // it only asks for help or a dry run, so it has no risks

	entry     *commands.Program // what is known of it, or nil
	options   options           // args, as the entry says to read them
	handOvers int               // from one entry to another, so far
}

func (sh *shell) simple(c *syntax.CallExpr, stdin string) string {
	guesses, from := sh.guesses, len(sh.facts.Paths)
	argv := sh.fields(c.Args...)
	if in(head(argv), "env eval source .") {
		sh.loadsEnv(from)
	}
	if len(c.Assigns) > 0 && len(argv) > 0 && !in(argv[0], "read cd eval") {
		sh = sh.sub()
	}
	for _, a := range c.Assigns {
		sh.assign(a)
	}
	if f := sh.funcs[head(argv)]; f != nil && (!f.active || f.body != nil) {
		out := sh.callFunction(argv[0], f, argv[1:], stdin)
		// The declaration may have been in a branch that was not taken.
		if !f.active && in(argv[0], "rm cat git curl sh bash") {
			sh.run(argv, stdin)
		}
		return out
	}
	fact := len(sh.facts.Commands)
	guessed := sh.guesses > guesses
	out := sh.run(argv, stdin)
	if guessed && fact < len(sh.facts.Commands) && !sh.takesText(head(argv)) {
		sh.facts.Commands[fact].Dynamic = true
	}
	return out
}

// note lists a command, and returns its index.
func (sh *shell) note(c rego.Command) int {
	c.Via = sh.via
	sh.facts.Commands = append(sh.facts.Commands, c)
	return len(sh.facts.Commands) - 1
}

func (c *call) effect(effect string) { c.facts.Commands[c.fact].Effect = effect }

func (c *call) dynamic() { c.facts.Commands[c.fact].Dynamic = true }

func (c *call) file(typed string, a action) string { return c.path(c.program, typed, a) }

func (c *call) files(list []string, a action) {
	for _, typed := range list {
		if typed != "-" {
			c.file(typed, a)
		}
	}
}

// start runs another program as this one's child.
func (c *call) start(argv []string) string { return c.startedBy(c.program).run(argv, c.stdin) }

// programName returns what a command word runs, in lower case and without folder or extension.
func (sh *shell) programName(word string) string {
	name := strings.ToLower(path.Base(strings.ReplaceAll(word, `\`, "/")))
	if isGlob(name) && name != "[" {
		for known := range strings.SplitSeq("rm cat sh bash curl wget dd git gatekeeper", " ") {
			if matchName(name, known) {
				return known
			}
		}
	}
	if in(path.Ext(name), ".exe .cmd .bat") {
		name = strings.TrimSuffix(name, path.Ext(name))
	}
	if strings.HasPrefix(name, "g") && in(name[1:], "rm cp mv cat sed find tar dd chmod chown timeout xargs shred head tail grep") {
		return name[1:] // GNU tools on macOS
	}
	return name
}

// run interprets one command, given as its arguments.
func (sh *shell) run(argv []string, stdin string) string {
	if len(argv) == 0 {
		return ""
	}
	if !sh.spend(1+len(argv)/4, 0) || !sh.enter() {
		return hole
	}
	defer sh.leave()
	c := &call{shell: sh, program: sh.programName(argv[0]), args: argv[1:], stdin: stdin}
	var script string
	if strings.Contains(argv[0], "/") && sh.remote == nil {
		file := sh.resolve(absolute(sh.dir(), argv[0]), true)
		c.executable = file
		script, c.own = sh.written[file], sh.zone(file) == "workspace"
		if original, ok := strings.CutPrefix(script, copyOf); ok {
			file, script = original, ""
		}
		// A link or a copy does what its original does. Busybox goes by the link's name.
		if name := sh.programName(file); in(name, "rm cat sh bash curl wget dd git gatekeeper") {
			if verb, found := strings.CutPrefix(c.program, "git-"); found && name == "git" { // as git-push is
				c.args = append([]string{verb}, c.args...)
			}
			c.program = name
		}
	}
	if c.program != ownName && sh.isOwnBinary(argv) {
		c.program = ownName
	}
	shown := make([]string, len(c.args))
	for i, arg := range c.args {
		shown[i] = show(arg)
	}
	c.fact = sh.note(rego.Command{
		Program: show(c.program), Args: shown,
		Dynamic: slices.ContainsFunc(argv, isDynamic) && !sh.takesText(c.program),
	})
	switch {
	case argv[0] == downloaded:
		c.facts.Commands[c.fact].Program = "the shell"
		c.effect("run-download")
	case script != "" && (!isDynamic(script) || in(path.Ext(c.program), ".sh .bash .ps1 .py .pl .rb")):
		if line, _, _ := strings.Cut(script, "\n"); strings.HasPrefix(line, "#!") && !strings.Contains(line, "sh") {
			return c.code(script)
		}
		return c.shellCode(script, c.args)
	case isDynamic(c.program) && in(head(c.args), "-rf -fr -Rf -fR"):
		return c.as("rm", c.args)
	case c.program == hole && head(c.args) == "-c":
		return c.posixShell()
	}
	if sh.lookout != nil {
		return c.assess()
	}
	return c.proceed()
}

// proceed interprets a command by what is known of its program.
func (c *call) proceed() string {
	if out, ok := c.builtin(); ok {
		return out
	}
	c.entry = c.entryOf(c.program)
	if c.entry != nil {
		return c.follow()
	}
	return c.unlisted()
}

const (
	// textFlags take prose or a pattern, whatever the program.
	textFlags = "-m --message --body --title --description --notes --comment --subject --text --label --name --grep --query --search " +
		"--filter --regex --regexp --pattern --prompt -k -run --match"
	// keyFlags name a file that the program needs to do its job.
	keyFlags = "key cert identity config credential env-file envfile env_file netrc token-file password-file keystore secret --ssh --homedir --defaults-"
)

// unknown finds the paths and URLs among the arguments of any program.
func (c *call) unknown(args []string) string {
	previous := ""
	for _, arg := range args {
		name, value := previous, arg
		if previous = ""; strings.HasPrefix(arg, "-") {
			previous = arg
		}
		if before, after, ok := strings.Cut(arg, "="); ok && !strings.ContainsAny(before, "/ ") {
			if strings.HasPrefix(arg, "-") || name != "--ssh" { // docker's --ssh ID=FILE
				name = before
			}
			value, previous = after, ""
		} else if previous != "" {
			continue
		}
		name, value = strings.ToLower(name), strings.TrimPrefix(value, "@")
		a := touching()
		switch {
		case in(name, textFlags) || anyOf(name, strings.Contains, "exclude ignore"):
			continue
		case name == "-i" && (in(c.program, "age rage") || anyOf(c.program, strings.Contains, "ssh ansible mosh")), anyOf(name, strings.Contains, keyFlags):
			a = using()
		case in(name, "-o --output --out --outfile --out-file --output-file --outdir --out-dir --output-dir -out"):
			a = editing()
		}
		switch {
		case isURL(value) && !strings.ContainsAny(value, " \n"):
			c.address(c.program, value, a)
		case looksLikePath(value):
			c.file(c.expandHome(value), a)
		case value != "" && len(value) < 256 && !strings.Contains(value, "\n") && c.remote == nil && !isDynamic(value):
			if abs := absolute(c.dir(), value); c.exists(abs) || c.links[abs] != "" {
				c.file(value, a)
			}
		}
	}
	return derived(c.stdin)
}
