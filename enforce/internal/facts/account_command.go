package facts

import (
	"cmp"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	// shellChangers alter what later words mean, or evaluate their arguments, in bash or zsh.
	shellChangers = "cd chdir pushd popd alias unalias eval exec builtin trap hash enable shopt set setopt unsetopt emulate unset export " +
		"declare typeset local readonly let read mapfile readarray getopts printf print test [ wait bind complete compgen fc " +
		"autoload zmodload jobs break continue return coproc noglob nocorrect repeat"
	linkers = "ln link cp mv install rsync tar unzip"
	shells  = "sh bash zsh dash ksh fish"
)

// simple adds the part for one command.
func (r reader) simple(c *syntax.CallExpr, at place) outcome {
	text := r.text(c)
	pairs, known := r.assignments(c.Assigns, at)
	e := r.words(c.Args, at)
	switch {
	case !known || len(e.words) == 0:
		r.unknown(text, "a variable may change what runs")
	case e.why != "" || e.runTime && e.words[0] != "echo" || slices.Contains(e.globs, 0):
		r.unknown(text, cmp.Or(e.why, unknownWord))
	case e.words[0] == "cd" && pairs == nil && e.globs == nil && !e.pipes:
		return outcome{ok: []place{r.changeDir(at, e.words)}, failed: []place{at}}
	case e.words[0] == "exit" && pairs == nil && strings.Trim(strings.Join(e.words[1:], ""), digits) == "":
		r.parts = append(r.parts, Part{Text: text, Effect: Reads, Idle: true, Forms: []Form{{Words: e.words}}})
	default:
		part := r.command(pairs, e, at)
		part.Text = text
		r.parts = append(r.parts, part)
	}
	return either(at)
}

func (r reader) command(pairs []string, e expansion, at place) Part {
	typed := slices.Concat(pairs, e.words)
	argv, variables := r.unwrapped(e.words, at)
	variables = slices.DeleteFunc(slices.Concat(pairs, variables), isHarmless)
	skipped := len(e.words) - len(argv)
	if len(e.globs) > 0 && e.globs[0] <= skipped || r.shadowed(argv[0], at.dir, false) {
		return Part{Why: "which program it runs is known only at run time"}
	}
	part, spelt := r.bounded(argv, e, at)
	switch name := argv[0]; {
	case part.Effect == Unknown:
		return part
	case in(name, shellChangers) && (part.Effect != Reads || variables != nil):
		return Part{Why: "it may change what the shell runs"}
	case e.pipes && part.Effect != Reads:
		return Part{Why: "what it is given is known only at run time"}
	case in(name, shells) && len(leadingOptions(argv[1:], "-o -O").operands) == 0:
		return Part{Why: "it takes its commands from its input"}
	case in(name, shells+" source ."):
		spelt = argv[1:]
	case part.Effect == Runs && in(path.Base(name), linkers):
		r.linker = name
	}
	plain := Form{Words: slices.Concat([]string{r.programAt(argv[0], at.dir)}, argv[1:]), Spelt: spelt}
	if part.Effect == Runs {
		plain.Spelt = slices.Concat(spelt, r.started(&part, argv, at))
	}
	whole := Form{Words: slices.Concat(typed[:len(typed)-len(argv)], plain.Words), Spelt: slices.Concat(plain.Spelt, variables, plain.Words[:1])}
	switch {
	case len(variables) > 0:
		return Part{Effect: Runs, Forms: []Form{whole}}
	case len(typed) > len(argv):
		part.Forms = []Form{plain, whole}
	default:
		part.Forms = []Form{plain}
	}
	if spelt != nil {
		part.Inner = nil
	}
	return part
}

// unwrapped returns the command within any harmless wrappers, and the variables that they set.
func (r reader) unwrapped(argv []string, at place) (inner, variables []string) {
	for range maxDepth {
		bounds := r.boundsOf(argv[0], at)
		i := slices.IndexFunc(bounds, func(b commands.Bound) bool { return b.Effect == "wraps" })
		if i < 0 {
			break
		}
		o, ok := strictOptions(argv[1:], bounds[i].Flags, true)
		rest, set := o.operands, []string(nil)
		if bounds[i].Check == "duration" {
			rest = tail(rest)
		}
		for argv[0] == "env" && strings.Contains(head(rest), "=") {
			set, rest = append(set, rest[0]), rest[1:]
		}
		if !ok || len(rest) == 0 || strings.HasPrefix(rest[0], "-") {
			break
		}
		argv, variables = rest, append(variables, set...)
	}
	return argv, variables
}

// boundsOf returns the bounds of a program, unless a file of the project could stand in for it.
func (r reader) boundsOf(name string, at place) []commands.Bound {
	bounds, err := commands.BoundsOf(name)
	r.exhausted = r.exhausted || err != nil
	if len(bounds) > 0 && r.shadowed(name, at.dir, true) {
		return slices.DeleteFunc(bounds, func(b commands.Bound) bool { return b.Effect != "runs" })
	}
	return bounds
}

// searchPath returns the folders of the PATH that the agent may have filled:
// those in the project, and those that are relative.
func (r *accountant) searchPath(dir string) (dirs []string) {
	for _, entry := range filepath.SplitList(os.Getenv("PATH")) {
		if entry = slashed(entry); !isAbs(entry) || within(entry, r.workspace) && !within(r.home, r.workspace) {
			dirs = append(dirs, r.resolve(absolute(dir, entry), true))
		}
	}
	return dirs
}

// shadowed reports whether a name finds a file in the current folder, or else anywhere in the project.
func (r *accountant) shadowed(name, dir string, anywhere bool) bool {
	return !strings.Contains(name, "/") && slices.ContainsFunc(r.searchPath(dir), func(entry string) bool {
		return (anywhere || entry == r.resolve(dir, true)) && r.exists(join(entry, name))
	})
}

// programAt names a program that is given by a relative path as from the project, wherever the shell is.
func (r *accountant) programAt(name, dir string) string {
	if !strings.Contains(name, "/") || isAbs(name) && path.Clean(name) == name {
		return name
	}
	file := r.resolve(absolute(dir, name), false)
	if within(file, r.workspace) {
		return "./" + strings.TrimPrefix(file[len(r.workspace):], "/")
	}
	return file
}

// started returns the words with which a command starts others, as far as the facts know them.
func (r reader) started(part *Part, argv []string, at place) (spelt []string) {
	env := r.env
	env.Cwd, env.Programs, env.Protect = at.dir, r.catalog, Protected{}
	x := newExtractor(env)
	x.newShell().run(argv, "")
	r.exhausted = r.exhausted || x.exhausted
	if !r.spend(x.steps, x.bytes) || len(x.facts.Commands) < 2 {
		return nil
	}
	inner := x.facts.Commands[1]
	from := len(argv) - len(inner.Args) - 1
	isSuffix := from > 0 && x.newShell().programName(argv[from]) == inner.Program && slices.Equal(argv[from+1:], inner.Args)
	switch {
	case !isSuffix && slices.ContainsFunc(x.facts.Commands[1:], func(c rego.Command) bool { return isNamedIn(c, argv[1:]) }):
		return argv[1:]
	case !isSuffix: // the program's own doing, as when it runs a script of the project
		return nil
	case argv[0] == "git" && from == 1: // git mv
		return nil
	}
	p := r.command(nil, expansion{words: argv[from:]}, at)
	if p.Effect == Unknown {
		return argv[1:]
	}
	if p.Effect == Edits { // the wrapper may take it to another folder or machine
		p.Effect, p.Files = Runs, nil
	}
	if !slices.ContainsFunc(argv[:from], func(word string) bool { return strings.Contains(word, "=") }) {
		part.Inner = &p
	}
	return slices.Concat(argv[from:from+1], p.Forms[0].Spelt)
}

// isNamedIn reports whether some arguments may be what makes a command run.
func isNamedIn(c rego.Command, args []string) bool {
	return strings.Contains(c.Program, shownHole) || slices.ContainsFunc(args, func(arg string) bool {
		return strings.Contains(strings.ToLower(arg), c.Program) || strings.ContainsAny(arg, " =$\\'\"")
	})
}

// bounded returns what a command can do at most, and the words with which it escapes from its usual work.
func (r reader) bounded(argv []string, e expansion, at place) (part Part, spelt []string) {
	bounds := r.boundsOf(argv[0], at)
	if len(bounds) > 0 && slices.Contains(bounds[0].Flags, "*") && escapesAmong(argv[1:], bounds[0].Escapes) == nil {
		operands := parseOptions(argv[1:], "-n -c").operands
		idle := in(argv[0], "echo true :") || in(argv[0], "cat head tail") && len(operands) == 0 && e.globs == nil
		return Part{Effect: Reads, Idle: idle}, nil
	}
	words, known := r.matched(e, at)
	if !known {
		return Part{Why: "a pattern could match a flag or a folder above; start it with ./"}, nil
	}
	args, trusted := words[len(e.words)-len(argv)+1:], true
	if argv[0] == "git" {
		args, spelt, trusted = r.pastGitFlags(args, at)
	}
	for _, b := range bounds {
		if b.Verbs != nil && !slices.Contains(b.Verbs, head(args)) || b.Effect == "wraps" {
			continue
		}
		use := use{accountant: r.accountant, bound: b, program: argv[0], dir: at.dir}
		if trusted && b.Effect != "runs" && use.holds(args) {
			if e.globs != nil {
				r.globbed = append(r.globbed, len(r.parts))
			}
			return use.part(), nil
		}
		spelt = slices.Concat(spelt, escapesAmong(args, b.Escapes))
		if in(b.Check, "sed awk") { // its little program may run commands
			spelt = args
		}
	}
	return Part{Effect: Runs}, spelt
}

// pastGitFlags returns git's arguments from its subcommand on, any of its own flags that are
// not harmless, and whether it takes its settings from a repository of the user's.
func (r reader) pastGitFlags(args []string, at place) (rest, spelt []string, trusted bool) {
	dir := at.dir
	for strings.HasPrefix(head(args), "-") {
		switch {
		case in(args[0], "--no-pager -P --no-optional-locks"):
			args = args[1:]
		case args[0] == "-C" && len(args) > 1:
			dir, args = absolute(dir, args[1]), args[2:]
		default:
			return args, args[:min(2, len(args))], false
		}
	}
	dir = r.resolve(dir, true)
	if !within(dir, r.workspace) && dir != r.resolve(r.cwd, true) {
		return args, nil, false
	}
	// A bare repository can be checked in, and its settings name programs to run.
	for ; within(dir, r.workspace) && dir != path.Dir(dir); dir = path.Dir(dir) {
		if r.exists(join(dir, "HEAD")) {
			return args, nil, false
		}
	}
	return args, nil, true
}

// escapesAmong returns the arguments that are among some flags, also if cut short or in a bundle.
func escapesAmong(args, flags []string) (found []string) {
	for _, arg := range args {
		name, _, _ := strings.Cut(arg, "=")
		isLong := strings.HasPrefix(name, "--")
		if slices.ContainsFunc(flags, func(f string) bool {
			return name == f || isLong && len(name) > 3 && strings.HasPrefix(f, name) ||
				!isLong && len(f) == 2 && strings.HasPrefix(name, "-") && strings.Contains(name, f[1:])
		}) {
			found = append(found, arg)
		}
	}
	return found
}
