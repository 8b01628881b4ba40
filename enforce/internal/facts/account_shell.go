package facts

import (
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"mvdan.cc/sh/v3/syntax"
)

const (
	maxPlaces = 16   // that a command may run in, as each cd may fail
	maxParts  = 2000 // of one account
)

// A place is a state that the shell may be in.
type place struct {
	dir   string
	vars  map[string]string // of the loops that it is in
	piped bool              // in a substitution
}

// An outcome is where the shell may be after a statement, by how that ended.
type outcome struct{ ok, failed []place }

func either(at ...place) outcome { return outcome{at, at} }

func (o outcome) all() []place { return merged(o.ok, o.failed) }

func merged(a, b []place) []place {
	for _, p := range b {
		if !slices.ContainsFunc(a, func(q place) bool { return q.dir == p.dir }) {
			a = append(slices.Clip(a), p)
		}
	}
	return a
}

// A reader walks one command line.
type reader struct {
	*accountant
	source string
}

func (r *accountant) script(text string, at place) {
	// The parser drops or changes these, and a shell does not.
	if !utf8.ValidString(text) || strings.ContainsAny(text, "\x00\r\ufffd"+hole+downloaded+elementSep) {
		r.unknown(text, "it has a character that shells read differently")
		return
	}
	file, err := syntax.NewParser(syntax.KeepComments(true)).Parse(strings.NewReader(text), "")
	if err != nil {
		r.unknown(text, "it does not parse")
		return
	}
	syntax.Walk(file, func(n syntax.Node) bool {
		if c, ok := n.(*syntax.Comment); ok {
			before := text[:c.Pos().Offset()]
			if strings.HasSuffix(strings.TrimSuffix(c.Text, "\n"), `\`) || strings.HasSuffix(before, "\\\n") ||
				before != "" && !strings.ContainsAny(before[len(before)-1:], " \t\n;") {
				r.unknown("#"+c.Text, "shells differ on whether all of it is a comment")
			}
		}
		return true
	})
	reader{r, text}.list(file.Stmts, []place{at})
}

func (r reader) text(n syntax.Node) string {
	end := min(int(n.End().Offset()), len(r.source))
	return r.source[min(int(n.Pos().Offset()), end):end]
}

func (r reader) list(stmts []*syntax.Stmt, from []place) outcome {
	o := either(from...)
	for _, s := range stmts {
		o = r.from(o.all(), s)
	}
	return o
}

// from reads a statement once for each place.
func (r reader) from(places []place, s *syntax.Stmt) (o outcome) {
	r.exhausted = r.exhausted || len(places) > maxPlaces || len(r.parts) > maxParts
	for _, at := range places {
		if r.spend(1, 0) {
			next := r.statement(s, at)
			o = outcome{merged(o.ok, next.ok), merged(o.failed, next.failed)}
		}
	}
	return o
}

func (r reader) statement(s *syntax.Stmt, at place) outcome {
	first := len(r.parts)
	o := r.compound(s.Cmd, at)
	last := len(r.parts) - 1
	_, isSimple := s.Cmd.(*syntax.CallExpr)
	for _, redirect := range s.Redirs {
		if strings.HasPrefix(redirect.Op.String(), "<") {
			r.feed(first)
		}
		if r.redirection(redirect, at) && isSimple && last >= first {
			r.parts[last].Free = r.parts[last].Idle
		}
	}
	switch {
	case s.Background:
		return either(at)
	case s.Negated:
		return outcome{o.failed, o.ok}
	case len(s.Redirs) > 0: // if one fails, the command does not run
		o.failed = merged(o.failed, []place{at})
	}
	return o
}

func (r reader) compound(cmd syntax.Command, at place) outcome {
	here := []place{at}
	switch c := cmd.(type) {
	case nil:
		r.unknown(r.source, "a redirection has no command, so zsh would choose one")
	case *syntax.CallExpr:
		return r.simple(c, at)
	case *syntax.Block:
		return r.list(c.Stmts, here)
	case *syntax.Subshell:
		r.list(c.Stmts, here)
	case *syntax.TimeClause:
		if c.Stmt != nil {
			return r.from(here, c.Stmt)
		}
	case *syntax.BinaryCmd:
		return r.joined(c, here)
	case *syntax.IfClause:
		cond := r.list(c.Cond, here)
		ends := merged(cond.failed, r.list(c.Then, cond.ok).all())
		for _, p := range cond.failed {
			if c.Else != nil {
				ends = merged(ends, r.compound(c.Else, p).all())
			}
		}
		return either(ends...)
	case *syntax.ForClause:
		r.loop(c, at)
	case *syntax.DeclClause:
		r.export(c, at)
	default:
		r.unknown(r.text(cmd), "rules do not follow this kind of statement")
	}
	return either(at)
}

func (r reader) joined(c *syntax.BinaryCmd, here []place) outcome {
	x := r.from(here, c.X)
	switch c.Op {
	case syntax.AndStmt:
		y := r.from(x.ok, c.Y)
		return outcome{y.ok, merged(x.failed, y.failed)}
	case syntax.OrStmt:
		y := r.from(x.failed, c.Y)
		return outcome{merged(x.ok, y.ok), y.failed}
	}
	first := len(r.parts)
	y := r.from(here, c.Y)
	r.feed(first)
	// The end of a pipeline runs in a subshell in bash, and in the shell itself in zsh.
	return either(merged(here, y.all())...)
}

// feed marks the parts from first on as given input.
func (r reader) feed(first int) {
	for i := first; i < len(r.parts); i++ {
		r.parts[i].Fed = true
	}
}

// loop reads the body once for each item. Its variable must be one that no program or shell minds.
func (r reader) loop(c *syntax.ForClause, at place) {
	each, ok := c.Loop.(*syntax.WordIter)
	if !ok || c.Select || len(each.Items) == 0 || !isPlainVariable(each.Name.Value) {
		r.unknown(r.text(c), "rules do not follow this kind of loop")
		return
	}
	w := r.words(each.Items, at)
	if w.why != "" || w.globs != nil || w.runTime {
		r.unknown(r.text(each), "its items are known only at run time")
		return
	}
	inner := at
	for _, item := range w.words {
		inner.vars = map[string]string{}
		maps.Copy(inner.vars, at.vars)
		inner.vars[each.Name.Value] = item
		if _, reused := at.vars[each.Name.Value]; reused || len(merged([]place{at}, r.list(c.Do, []place{inner}).all())) > 1 {
			r.unknown(r.text(c), "one round of it changes the next")
			return
		}
	}
}

func isPlainVariable(name string) bool {
	return len(name) == 1 && name != "_" || in(name, "file dir name item pkg test ext")
}

// harmlessVariables change how a program prints or what it builds for, and never what it runs.
const harmlessVariables = "CI TZ LANG LC_ALL TERM COLUMNS NO_COLOR FORCE_COLOR DEBUG NODE_ENV RAILS_ENV RUST_BACKTRACE RUST_LOG " +
	"GOOS GOARCH CGO_ENABLED PYTHONUNBUFFERED PYTHONDONTWRITEBYTECODE PYTHONHASHSEED"

func isHarmless(assignment string) bool {
	name, value, _ := strings.Cut(assignment, "=")
	if in(name, "LANG LC_ALL") { // in some encodings, a quote may be half of a character
		return in(value, "C POSIX") || strings.HasSuffix(value, ".UTF-8") && !strings.Contains(value, "/")
	}
	return in(name, harmlessVariables) && strings.Trim(strings.ToLower(value), letters+digits+"_-.,:=*") == ""
}

const letters, digits = "abcdefghijklmnopqrstuvwxyz", "0123456789"

func (r reader) export(c *syntax.DeclClause, at place) {
	pairs, known := r.assignments(c.Args, at)
	if c.Variant.Value != "export" || !known || len(pairs) == 0 || slices.ContainsFunc(pairs, func(p string) bool { return !isHarmless(p) }) {
		r.unknown(r.text(c), "a variable may change what runs")
		return
	}
	r.parts = append(r.parts, Part{Text: r.text(c), Effect: Reads, Idle: true, Forms: []Form{{Words: append([]string{"export"}, pairs...)}}})
}

func (r reader) assignments(list []*syntax.Assign, at place) (pairs []string, known bool) {
	for _, a := range list {
		if a.Name == nil || a.Naked || a.Append || a.Index != nil || a.Array != nil {
			return nil, false
		}
		value := ""
		if a.Value != nil {
			w := r.words([]*syntax.Word{a.Value}, at)
			if w.why != "" || w.runTime || len(w.words) != 1 {
				return nil, false
			}
			value = w.words[0]
		}
		pairs = append(pairs, a.Name.Value+"="+value)
	}
	return pairs, true
}

// redirection adds the part that a redirection is, if any, and reports whether it takes standard output to a file.
func (r reader) redirection(d *syntax.Redirect, at place) (toFile bool) {
	op := d.Op.String()
	if d.N != nil && strings.Trim(d.N.Value, digits) != "" {
		r.unknown(r.text(d), "it sets a variable")
		return false
	}
	if in(op, "<< <<-") {
		if _, known := r.document(d, at); !known {
			r.unknown(op+r.text(d.Word), "the here-document has expansions; quote its marker")
		}
		return false
	}
	w := r.words([]*syntax.Word{d.Word}, at)
	target := head(w.words)
	switch {
	case w.why != "" || w.runTime || w.pipes || w.globs != nil || len(w.words) != 1 || strings.HasPrefix(target, "!"):
		r.unknown(r.text(d), "its target is known only at run time")
	case op == "<<<", in(op, ">& <&") && in(target, "0 1 2 -"):
	case target == "/dev/null", op != "<" && in(target, "/dev/stdout /dev/stderr"):
	case !in(op, "< > >> >| &> &>> <>") || isDevice(r.resolve(absolute(at.dir, target), false)) || isDevice(target):
		r.unknown(r.text(d), "it is not an ordinary file")
	case op == "<":
		r.parts = append(r.parts, Part{Text: r.text(d), Effect: Reads, Files: []File{r.fileAt(at.dir, target, false)}})
	default:
		r.parts = append(r.parts, Part{Text: r.text(d), Effect: Edits, Files: []File{r.fileAt(at.dir, target, true)}})
		return op != "<>" && (d.N == nil || d.N.Value == "1")
	}
	return false
}

func isDevice(p string) bool { return anyOf(p, within, "/dev /proc /sys") && !within(p, "/dev/shm") }

// document returns a here-document, if it is plain text whose end every shell finds at the same line.
func (r reader) document(d *syntax.Redirect, at place) (text string, known bool) {
	typed := r.text(d.Word)
	marker := strings.Trim(typed, `'"`)
	if marker == "" || strings.Trim(strings.ToLower(marker), letters+digits+"_-") != "" {
		return "", false
	}
	if d.Hdoc == nil {
		return "", true
	}
	if slices.ContainsFunc(d.Hdoc.Parts, func(p syntax.WordPart) bool { return !isLit(p) }) {
		return "", false
	}
	text, raw := d.Hdoc.Lit(), r.text(d.Hdoc)
	if typed == marker && (strings.Contains(raw, "\\\n") || strings.Contains(raw, "`") || anyOf(raw, strings.Contains, "$( ${ $[")) {
		return "", false
	}
	for line := range strings.Lines(text) {
		if line = strings.TrimSpace(line); line == marker || at.piped && strings.HasPrefix(line, marker) {
			return "", false
		}
	}
	return text, true
}

// changeDir adds the part for a cd, and returns where it leads.
func (r *accountant) changeDir(at place, argv []string) place {
	part := Part{Text: strings.Join(argv, " "), Effect: Runs, Forms: []Form{{Words: argv}}}
	abs := absolute(at.dir, head(argv[1:]))
	// A shell takes ".." before or after links, depending on its options.
	if len(argv) != 2 || argv[1] == "" || strings.ContainsAny(argv[1][:1], "-+") || r.resolve(path.Clean(abs), true) != r.resolve(abs, true) {
		r.unknown(part.Text, "where it leads is known only at run time")
		return at
	}
	dir := r.fileAt("/", abs, false)
	part.Files = []File{dir}
	// Elsewhere, the same words run another project's code.
	if stays := dir.Resolved == r.resolve(at.dir, true); stays || within(dir.Resolved, r.workspace) {
		part.Effect, part.Idle, part.Free = Reads, true, stays
	}
	r.parts = append(r.parts, part)
	at.dir = path.Clean(abs)
	return at
}
