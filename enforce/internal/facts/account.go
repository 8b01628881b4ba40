package facts

import (
	"encoding/json"
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/jsonwalk"
)

// An Account is all that a call of a built-in tool does, part by part. [Facts]
// are for stopping a call, so they guess, and may miss something. An Account is
// for letting one through: it takes only what it understands in full, and
// whatever else it meets is a part that is [Unknown].
type Account []Part

// An Effect bounds what a part does.
type Effect int

// The effects.
const (
	Unknown Effect = iota // not even its words are known, so no pattern covers it
	Runs                  // it runs a known command line, which may do anything
	Reads                 // it changes nothing
	Edits                 // it changes only its Files
	Fetches               // it gets a page from its Host
)

// A Part is a command, a redirection, or a tool's use of a file or a host.
type Part struct {
	Text   string
	Effect Effect
	Why    string // it is Unknown

	// Forms are the ways to name a command: the first is without harmless wrappers
	// and variables, and the last is as typed. Other parts have none.
	Forms []Form
	Inner *Part // the command that ends its arguments, if it runs that and nothing else
	Files []File
	Host  string

	Fed  bool // its input is a pipe, a file or a here-document
	Idle bool // it touches no file and prints only what it is given
	Free bool // it is idle, and all that it prints goes to another part, so it needs no rule
}

// A Form is the words of a command.
type Form struct {
	Words []string
	// Spelt are those that make it run something else. A wildcard does not stand for them.
	Spelt []string
}

// A File is a path that a part uses.
type File struct {
	Named, Resolved string // absolute; without and with a last link followed
	Edited          bool
	Tree            bool   // with all that is below it
	Guarded         string // a name in it under which other programs find what to run
}

// OnlyReads reports whether the call is known to change nothing.
func (a Account) OnlyReads() bool {
	return len(a) > 0 && !slices.ContainsFunc(a, func(p Part) bool { return p.Effect != Reads && p.Effect != Fetches })
}

// Kind returns the name under which patterns know a built-in tool: Bash, Read, Edit, WebFetch or "".
func Kind(tool string) string {
	switch {
	case in(tool, "Bash WebFetch"):
		return tool
	case in(tool, "Read Glob Grep LS NotebookRead"):
		return "Read"
	case in(tool, "Edit Write MultiEdit NotebookEdit"):
		return "Edit"
	}
	return ""
}

// AccountFor returns the account of a call of a built-in tool, given its facts.
// It has at least one part.
func AccountFor(env Env, tool string, args json.RawMessage, f Facts) (a Account) {
	defer func() {
		if recover() != nil || len(a) == 0 {
			a = Account{{Text: tool, Why: "what it does is not known"}}
		}
	}()
	r := &accountant{extractor: newExtractor(env), env: env}
	switch Kind(tool) {
	case "Bash":
		r.shellTool(args)
	case "Read":
		r.readTool(tool, args, f)
	case "Edit":
		r.editTool(args, f)
	case "WebFetch":
		r.fetchTool(args, f)
	}
	if r.exhausted || TooComplex(f) {
		return nil
	}
	return r.parts
}

// An accountant draws up an [Account].
type accountant struct {
	*extractor
	env   Env
	parts Account

	// What one part does may change what another's words mean, whichever comes first.
	globbed []int    // the parts whose patterns were matched against the disk
	arrived []moveTo // where links or folders are moved to
	linker  string   // a program that may make links
}

type moveTo struct {
	part int
	path string
}

func (r *accountant) unknown(text, why string) {
	r.parts = append(r.parts, Part{Text: text, Why: why})
}

// shellTool takes the command, and refuses any other argument that could bear on it.
func (r *accountant) shellTool(args []byte) {
	text, at := "", place{dir: r.cwd}
	members(args, func(key string, raw []byte) {
		switch isText := raw[0] == '"'; {
		case key == "command" && isText:
			text = jsonwalk.Unquote(raw)
		case in(key, "workdir cwd dir_path") && isText:
			at = r.changeDir(at, []string{"cd", jsonwalk.Unquote(raw)})
		case in(key, "description justification timeout run_in_background is_background login tty mode shellId"):
		case in(string(raw), "false null") || raw[0]-'0' <= 9:
		default:
			r.unknown(key, "this argument may change how the command runs")
		}
	})
	if text != "" {
		r.script(text, at)
		r.crossCheck()
	} else {
		r.unknown("command", "it is not a command line")
	}
}

func (r *accountant) readTool(tool string, args []byte, f Facts) {
	members(args, func(key string, raw []byte) {
		isPattern := key == "glob" || key == "pattern" && tool == "Glob"
		if p := jsonwalk.Unquote(raw); isPattern && (strings.Contains(p, "..") || isAbs(p) || anyOf(p, strings.Contains, "~ {/ ,/")) {
			r.parts = append(r.parts, Part{Text: p, Effect: Reads}) // no pattern covers it, as it has no file
		}
	})
	for _, p := range f.Paths {
		r.toolFile(p.Typed, p.Resolved, Reads)
	}
	if len(f.Paths) == 0 && tool != "Read" {
		r.toolFile(".", r.resolve(r.cwd, true), Reads)
	}
}

func (r *accountant) editTool(args []byte, f Facts) {
	for _, p := range f.Paths {
		r.toolFile(p.Typed, p.Resolved, Edits)
	}
	// A patch's reader may take a header that is indented, of which the facts know nothing.
	members(args, func(key string, raw []byte) {
		if !in(key, "patch diff input") {
			return
		}
		for line := range strings.Lines(jsonwalk.Unquote(raw)) {
			if header := strings.TrimSpace(line); strings.HasPrefix(header, "*** ") && strings.Contains(header, ":") && line[0] != '*' {
				r.unknown(header, "it may be a header of the patch")
			}
		}
	})
}

func (r *accountant) toolFile(typed, resolved string, effect Effect) {
	file := r.fileAt(r.cwd, r.expandHome(typed), effect == Edits)
	file.Tree = r.isDir(file.Resolved)
	part := Part{Text: typed, Effect: effect, Files: []File{file}}
	if resolved != file.Resolved && resolved != file.Named {
		part.Files = append(part.Files, r.fileAt("/", resolved, effect == Edits))
	}
	r.parts = append(r.parts, part)
}

func (r *accountant) fetchTool(args []byte, f Facts) {
	members(args, func(key string, raw []byte) {
		url := jsonwalk.Unquote(raw)
		_, rest, _ := strings.Cut(url, "://")
		authority, _, _ := strings.Cut(rest, "/")
		if key == "url" && (!anyOf(url, strings.HasPrefix, "https:// http://") || strings.ContainsAny(authority, "\\@% \t\r\n")) {
			r.unknown(url, "its host could be read in two ways")
		}
	})
	for _, h := range f.Hosts {
		r.parts = append(r.parts, Part{Text: h.Name, Effect: Fetches, Host: h.Name})
	}
}

func members(args []byte, each func(key string, raw []byte)) {
	if c := jsonwalk.New(args); c.Kind() == '{' {
		c.Object(func(key string) { each(key, c.Raw()) })
	}
}

// guardedNames are files and folders from which git, a shell or an editor takes commands to run.
// So are HEAD, which makes its folder a repository, and a name that a glob would make a flag of.
const guardedNames = ".git .gitconfig .gitmodules .githooks .husky .envrc .vscode .idea .mcp.json .ripgreprc " +
	".bashrc .bash_profile .profile .zshrc .zshenv .zprofile"

func (r *accountant) fileAt(dir, typed string, edited bool) File {
	abs := absolute(dir, typed)
	r.exhausted = r.exhausted || len(abs) > maxPathLen || !r.spend(1, 0)
	f := File{Named: r.resolve(abs, false), Resolved: r.resolve(abs, true), Edited: edited}
	if !edited {
		return f
	}
	for _, p := range []string{f.Named, f.Resolved} {
		for _, name := range segments(p[commonLen(p, r.workspace+"/"):]) {
			if in(strings.TrimRight(strings.ToLower(name), ". "), guardedNames) {
				f.Guarded = name
			}
		}
		if name := path.Base(p); f.Guarded == "" && (fold(name) == fold("HEAD") || strings.HasPrefix(name, "--")) {
			f.Guarded = name
		}
	}
	return f
}

// crossCheck gives up the parts whose meaning another part could change.
func (r *accountant) crossCheck() {
	giveUp := func(i int, why string) { r.parts[i] = Part{Text: r.parts[i].Text, Why: why} }
	var changing []int
	for i, p := range r.parts {
		if p.Effect != Reads {
			changing = append(changing, i)
		}
		for _, f := range p.Files {
			moved := func(m moveTo) bool { return m.part != i && (within(f.Named, m.path) || within(f.Resolved, m.path)) }
			switch {
			case !r.spend(len(r.arrived)/16, 0):
				return
			case slices.ContainsFunc(r.arrived, moved):
				giveUp(i, "the call moves a folder or a link to where it leads")
			case f.Edited && r.linker != "":
				giveUp(i, r.linker+" may make a link that leads it elsewhere")
			case f.Edited && slices.ContainsFunc(r.searchPath(r.cwd), func(dir string) bool { return samePath(dir, path.Dir(f.Named)) }) && r.runs(path.Base(f.Named)):
				giveUp(i, "it replaces a program that the call runs")
			}
		}
	}
	for _, i := range r.globbed {
		if len(changing) > 1 || len(changing) == 1 && changing[0] != i {
			giveUp(i, "the call may change which files its pattern matches")
		}
	}
}

func (r *accountant) runs(program string) bool {
	return slices.ContainsFunc(r.parts, func(p Part) bool { return len(p.Forms) > 0 && slices.Contains(p.Forms[len(p.Forms)-1].Words, program) })
}
