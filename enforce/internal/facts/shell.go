package facts

import (
	"maps"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	// These keys of shell.vars cannot be assigned to.
	dirVar, stackVar, argsVar = ".", "pushd stack", "@"
)

// A shell is the state of an abstract shell. Its methods take what is on
// standard input and return what is on standard output.
type shell struct {
	*extractor
	vars   map[string][]string // the values that each may have
	funcs  map[string]*function
	via    []string
	remote *remote
	stdin  string // for substitutions in the current statement

	depth    int
	parallel bool // in a pipeline or in the background
	exited   bool
	looping  bool     // in the body of a while loop
	sourcing []string // the scripts on disk that have led here
}

type function struct {
	body           *syntax.Stmt
	alias          string
	called, active bool
}

func (x *extractor) newShell() *shell {
	return &shell{extractor: x, vars: map[string][]string{dirVar: {x.cwd}}, funcs: map[string]*function{}}
}

func (sh *shell) dir() string { return sh.vars[dirVar][0] }

func (sh *shell) set(name, value string) { sh.vars[name] = []string{value} }

// sub returns a subshell.
func (sh *shell) sub() *shell {
	sh.spend(len(sh.vars)/8, 0)
	child := *sh
	child.vars, child.exited = maps.Clone(sh.vars), false
	return &child
}

// startedBy returns a subshell for what a program runs.
func (sh *shell) startedBy(program string) *shell {
	child := sh.sub()
	child.via = append(slices.Clip(sh.via), program)
	return child
}

// either runs n alternatives, and keeps every value that any of them leaves.
func (sh *shell) either(n int, branch func(i int, sh *shell) string) (out string) {
	var ends []*shell
	for i := range n {
		if sh.exhausted {
			return hole
		}
		child := sh.sub()
		if text := branch(i, child); text != "" && text != out {
			out = sh.concat(out, text)
		}
		if !child.exited {
			ends = append(ends, child)
		}
	}
	if sh.exited = len(ends) == 0; sh.exited {
		return out
	}
	sh.vars = ends[0].vars
	for _, end := range ends[1:] {
		for name, values := range end.vars {
			if sh.spend(0, len(values)) && slices.Equal(sh.vars[name], values) {
				continue
			}
			for _, v := range values {
				if have := sh.vars[name]; sh.spend(0, 16*len(have)) && !slices.Contains(have, v) {
					sh.vars[name] = append(slices.Clip(have), v)
				}
			}
		}
	}
	return out
}

func (sh *shell) concat(a, b string) string {
	switch {
	case a == "" || b == "":
	case b == hole && strings.HasSuffix(a, hole):
		return a
	case !sh.spend(0, len(a)/16+len(b)):
		return hole
	}
	return a + b
}

// enter guards against nesting without end. Unless it fails, leave must follow.
func (sh *shell) enter() bool {
	// A level takes up to three entries. A file that sources itself adds none to via.
	sh.exhausted = sh.exhausted || len(sh.via) > maxDepth || sh.depth > 4*maxDepth
	if sh.exhausted {
		return false
	}
	sh.depth++
	return true
}

func (sh *shell) leave() { sh.depth-- }

func (sh *shell) stmts(list []*syntax.Stmt, stdin string) (out string) {
	for _, s := range list {
		out = sh.concat(out, sh.stmt(s, stdin))
	}
	return out
}

func (sh *shell) stmt(s *syntax.Stmt, stdin string) string {
	if s == nil || !sh.spend(1, 0) {
		return ""
	}
	if name := sh.undecided(s); name != "" {
		values := sh.vars[name]
		return sh.either(len(values), func(i int, sh *shell) string {
			sh.set(name, values[i])
			return sh.stmt(s, stdin)
		})
	}
	if s.Background || s.Coprocess {
		sh = sh.sub()
		sh.parallel = true
	}
	sh.stdin = stdin
	stdin, sinks := sh.redirect(s, stdin)
	out := stdin // as in $(<file)
	if s.Cmd != nil {
		out = sh.command(s.Cmd, stdin)
	}
	for _, sink := range sinks {
		sink(out)
	}
	if len(sinks) > 0 {
		return ""
	}
	return out
}

// undecided returns a variable that a simple command or the list of a loop uses and that has several values.
func (sh *shell) undecided(s *syntax.Stmt) (name string) {
	var words syntax.Node = s
	switch c := s.Cmd.(type) {
	case *syntax.CallExpr, *syntax.DeclClause, nil:
	case *syntax.ForClause:
		words = c.Loop
	default:
		return ""
	}
	if len(sh.vars[dirVar]) > 1 {
		return dirVar
	}
	syntax.Walk(words, func(n syntax.Node) bool {
		if p, ok := n.(*syntax.ParamExp); ok && p.Param != nil && len(sh.vars[p.Param.Value]) > 1 {
			name = p.Param.Value
		}
		_, nested := n.(*syntax.CmdSubst)
		return name == "" && !nested
	})
	return name
}

func (sh *shell) command(cmd syntax.Command, stdin string) string {
	switch c := cmd.(type) {
	case *syntax.CallExpr:
		return sh.simple(c, stdin)
	case *syntax.DeclClause:
		sh.declare(c)
		return sh.declared(c)
	case *syntax.Block:
		return sh.stmts(c.Stmts, stdin)
	case *syntax.Subshell:
		return sh.sub().stmts(c.Stmts, stdin)
	case *syntax.TimeClause:
		return sh.stmt(c.Stmt, stdin)
	case *syntax.BinaryCmd:
		return sh.binary(c, stdin)
	case *syntax.IfClause:
		sh.stmts(c.Cond, stdin)
		if len(c.Cond) == 0 {
			return sh.stmts(c.Then, stdin) // an else
		}
		holds, known := sh.decided(c.Cond)
		return sh.either(2, func(i int, sh *shell) string {
			if known && holds != (i == 0) {
				sh.exited = true // this side leaves no values
			} else if i == 0 {
				return sh.stmts(c.Then, stdin)
			} else if c.Else != nil {
				return sh.command(c.Else, stdin)
			}
			return ""
		})
	case *syntax.CaseClause:
		if item := sh.chosen(c, sh.oneWord(c.Word)); item != nil {
			return sh.stmts(item.Stmts, stdin)
		}
		return sh.either(len(c.Items)+1, func(i int, sh *shell) string {
			if i == len(c.Items) {
				return ""
			}
			sh.fields(c.Items[i].Patterns...)
			return sh.stmts(c.Items[i].Stmts, stdin)
		})
	case *syntax.WhileClause:
		outer := sh.looping
		sh.looping = true
		defer func() { sh.looping = outer }()
		sh.stmts(c.Cond, stdin)
		return sh.stmts(c.Do, stdin)
	case *syntax.ForClause:
		return sh.loop(c, stdin)
	case *syntax.FuncDecl:
		if c.Name == nil {
			return sh.stmt(c.Body, stdin)
		}
		if old := sh.funcs[c.Name.Value]; old == nil || old.body != c.Body {
			sh.funcs[c.Name.Value] = &function{body: c.Body}
		}
	default:
		sh.inside(cmd)
	}
	return ""
}

// inside interprets the statements within a node that is not understood itself.
func (sh *shell) inside(node syntax.Node) {
	syntax.Walk(node, func(n syntax.Node) bool {
		s, ok := n.(*syntax.Stmt)
		if ok {
			sh.sub().stmt(s, "")
		}
		return !ok
	})
}

func (sh *shell) binary(c *syntax.BinaryCmd, stdin string) string {
	switch c.Op {
	case syntax.AndStmt:
		out := sh.stmt(c.X, stdin)
		exited := sh.exited
		out = sh.concat(out, sh.stmt(c.Y, stdin))
		sh.exited = exited
		return out
	case syntax.OrStmt:
		out := sh.stmt(c.X, stdin)
		return sh.concat(out, sh.either(2, func(i int, sh *shell) string {
			if i == 0 {
				return ""
			}
			return sh.stmt(c.Y, stdin)
		}))
	}
	left, right := sh.sub(), sh.sub()
	left.parallel, right.parallel = true, true
	return right.stmt(c.Y, left.stmt(c.X, stdin))
}

func (sh *shell) loop(c *syntax.ForClause, stdin string) (out string) {
	each, ok := c.Loop.(*syntax.WordIter)
	if !ok || each.Name == nil {
		sh.inside(c.Loop)
		return sh.stmts(c.Do, stdin)
	}
	items := sh.fields(each.Items...)
	if len(each.Items) == 0 {
		items = strings.Split(sh.lookup(argsVar), elementSep)
	}
	for _, item := range items {
		sh.set(each.Name.Value, item)
		out = sh.concat(out, sh.stmts(c.Do, stdin))
	}
	return out
}

func (sh *shell) callFunction(name string, f *function, args []string, stdin string) string {
	if f.active {
		if sh.parallel && len(args) == 0 {
			sh.note(rego.Command{Program: "a fork bomb", Effect: "harm-system"})
		}
		return hole
	}
	if !sh.enter() {
		return hole
	}
	outer, via, parallel := sh.lookup(argsVar), sh.via, sh.parallel
	f.called, f.active, sh.parallel, sh.via = true, true, false, append(slices.Clip(via), name)
	defer func() {
		sh.set(argsVar, outer)
		f.active, sh.parallel, sh.via, sh.exited = false, parallel, via, false
		sh.leave()
	}()
	sh.set(argsVar, strings.Join(args, elementSep))
	if f.body == nil {
		return sh.script(f.alias+` "$@"`, stdin)
	}
	return sh.stmt(f.body, stdin)
}
