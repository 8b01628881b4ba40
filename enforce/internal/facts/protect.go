package facts

import (
	"bytes"
	"cmp"
	"io"
	"os"
	"os/exec"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	ownName          = "gatekeeper"
	operatorCommands = "approve deny pending halt resume revoke grants console hook install uninstall seal rollback login logout exec run serve keys token"
	harmlessCommands = "version help completion runs log verify replay doctor demo"
)

// Targets reports whether a call is aimed at Gatekeeper itself, and at what.
// It is if it runs an operator command or the hook, or touches a protected
// path. These are absolute. Any access inside a folder counts. For a file, or a
// folder above an entry, only a change does, unless the entry has the prefix
// "secret:", which makes reading count too.
func Targets(f Facts, protected []string) (what string, found bool) {
	for _, c := range f.Commands {
		if what := operatorCommand(c); what != "" {
			return what, true
		}
	}
	if len(f.Paths) == 0 {
		return "", false
	}
	d := newDisk()
	for _, entry := range protected {
		name, secret := strings.CutPrefix(entry, "secret:")
		if name = slashed(name); !isAbs(name) {
			continue
		}
		target := d.resolve(name, true)
		e := protectedEntry{secret: secret, exists: d.exists(target), folder: d.isDir(target) || strings.HasSuffix(name, "/")}
		// The links on the way to it can be removed or replaced, too.
		forms := []string{target}
		if target != name {
			forms = append(forms, d.resolve(name, false), path.Clean(name))
		}
		for _, form := range forms {
			if slices.ContainsFunc(f.Paths, func(p rego.Path) bool { return e.hitBy(p, form) }) {
				return path.Clean(name), true
			}
		}
	}
	return "", false
}

type protectedEntry struct{ secret, exists, folder bool }

func (e protectedEntry) hitBy(p rego.Path, entry string) bool {
	changes := !in(p.Access, "read list use")
	switch relation(p, entry) {
	case inside:
		return true
	case same:
		// "ls *" is about the folder that it is run in, as "ls ." is.
		return e.folder && path.Base(p.Typed) != "*" || changes || e.secret && p.Access != "list"
	case above:
		switch p.Access {
		case "delete", "move":
			return e.exists
		case "permissions":
			return e.exists && (p.Recursive || samePath(p.Resolved, path.Dir(entry)))
		case "write": // as when a folder is copied over .claude
			return p.Recursive && samePath(p.Resolved, path.Dir(entry)) && strings.HasPrefix(path.Base(p.Resolved), ".")
		case "read":
			return e.exists && e.secret && p.Recursive && (!isSearch(p.Program) || samePath(p.Resolved, path.Dir(entry)))
		}
	}
	return false
}

type position int

const (
	apart position = iota
	above
	same
	inside
)

// relation says where a path, which may be a pattern, lies with regard to entry.
func relation(p rego.Path, entry string) position {
	// Of a pattern that is not dynamic, every match is a fact of its own.
	switch {
	case p.Dynamic:
	case samePath(p.Resolved, entry):
		return same
	case within(p.Resolved, entry):
		return inside
	case within(entry, p.Resolved):
		return above
	default:
		return apart
	}
	names, targets := segments(fold(p.Resolved)), segments(fold(entry))
	gap, known := slices.Index(names, shownHole), names
	if gap >= 0 {
		known = names[:gap]
	}
	for i := range min(len(known), len(targets)) {
		if !matchName(known[i], targets[i]) {
			return apart
		}
	}
	switch {
	case len(known) > len(targets) || len(known) == len(targets) && gap >= 0:
		return inside
	case len(known) == len(targets):
		return same
	case gap < 0:
		return above
	}
	// After the gap, the known names must be enough to single the entry out.
	after := names[gap+1:]
	if len(after) == 0 || gap == 0 && len(after) < 2 {
		return apart
	}
	for end := len(targets); end-len(after) >= gap; end-- {
		if slices.EqualFunc(after, targets[end-len(after):end], matchText) {
			if end == len(targets) && (p.Access != "read" || !isGlob(after[len(after)-1])) {
				return same
			} else if p.Access == "delete" {
				return above
			}
		}
	}
	return apart
}

// operatorCommand returns the operator command that c is, or "".
func operatorCommand(c rego.Command) string {
	switch {
	case in(c.Program, "pkill killall taskkill") && slices.ContainsFunc(c.Args, func(arg string) bool { return strings.Contains(strings.ToLower(arg), ownName) }):
		return c.Program + " " + ownName
	case c.Dynamic && c.Program == shownHole && (in(head(c.Args), "approve halt") || head(c.Args) == "hook" && head(tail(c.Args)) == "claude"):
		return ownName + " " + c.Args[0]
	case c.Program != ownName, len(c.Args) == 2 && in(c.Args[1], "-h --help"):
		return ""
	}
	group, operators, harmless := "", operatorCommands, harmlessCommands
	for i, arg := range c.Args {
		// A word after a flag may be its value, so it does not settle the matter.
		certain := i == 0 || !strings.HasPrefix(c.Args[i-1], "-") || strings.Contains(c.Args[i-1], "=")
		switch arg = strings.ToLower(arg); {
		case strings.HasPrefix(arg, "-"):
		case in(arg, operators):
			return ownName + " " + group + arg
		case c.Dynamic && strings.Contains(arg, shownHole) && certain:
			return ownName + " " + group + shownHole
		case in(arg, "policy evidence otel") && group == "":
			group, harmless = arg+" ", "show check test simulate lint scorecard violations attest"
			if operators = "pins init learn import prune export soak send"; !certain {
				operators += " " + operatorCommands
			}
		case in(arg, harmless) && certain:
			return ""
		}
	}
	return ""
}

// ownSetting returns one of Gatekeeper's variables, which an agent that started it has too.
func ownSetting(name string) string { return cmp.Or(slashed(os.Getenv(name)), hole) }

// isOwnBinary reports whether a command is the running executable under another
// name. It looks only if the arguments could make it an operator command.
func (sh *shell) isOwnBinary(argv []string) bool {
	if sh.remote != nil || isDynamic(argv[0]) || operatorCommand(rego.Command{Program: ownName, Args: argv[1:]}) == "" {
		return false
	}
	file := absolute(sh.dir(), argv[0])
	if !strings.Contains(slashed(argv[0]), "/") {
		file, _ = exec.LookPath(argv[0]) // if there is none, Stat fails
	} else if original, ok := strings.CutPrefix(sh.written[sh.resolve(file, true)], copyOf); ok {
		file = original
	} else {
		file = sh.resolve(file, true)
	}
	self, err := os.Executable()
	if err != nil {
		return false
	}
	a, errA := os.Stat(file)
	b, errB := os.Stat(self)
	return errA == nil && errB == nil && (os.SameFile(a, b) || a.Mode().IsRegular() && a.Size() == b.Size() && bytes.Equal(start(file), start(self)))
}

// start returns the first bytes of an executable, which hold its build id.
func start(file string) []byte {
	f, err := os.Open(file)
	if err != nil {
		return nil
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, 64<<10)) // a part is as good
	return text
}
