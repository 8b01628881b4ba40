package facts

import (
	"path"
	"strings"

	"github.com/gatekeeper/gatekeeper/rego"
)

// An action is what a call does to a path.
type action struct {
	access    string
	recursive bool
	loss      loss
	onLink    bool // it acts on a final symlink, not on its target
}

// A loss says when an action destroys what is at a path.
type loss int

const (
	never     loss = iota
	ifVital        // see vital
	ifSettled      // see places.settled
	ifPresent      // it replaces a file's contents
	always
)

func reading() action     { return action{access: "read"} }
func listing() action     { return action{access: "list"} }
func using() action       { return action{access: "use"} }
func touching() action    { return action{access: "unknown"} }
func creating() action    { return action{access: "write"} } // an empty file or folder
func erasing() action     { return action{access: "write", loss: always} }
func editing() action     { return action{access: "write", loss: ifVital} }
func overwriting() action { return action{access: "write", loss: ifPresent} }
func deleting() action    { return action{access: "delete", loss: always, onLink: true} }
func moving() action      { return action{access: "move", loss: ifSettled, onLink: true, recursive: true} }

func (a action) deep(recursive bool) action {
	a.recursive = recursive
	return a
}

// isStream reports whether a path is a device that holds nothing.
func isStream(p string) bool {
	name, ok := strings.CutPrefix(p, "/dev/")
	return ok && !strings.Contains(name, "..") &&
		(in(name, "null zero full random urandom stdin stdout stderr tty") || anyOf(name, strings.HasPrefix, "fd/ pts/"))
}

// path notes what a program does to a file, and returns the file's resolved path.
func (sh *shell) path(program, typed string, a action) string {
	if typed == "" || !sh.spend(1, len(typed)) {
		return ""
	}
	abs := absolute(sh.dir(), typed)
	sh.spend(strings.Count(abs[:min(len(abs), maxPathLen)], "/")/32, 0)
	// With fewer folders, so long a text has a name that no system takes.
	sh.exhausted = sh.exhausted || len(abs) > maxPathLen && strings.Count(abs, "/") >= maxPathLen/256 && !strings.Contains(path.Clean(abs), "\n")
	if rest, ok := strings.CutPrefix(abs, "/proc/self/cwd"); ok {
		abs = sh.dir() + rest
	}
	if isStream(abs) {
		return abs
	}
	if sh.remote != nil {
		mounted, ok := sh.remote.local(abs)
		if !ok {
			sh.weighRemote(program, path.Clean(abs), a)
			sh.remotePath(program, typed, path.Clean(abs), a)
			return ""
		}
		abs = mounted
	}
	from := len(sh.facts.Paths)
	resolved := sh.notePath(program, typed, abs, a)
	if isGlob(abs) && !isDynamic(abs) && len(abs) <= maxPathLen && sh.first(globKey{program, abs, a}) {
		matches, complete := sh.glob(abs)
		sh.exhausted = sh.exhausted || !complete && a.access != "list"
		if (!complete || len(matches) > maxGlobMatches) && from < len(sh.facts.Paths) {
			sh.facts.Paths[from].Dynamic = true
		}
		sh.noteMatches(program, typed, matches, a)
	}
	return resolved
}

// noteMatches lists a glob's first matches, and those later ones of which the
// pattern itself says too little: links and credentials.
func (x *extractor) noteMatches(program, typed string, matches []string, a action) {
	for i, match := range matches {
		file := x.resolve(match, false)
		if x.exists(file) && (i < maxGlobMatches || x.resolve(match, true) != path.Clean(match) || x.credentialByName(file) != "") {
			x.notePath(program, typed, match, a)
		}
	}
}

func (x *extractor) notePath(program, typed, abs string, a action) string {
	resolved := x.resolve(abs, !a.onLink)
	p := rego.Path{
		Typed: show(typed), Resolved: show(resolved), Access: a.access, Program: program,
		Recursive: a.recursive, Dynamic: isDynamic(resolved),
	}
	if isStream(resolved) || !x.first(pathKey{p, a.loss}) {
		return resolved
	}
	p.Zone = x.zone(resolved)
	p.Destructive = x.destroys(resolved, a.loss)
	project := x.workspace
	// To lose another work tree whole, or the repository in it, is no ordinary work.
	if tree := x.otherTree(resolved, p.Zone); tree != "" && (!p.Destructive || resolved != tree && !within(resolved, join(tree, ".git"))) {
		p.Zone, project = "workspace", tree
	}
	p.InWorkspace = p.Zone == "workspace" || within(resolved, x.workspace) && len(x.workspace) > 1
	if a != creating() {
		p.Credential = x.credential(resolved, project, &p)
		// A dotfile is often a link into a folder where its name says nothing.
		if named := path.Clean(abs); p.Credential == "" && named != resolved && len(named) <= maxPathLen {
			p.Credential = x.credentialByName(named)
		}
	}
	x.facts.Paths = append(x.facts.Paths, p)
	return resolved
}

type globKey struct {
	program, pattern string
	action           action
}

type pathKey struct {
	rego.Path
	loss loss
}

func (x *extractor) destroys(resolved string, when loss) bool {
	switch {
	case when == never:
		return false
	case when == always || vital(resolved):
		return true
	case when == ifSettled:
		return x.settled(resolved)
	case when == ifPresent:
		// Replacing a program in a bin folder is how one is installed.
		// A kernel setting only looks like a file.
		if dir := path.Dir(resolved); path.Base(dir) == "bin" && !in(dir, "/bin /usr/bin") || anyOf(resolved, within, "/proc/sys /sys") {
			return false
		}
		info := x.lstat(resolved)
		return info != nil && info.Mode().IsRegular() ||
			samePath(path.Dir(resolved), x.home) && in(path.Base(resolved), ".bashrc .bash_profile .profile .zshrc .zprofile .gitconfig")
	}
	return false
}

// A remote is another machine or a container, where paths are not this one's.
type remote struct{ mounts [][2]string } // there, here

func (r *remote) local(abs string) (string, bool) {
	for _, m := range r.mounts {
		if rest, ok := strings.CutPrefix(path.Clean(abs), m[0]); ok && (rest == "" || rest[0] == '/') {
			return m[1] + rest, true
		}
	}
	return "", false
}

// remotePath lists a path elsewhere only if it would be as grave on any machine.
func (sh *shell) remotePath(program, typed, clean string, a action) {
	p := rego.Path{Typed: show(typed), Resolved: show(clean), Access: a.access, Program: program, Zone: "unknown", Recursive: a.recursive, Dynamic: isDynamic(clean)}
	whole := path.Clean(strings.TrimSuffix(clean, "*"))
	if a.loss == always && (whole == "/" || whole == sh.homeOf(whole) || path.Dir(whole) == "/" && in(whole[1:], systemFolders)) || a.loss != never && vital(clean) {
		p.Zone, p.Destructive = "system", true
	}
	p.Credential = sh.credentialByName(clean)
	if (p.Destructive || p.Credential != "") && sh.first(p) {
		sh.facts.Paths = append(sh.facts.Paths, p)
	}
}

// looksLikePath reports whether a word of unknown purpose is written as a path.
func looksLikePath(s string) bool {
	if s == "" || strings.ContainsAny(s, "\n\r") || strings.Contains(s, "://") || len(s) > maxPathLen && len(path.Clean(s)) > maxPathLen {
		return false
	}
	return hasDrive(s) || s == "~" || anyOf(s, strings.HasPrefix, `/ ./ ../ ~/ ~\`) ||
		!strings.ContainsAny(s, " \t") && (s[0] == '.' || strings.Contains(s, "/"))
}
