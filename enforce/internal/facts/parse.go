package facts

import (
	"maps"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/rego"
)

// script interprets shell code.
func (sh *shell) script(text, stdin string) (out string) {
	sh.mustRead(text)
	if !sh.spend(1, len(text)) || !sh.enter() {
		return hole
	}
	defer sh.leave()
	stmts, err := parse(text, syntax.LangBash)
	if err != nil {
		if all, zshErr := parse(text, syntax.LangZsh); zshErr == nil || isTooDeep(zshErr) {
			stmts, err = all, zshErr
		}
	}
	out = sh.stmts(stmts, stdin)
	sh.exhausted = sh.exhausted || isTooDeep(err)
	if err != nil {
		rest := text
		if len(stmts) > 0 {
			rest = text[min(int(stmts[len(stmts)-1].End().Offset()), len(text)):]
		}
		sh.unparsed(rest)
	}
	// A function that is only declared may be called later, if the shell lives on.
	for _, name := range slices.Sorted(maps.Keys(sh.funcs)) {
		if f := sh.funcs[name]; sh.depth == 1 && !f.called && f.body != nil {
			sh.sub().callFunction(name, f, []string{hole}, "")
		}
	}
	if sh.depth == 1 {
		sh.printed(out)
	}
	return out
}

// parse returns the statements up to the first error, which a shell would have run.
func parse(text string, lang syntax.LangVariant) (stmts []*syntax.Stmt, err error) {
	for stmt, err := range syntax.NewParser(syntax.Variant(lang)).StmtsSeq(strings.NewReader(strings.ToValidUTF8(text, "?"))) {
		if err != nil {
			return stmts, err
		}
		if stmts = append(stmts, stmt); len(stmts) > maxSteps {
			break // running these exhausts the limit
		}
	}
	return stmts, nil
}

// isTooDeep tells the parser's own limit, which a shell need not share, from a
// mistake in the code. Each stage of a pipeline or a list counts as a level.
func isTooDeep(err error) bool {
	return err != nil && strings.Contains(err.Error(), "nesting is deeper than")
}

// unparsed makes what it can of code that the parser refuses but some shell may take.
func (sh *shell) unparsed(text string) {
	sh.note(rego.Command{Program: shownHole, Dynamic: true})
	for line := range strings.Lines(text) {
		if !sh.spend(1, len(line)) {
			return
		}
		stmts, err := parse(line, syntax.LangBash)
		sh.exhausted = sh.exhausted || isTooDeep(err)
		if err == nil {
			sh.stmts(stmts, "")
			continue
		}
		for piece := range strings.FieldsFuncSeq(line, func(r rune) bool { return strings.ContainsRune(";&(){}`", r) }) {
			if !sh.spend(1, len(piece)) {
				return
			}
			words := strings.Fields(strings.NewReplacer(`"`, "", "'", "").Replace(piece))
			for len(words) > 0 && in(words[0], "if then else elif while until do and or begin") {
				words = words[1:]
			}
			stmts, err := parse(strings.Join(words, " "), syntax.LangBash) // the rest stays unknown
			sh.stmts(stmts, "")
			sh.exhausted = sh.exhausted || isTooDeep(err)
		}
	}
}
