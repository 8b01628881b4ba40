package facts

import (
	"path"
	"runtime"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
)

// A use is one command line, held against one bound of its program.
type use struct {
	*accountant
	bound        commands.Bound
	program, dir string

	files []File
}

func (u *use) part() Part {
	if u.bound.Effect == "reads" {
		return Part{Effect: Reads, Idle: in(u.program, "printf set")}
	}
	return Part{Effect: Edits, Files: u.files}
}

// holds reports whether the arguments are within the bound, and notes the files that they change.
func (u *use) holds(args []string) bool {
	verb, backup := "", ""
	if u.bound.Verbs != nil {
		verb, args = args[0], args[1:]
	}
	edits := u.bound.Effect == "edits"
	if u.bound.Check == "sed" && edits {
		args, backup, edits = inPlace(args)
		if !edits {
			return false
		}
	}
	// BSD programs take a flag after an operand for a file.
	o, ok := strictOptions(args, u.bound.Flags, edits || in(u.bound.Check, "printf one-operand"))
	if edits && slices.ContainsFunc(o.operands, func(s string) bool { return s == "" || s[0] == '-' }) {
		ok = false
	}
	switch u.bound.Check {
	case "sed":
		return ok && u.sed(o, backup)
	case "awk":
		return ok && u.awk(o)
	case "move", "copy":
		return ok && u.transfer(o.operands)
	}
	if u.program == "mkdir" && slices.ContainsFunc(o.operands, turnsBack) {
		return false // -p makes the folders that it leaves again
	}
	if edits && ok {
		u.edit(o.operands, u.bound.Check == "tree")
		return len(u.files) > 0 && (u.program != "rmdir" || !o.has("-p --parents"))
	}
	if in(verb, "stash worktree reflog") { // after a flag, "list" would be a file to stash
		return ok && (in(head(args), "list show") || verb == "reflog" && len(o.operands) == 0)
	}
	return ok && operandsFit(u.bound.Check, verb, o)
}

func turnsBack(name string) bool {
	return slices.Contains(segments(strings.TrimLeft(name, "./")), "..")
}

func operandsFit(check, verb string, o options) bool {
	switch first := head(o.operands); check {
	case "one-operand":
		return len(o.operands) <= 1
	case "date":
		return len(o.operands) == 0 || len(o.operands) == 1 && strings.HasPrefix(first, "+")
	case "set":
		return len(o.operands) == 0 && len(o.flags) > 0 && !slices.ContainsFunc(o.values("-o"), func(s string) bool { return s != "pipefail" })
	case "test": // an index is arithmetic, which runs commands
		return !strings.ContainsAny(strings.Join(o.operands, ""), "[$`")
	case "printf":
		return printsOnly(first, tail(o.operands))
	case "listing":
		return len(o.operands) == 0 || verb != "remote" && o.has("--list")
	}
	return true
}

// printsOnly refuses %n, which sets a variable, and numbers that zsh would evaluate.
func printsOnly(format string, args []string) bool {
	for _, rest := range strings.Split(strings.ReplaceAll(format, "%%", ""), "%")[1:] {
		verb := strings.TrimLeft(rest, "-+ #."+digits) + " "
		isNumber := strings.Contains("dfx", verb[:1]) && !strings.ContainsAny(strings.Join(args, ""), "[=")
		if !isNumber && !strings.Contains("sb", verb[:1]) {
			return false
		}
	}
	return true
}

func (u *use) edit(names []string, tree bool) {
	for _, name := range names {
		f := u.fileAt(u.dir, name, true)
		f.Tree = tree && u.isDir(f.Resolved)
		if name != "/dev/null" || u.program != "tee" {
			u.files = append(u.files, f)
		}
	}
}

// transfer notes the files of a cp or an mv.
func (u *use) transfer(operands []string) bool {
	if len(operands) < 2 {
		return false
	}
	target, moves := operands[len(operands)-1], u.bound.Check == "move"
	for _, name := range operands[:len(operands)-1] {
		source := u.fileAt(u.dir, name, moves)
		source.Tree = u.isDir(source.Resolved)
		to, inside := u.fileAt(u.dir, target, true), u.fileAt(u.dir, join(target, path.Base(name)), true)
		if u.isDir(to.Resolved) || inside.Guarded != "" { // it may be a folder by the time that this runs
			to = inside
		}
		to.Tree = source.Tree
		if moves && (source.Tree || source.Named != source.Resolved) {
			u.arrived = append(u.arrived, moveTo{len(u.parts), u.resolve(absolute(u.dir, target), true)})
		}
		u.files = append(u.files, source, to)
	}
	return true
}

// strictOptions reads a command line that has only the listed flags, spelt in full.
// A word that looks like a flag is never taken for anything else, in case the program disagrees.
func strictOptions(args, listed []string, leading bool) (o options, ok bool) {
	looksLikeFlag := func(s string) bool { return len(s) > 1 && s[0] == '-' && s[1]-'0' > 9 }
	for i := 0; i < len(args); i++ {
		arg := args[i]
		switch {
		case arg == "--":
			o.operands = append(o.operands, args[i+1:]...)
			return o, !slices.ContainsFunc(args[i+1:], looksLikeFlag)
		case len(arg) > 1 && arg[0] == '-':
		case leading:
			o.operands = args[i:]
			return o, true
		default:
			o.operands = append(o.operands, arg)
			continue
		}
		flags, wantsValue := listedFlags(arg, listed)
		if flags == nil || wantsValue && looksLikeFlag(head(args[i+1:])) {
			return o, false
		}
		if wantsValue && i+1 < len(args) {
			i++
			flags[len(flags)-1].value = args[i]
		}
		o.flags = append(o.flags, flags...)
	}
	return o, true
}

// listedFlags returns the flags in one word, or nil if one is not listed.
func listedFlags(word string, listed []string) (flags []flag, wantsValue bool) {
	name, value, attached := strings.Cut(word, "=")
	switch valued := slices.Contains(listed, name+"="); {
	case (valued || slices.Contains(listed, name)) && (!attached || word[1] == '-'):
		return []flag{{name, value}}, valued && !attached
	case word[1] == '-':
		return nil, false
	}
	for i := 1; i < len(word); i++ {
		name := "-" + word[i:i+1]
		switch {
		case slices.Contains(listed, name+"="):
			return append(flags, flag{name, word[i+1:]}), i+1 == len(word)
		case !slices.Contains(listed, name) && (word[i]-'0' > 9 || !slices.Contains(listed, "-N")):
			return nil, false
		}
		flags = append(flags, flag{name: name})
	}
	return flags, false
}

// inPlace takes sed's -i out of its leading arguments, with the suffix of its backups.
func inPlace(args []string) (rest []string, backup string, found bool) {
	for i, arg := range args {
		suffix, short := strings.CutPrefix(arg, "-i")
		switch {
		case !strings.HasPrefix(arg, "-"):
			return nil, "", false
		case arg == "-i" && runtime.GOOS == "darwin": // there the suffix is the next word
			return slices.Concat(args[:i], args[min(i+2, len(args)):]), "", i+1 < len(args) && args[i+1] == ""
		case short && strings.Trim(suffix, letters+".~") == "":
			return slices.Concat(args[:i], args[i+1:]), suffix, true
		case arg == "--in-place":
			return slices.Concat(args[:i], args[i+1:]), "", true
		case !in(arg, "-n -E -r -s -z"):
			return nil, "", false
		}
	}
	return nil, "", false
}

func (u *use) sed(o options, backup string) bool {
	scripts, files := o.values("-e --expression"), o.operands
	if scripts == nil {
		scripts, files = []string{head(files)}, tail(files)
	}
	if !sedOnlyFilters(strings.Join(scripts, "\n")) {
		return false
	}
	if u.bound.Effect != "edits" {
		return true
	}
	for _, file := range files {
		u.edit([]string{file, file + backup}, false)
	}
	return len(files) > 0
}

// awk takes a program that has no way to a command, a file of its choosing or an extension.
func (u *use) awk(o options) bool {
	program := head(o.operands)
	_, printing, _ := strings.Cut(program, "print")
	if anyOf(strings.ReplaceAll(program, "||", ""), strings.Contains, "system getline ARGV SYMTAB extension | @ \\\n") ||
		strings.Contains(strings.ReplaceAll(printing, ">=", ""), ">") {
		return false
	}
	return !slices.ContainsFunc(o.operands, func(file string) bool { return strings.HasPrefix(file, "/inet") })
}
