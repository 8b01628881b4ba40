package facts

import (
	"path"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// targets reports whether a call is aimed at Gatekeeper itself, and at what.
// It is if it runs an operator command or the hook, or touches a protected path.
func (d *disk) targets(f Facts, protected Protected) (what string, found bool) {
	for _, c := range f.Commands {
		if what := operatorCommand(c); what != "" {
			return what, true
		}
	}
	if len(f.Paths) == 0 || len(protected.paths) == 0 {
		return "", false
	}
	steps := protected.look(d)
	for _, entry := range protected.paths {
		inPlace := entry.step != noStep && !steps[entry.step].linked
		if inPlace && !touches(f.Paths, protected.steps[entry.step].path) {
			continue
		}
		if d.isAimedAt(entry, f) {
			return path.Clean(entry.name), true
		}
	}
	return "", false
}

func touches(paths []rego.Path, name string) bool {
	for i := range paths {
		if relation(&paths[i], name) != apart {
			return true
		}
	}
	return false
}

func (d *disk) isAimedAt(entry protectedPath, f Facts) bool {
	name, target := entry.name, d.resolve(entry.name, true)
	e := protectedEntry{secret: entry.secret, exists: d.exists(target), folder: d.isDir(target) || strings.HasSuffix(name, "/")}
	if info := d.lstat(target); info != nil && !e.secret && info.Mode().IsRegular() && info.Mode()&0o111 == 0 {
		e.survivesChmod = keepsReadable(f.Commands)
	}
	// The links on the way to it can be removed or replaced, too.
	forms := []string{target}
	if target != name {
		forms = append(forms, d.resolve(name, false), path.Clean(name))
	}
	return slices.ContainsFunc(forms, func(form string) bool {
		return slices.ContainsFunc(f.Paths, func(p rego.Path) bool { return e.hitBy(p, form) })
	})
}

type protectedEntry struct {
	secret, exists, folder bool
	survivesChmod          bool // it is a plain file, and the call sets only modes under which it works as before
}

// keepsReadable reports whether every chmod leaves a file for its owner to read,
// and not for everyone to write.
func keepsReadable(commands []rego.Command) bool {
	for _, c := range commands {
		if c.Program != "chmod" {
			continue
		}
		rest := slices.DeleteFunc(slices.Clone(c.Args), func(arg string) bool { return in(arg, "-R --recursive -v -c -f --") })
		// A later word that starts with a dash is a mode as well.
		if !isMild(head(rest), parseOptions(c.Args, "").has("-R --recursive")) || len(parseOptions(tail(rest), "").flags) > 0 {
			return false
		}
	}
	return true
}

// isMild is keepsReadable for one mode. On folders too, it must let the owner enter.
func isMild(mode string, folders bool) bool {
	if bits, err := strconv.ParseUint(mode, 8, 12); err == nil {
		return bits&0o400 != 0 && bits&0o002 == 0 && (!folders || bits&0o100 != 0)
	}
	for clause := range strings.SplitSeq(strings.ReplaceAll(mode, "X", "x"), ",") {
		at := strings.IndexAny(clause, "+-=")
		if at < 0 || strings.Trim(clause[:at], "ugoa")+strings.Trim(clause[at+1:], "rwx") != "" {
			return false
		}
		who, op, rights := clause[:at], clause[at], clause[at+1:]
		takes := func(right string) bool { return op != '+' && strings.Contains(rights, right) == (op == '-') }
		if (who == "" || strings.ContainsAny(who, "ua")) && (takes("r") || folders && takes("x")) {
			return false
		}
		if strings.ContainsAny(who, "oa") && op != '-' && strings.Contains(rights, "w") {
			return false
		}
	}
	return true
}

func (e protectedEntry) hitBy(p rego.Path, entry string) bool {
	changes := !in(p.Access, "read list use")
	inPassing := e.survivesChmod && p.Program == "chmod" && p.Access == "permissions"
	switch relation(&p, entry) {
	case inside:
		return true
	case same:
		// A pattern matches only what exists.
		if p.Dynamic && isGlob(path.Base(p.Resolved)) && (!e.exists || inPassing) {
			return false
		}
		// "ls *" is about the folder that it is run in, as "ls ." is.
		return e.folder && path.Base(p.Typed) != "*" || changes || e.secret && p.Access != "list"
	case above:
		switch p.Access {
		case "delete", "move":
			return e.exists
		case "permissions":
			return e.exists && (p.Recursive && !inPassing || !p.Recursive && samePath(p.Resolved, path.Dir(entry)))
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
func relation(p *rego.Path, entry string) position {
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
