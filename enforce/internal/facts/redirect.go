package facts

import (
	"cmp"
	"path"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// redirect returns the new standard input, and where standard output goes.
func (sh *shell) redirect(s *syntax.Stmt, stdin string) (_ string, sinks []func(string)) {
	for _, r := range s.Redirs {
		op := r.Op.String()
		if r.Word == nil {
			continue
		}
		if p, ok := r.Word.Parts[0].(*syntax.ProcSubst); ok && p.Op == syntax.CmdOut {
			sinks = append(sinks, func(out string) { sh.sub().stmts(p.Stmts, out) })
			continue
		}
		switch op {
		case "<<", "<<-":
			stdin = sh.heredoc(r)
			continue
		case "<<<":
			stdin = sh.oneWord(r.Word) + "\n"
			continue
		}
		for _, target := range sh.fields(r.Word) {
			switch socket := segments(target); {
			case strings.HasSuffix(op, "&") && strings.Trim(target, "0123456789-") == "":
			case len(socket) == 4 && socket[0] == "dev" && in(socket[1], "tcp udp"):
				sh.host("", socket[1], socket[2]+":"+socket[3], "")
				stdin = downloaded
			case op == "<" || op == "<&":
				stdin = sh.shown(sh.path("", target, reading()), stdin)
			case op == "<>":
				sh.path("", target, reading())
				sh.path("", target, editing())
			default:
				a, appends := overwriting(), strings.Contains(op, ">>")
				if appends {
					a = editing()
				} else if printsNothing(s.Cmd) {
					a = erasing()
				}
				if file := sh.path("", target, a); (r.N == nil || r.N.Value == "1") && !in(file, "/dev/stdout /dev/fd/1") {
					sinks = append(sinks, func(out string) { sh.write(file, out, appends) })
				}
			}
		}
	}
	return stdin, sinks
}

// printsNothing recognises the commands that are redirected only to empty a file.
func printsNothing(cmd syntax.Command) bool {
	c, ok := cmd.(*syntax.CallExpr)
	if !ok || len(c.Args) == 0 {
		return cmd == nil
	}
	return in(c.Args[0].Lit(), ": true") || len(c.Args) == 2 && in(c.Args[1].Lit(), "/dev/null /dev/zero /dev/urandom")
}

func (sh *shell) write(file, text string, appends bool) {
	if appends {
		before, known := sh.written[file]
		if !known && in(path.Ext(file), ".sh .bash .sql") {
			before = sh.toRun(file)
		}
		text = sh.concat(before, text)
	}
	if file != "" && file != "/dev/null" {
		sh.written[file] = text
		sh.saved(file, text)
	}
}

// contents returns what is in a file, if this call put it there.
func (sh *shell) contents(resolved, stdin string) string {
	if text, ok := sh.written[resolved]; ok {
		return text
	}
	switch resolved {
	case "/dev/stdin", "/dev/fd/0":
		return stdin
	case "/dev/null":
		return ""
	}
	if anyOf(resolved, strings.HasSuffix, ".sql .cql .cypher .redis") {
		return cmp.Or(sh.toRun(resolved), hole)
	}
	return hole
}
