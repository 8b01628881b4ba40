package facts

import (
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// An expansion is what words become.
type expansion struct {
	words   []string
	globs   []int  // the words that are patterns
	runTime bool   // one has the output of a command
	pipes   bool   // one is a process substitution
	why     string // one is not understood
}

const unknownWord = "a word is known only at run time"

func (r reader) words(list []*syntax.Word, at place) (e expansion) {
	for _, w := range list {
		for _, parts := range alternatives(w) {
			r.word(&e, parts, at)
		}
	}
	return e
}

// alternatives spells out one plain pair of braces, as in src/{a,b}.go.
func alternatives(w *syntax.Word) (all [][]syntax.WordPart) {
	text := w.Lit()
	before, rest, _ := strings.Cut(text, "{")
	choices, after, closed := strings.Cut(rest, "}")
	if !closed || !strings.Contains(choices, ",") || strings.ContainsAny(before+choices+after, `{}\~`) {
		return [][]syntax.WordPart{w.Parts}
	}
	for choice := range strings.SplitSeq(choices, ",") {
		if word := before + choice + after; word != "" {
			all = append(all, []syntax.WordPart{&syntax.Lit{Value: word}})
		}
	}
	return all
}

func (r reader) word(e *expansion, parts []syntax.WordPart, at place) {
	var value, bare strings.Builder // bare has an underscore for each quoted piece
	quoted := func(s string) {
		value.WriteString(s)
		bare.WriteByte('_')
	}
	for i, part := range parts {
		lit, ok := part.(*syntax.Lit)
		if !ok {
			quoted(r.piece(e, part, at, false))
			continue
		}
		text := lit.Value
		if i == 0 && (text == "~" && len(parts) == 1 || strings.HasPrefix(text, "~/")) {
			quoted(r.home)
			text = text[1:]
		}
		for j := 0; j < len(text); j++ {
			if text[j] == '\\' && j+1 < len(text) {
				j++
				quoted(text[j : j+1])
				continue
			}
			value.WriteByte(text[j])
			bare.WriteByte(text[j])
		}
	}
	word, open := value.String(), bare.String()
	if !r.spend(1, len(word)) || expandsFurther(open) {
		e.why = unknownWord
	}
	if strings.ContainsAny(open, "*?") {
		e.globs = append(e.globs, len(e.words))
		if wildcards(open) != wildcards(word) || strings.ContainsAny(word, `[\`) || strings.Contains(word, "**") {
			e.why = unknownWord
		}
	}
	e.words = append(e.words, word)
}

func wildcards(s string) int { return strings.Count(s, "*") + strings.Count(s, "?") }

// expandsFurther reports whether bash or zsh would make more of a word's unquoted text than its * and ?.
func expandsFurther(open string) bool {
	_, braced, _ := strings.Cut(open, "{")
	return strings.Contains(braced, "}") && (strings.Contains(braced, ",") || strings.Contains(braced, "..")) ||
		strings.Contains(open, "[") && open != "[" || strings.ContainsAny(open, "\\\n") ||
		strings.Contains(strings.TrimSuffix(open, "$"), "$") ||
		strings.HasPrefix(open, "~") || anyOf(open, strings.Contains, "=~ :~") ||
		strings.HasPrefix(open, "=") && strings.Trim(open, "=") != ""
}

// piece returns the text of a part of a word, other than an unquoted literal.
func (r reader) piece(e *expansion, part syntax.WordPart, at place, quoted bool) string {
	value, known := "", false
	switch p := part.(type) {
	case *syntax.Lit:
		return unbackslash(p.Value, true)
	case *syntax.SglQuoted:
		if !p.Dollar {
			return p.Value
		}
		value = strings.NewReplacer(`\n`, "\n", `\t`, "\t").Replace(p.Value)
		known, quoted = !strings.Contains(value, `\`), true
	case *syntax.DblQuoted:
		var b strings.Builder
		for _, inner := range p.Parts {
			if lit, ok := inner.(*syntax.Lit); ok && b.Len() > 0 && strings.HasPrefix(lit.Value, "[") {
				e.why = unknownWord // zsh takes it for an index
			}
			b.WriteString(r.piece(e, inner, at, true))
		}
		value, known, quoted = b.String(), !p.Dollar && !strings.Contains(r.text(p), "$\\\n"), true
	case *syntax.ParamExp:
		value, known = r.variable(e, p, at)
	case *syntax.CmdSubst:
		value, known = r.substitution(e, p, at)
	case *syntax.ProcSubst:
		at.piped, e.pipes = true, true
		r.list(p.Stmts, []place{at})
		value, known = "/dev/fd/63", p.Op == syntax.CmdIn
	}
	if !known || !quoted && (value == "" || strings.ContainsAny(value, " \t\n*?[(\\")) {
		e.why = unknownWord
	}
	return value
}

func (r reader) variable(e *expansion, p *syntax.ParamExp, at place) (value string, known bool) {
	if p.Param == nil {
		return "", false
	}
	name, typed := p.Param.Value, r.text(p)
	// In zsh, a colon after it starts a modifier.
	if typed != "${"+name+"}" && (typed != "$"+name || strings.HasPrefix(r.source[p.End().Offset():], ":")) {
		return "", false
	}
	switch name {
	case "HOME":
		return r.home, true
	case "PWD":
		return at.dir, true
	case "?":
		e.runTime = true
		return hole, true
	}
	value, known = at.vars[name]
	return value, known
}

// substitution adds the parts of a $(...), and returns its output. That is known
// for pwd, and for cat with a here-document, which is how agents write long messages.
func (r reader) substitution(e *expansion, p *syntax.CmdSubst, at place) (value string, known bool) {
	if p.TempFile || p.ReplyVar || p.Backquotes && strings.ContainsAny(r.text(p), `\'"#`) {
		return "", false
	}
	at.piped = true
	first := len(r.parts)
	r.list(p.Stmts, []place{at})
	if len(p.Stmts) == 1 && p.Stmts[0].Cmd != nil && len(r.parts) == first+1 && r.parts[first].Effect == Reads {
		switch name, redirs := r.text(p.Stmts[0].Cmd), p.Stmts[0].Redirs; {
		case name == "pwd" && len(redirs) == 0 && !p.Stmts[0].Background:
			return at.dir, true
		case name == "cat" && len(redirs) == 1 && redirs[0].Op == syntax.Hdoc && redirs[0].N == nil && redirs[0].Word.Lit() == "":
			r.parts[first].Free = true
			value, known = r.document(redirs[0], at)
			return strings.TrimRight(value, "\n"), known
		}
	}
	e.runTime = true
	return hole, true
}

// matched returns the words with each pattern replaced by its matches. It
// refuses a pattern that could become a flag, or lead to a folder above.
func (r reader) matched(e expansion, at place) (words []string, known bool) {
	for i, word := range e.words {
		if !slices.Contains(e.globs, i) {
			words = append(words, word)
			continue
		}
		mayBeParent := func(name string) bool { return isGlob(name) && name[0] == '.' }
		if strings.ContainsAny(word[:1], "*?-") || slices.ContainsFunc(segments(word), mayBeParent) || isGlob(at.dir) {
			return nil, false
		}
		found, complete := r.glob(absolute(at.dir, word))
		found = slices.DeleteFunc(found, func(p string) bool { return !r.exists(r.resolve(p, false)) })
		if !complete || len(found) > maxGlobMatches {
			return nil, false
		}
		if len(found) == 0 {
			found = []string{word}
		}
		slices.Sort(found)
		words = append(words, found...)
	}
	return words, true
}
