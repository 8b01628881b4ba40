package facts

import (
	"slices"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// maxSequence is the longest {1..N} that is spelt out. A longer one is a hole.
const maxSequence = 16

// fields expands words into arguments. Globs stay as they are, for shell.path.
func (sh *shell) fields(words ...*syntax.Word) []string {
	var b fieldBuilder
	for _, w := range words {
		braces := openBraces(w)
		if braces == 0 && sh.spend(1+len(w.Parts)/16, 0) {
			sh.expand(&b, w.Parts, false)
			b.end()
			continue
		}
		sh.exhausted = sh.exhausted || braces > maxNesting // SplitBraces would leave the innermost as text
		split := syntax.Word{Parts: slices.Clone(w.Parts)}
		syntax.SplitBraces(&split)
		sh.braces(nil, split.Parts, func(parts []syntax.WordPart) {
			sh.expand(&b, parts, false)
			b.end()
		})
	}
	return b.fields
}

func openBraces(w *syntax.Word) (n int) {
	for _, part := range w.Parts {
		if lit, ok := part.(*syntax.Lit); ok {
			n += strings.Count(lit.Value, "{")
		}
	}
	return n
}

// oneWord expands a word that is never split, such as an assignment's value.
func (sh *shell) oneWord(w *syntax.Word) string {
	if w == nil {
		return ""
	}
	b := fieldBuilder{whole: true}
	sh.expand(&b, w.Parts, false)
	return b.current.String()
}

func (sh *shell) heredoc(r *syntax.Redirect) string {
	if r.Hdoc == nil {
		return ""
	}
	if marker := r.Word.Lit(); marker == "" || strings.Contains(marker, `\`) {
		return r.Hdoc.Lit() // a quoted marker turns expansion off
	}
	b := fieldBuilder{whole: true}
	sh.expand(&b, r.Hdoc.Parts, true)
	return b.current.String()
}

type fieldBuilder struct {
	fields  []string
	current strings.Builder
	started bool
	whole   bool // make one field of everything
}

func (b *fieldBuilder) add(s string) {
	b.current.WriteString(s)
	b.started = true
}

func (b *fieldBuilder) end() {
	if b.started {
		b.fields = append(b.fields, b.current.String())
	}
	b.current.Reset()
	b.started = false
}

// addValue adds the result of an expansion, which is split unless it is quoted.
func (b *fieldBuilder) addValue(s string, quoted bool) {
	if b.whole {
		b.add(strings.ReplaceAll(s, elementSep, " "))
		return
	}
	for _, r := range s {
		switch {
		case string(r) == elementSep, !quoted && (r == ' ' || r == '\t' || r == '\n'):
			b.end()
		default:
			b.current.WriteRune(r)
			b.started = true
		}
	}
}

func (sh *shell) braces(done, rest []syntax.WordPart, yield func([]syntax.WordPart)) {
	i := slices.IndexFunc(rest, func(p syntax.WordPart) bool { _, ok := p.(*syntax.BraceExp); return ok })
	if !sh.spend(1+(len(done)+len(rest))/16, 0) {
		return
	}
	if i < 0 {
		yield(slices.Concat(done, rest))
		return
	}
	brace := rest[i].(*syntax.BraceExp)
	choices := brace.Elems
	if brace.Sequence {
		choices = sequence(brace.Elems[0].Lit(), brace.Elems[1].Lit())
	}
	for _, choice := range choices {
		sh.braces(slices.Concat(done, rest[:i]), slices.Concat(choice.Parts, rest[i+1:]), yield)
	}
}

func sequence(from, to string) (words []*syntax.Word) {
	add := func(s string) { words = append(words, &syntax.Word{Parts: []syntax.WordPart{&syntax.Lit{Value: s}}}) }
	a, errA := strconv.ParseInt(from, 10, 32)
	b, errB := strconv.ParseInt(to, 10, 32)
	switch {
	case errA != nil && len(from) == 1 && len(to) == 1:
		for c := int(min(from[0], to[0])); c <= int(max(from[0], to[0])); c++ {
			add(string(rune(c)))
		}
	case errA != nil || errB != nil || max(a, b)-min(a, b) >= maxSequence:
		add(hole)
	default:
		for n := min(a, b); n <= max(a, b); n++ {
			add(strconv.FormatInt(n, 10))
		}
	}
	return words
}

func (sh *shell) expand(b *fieldBuilder, parts []syntax.WordPart, quoted bool) {
	for i, part := range parts {
		value := hole
		switch p := part.(type) {
		case *syntax.Lit:
			text := p.Value
			if !quoted && !b.started && (len(parts) == i+1 || strings.Contains(text, "/") || isLit(parts[i+1])) {
				var home string
				home, text = sh.tilde(text)
				b.add(home)
			}
			b.add(unbackslash(text, quoted))
			b.started = b.current.Len() > 0 || quoted
			continue
		case *syntax.SglQuoted:
			if value = p.Value; p.Dollar {
				value = unescapeC(value)
			}
			b.add(value)
			continue
		case *syntax.DblQuoted:
			if len(p.Parts) == 0 {
				b.add("")
			}
			sh.expand(b, p.Parts, true)
			continue
		case *syntax.ParamExp:
			value = sh.param(p)
			b.started = b.started || quoted && (p.Param == nil || p.Param.Value != argsVar)
		case *syntax.CmdSubst:
			value = strings.TrimRight(sh.sub().stmts(p.Stmts, sh.stdin), "\n")
		case *syntax.ProcSubst:
			out := sh.sub().stmts(p.Stmts, sh.stdin)
			value = "/dev/fd/" + strconv.Itoa(63+len(sh.written))
			sh.written[value] = out
		case *syntax.ExtGlob:
			value = "*"
		default:
			sh.inside(part)
		}
		if sh.spend(0, len(value)) {
			b.addValue(value, quoted)
		}
	}
}

func isLit(p syntax.WordPart) bool { _, ok := p.(*syntax.Lit); return ok }

// tilde expands the start of a word, or what follows "name=" as in dd's of=~/x.
func (sh *shell) tilde(text string) (expanded, rest string) {
	name, value, assigns := strings.Cut(text, "=")
	if assigns && syntax.ValidName(name) {
		expanded, text = name+"=", value
	}
	first, _, _ := strings.Cut(text, "/")
	switch first {
	case "~":
		return expanded + sh.lookup("HOME"), text[1:]
	case "~+":
		return expanded + sh.dir(), text[2:]
	case "~-":
		return expanded + sh.lookup("OLDPWD"), text[2:]
	}
	if home := sh.expandHome(first); home != first {
		return expanded + home, text[len(first):]
	}
	return expanded, text
}

func unbackslash(s string, quoted bool) string {
	if !strings.Contains(s, `\`) || !quoted && hasDrive(s) {
		return s
	}
	var b strings.Builder
	for i := 0; i < len(s); i++ {
		if s[i] == '\\' && i+1 < len(s) && (!quoted || strings.IndexByte("$`\"\\\n", s[i+1]) >= 0) {
			if i++; s[i] == '\n' {
				continue
			}
		}
		b.WriteByte(s[i])
	}
	return b.String()
}

// unescapeC decodes the escapes of $'...', printf and most languages' strings.
func unescapeC(s string) string {
	var b strings.Builder
	for {
		before, rest, ok := strings.Cut(s, `\`)
		if b.WriteString(before); !ok || rest == "" {
			return b.String()
		}
		digits, base, most := rest[1:], 16, 0
		switch c := rest[0]; {
		case c == 'x':
			most = 2
		case c == 'u':
			most = 4
		case c == 'U':
			most = 8
		case c-'0' < 8:
			digits, base, most = rest, 8, 3
		}
		n, code := 0, uint64(0)
		for ; n < min(most, len(digits)); n++ {
			digit, err := strconv.ParseUint(digits[n:n+1], base, 8)
			if err != nil {
				break
			}
			code = code*uint64(base) + digit
		}
		if i := strings.IndexByte(`ntr\'"`, rest[0]); i >= 0 {
			b.WriteByte("\n\t\r\\'\""[i])
			s = rest[1:]
		} else if n > 0 {
			b.WriteRune(rune(code))
			s = digits[n:]
		} else {
			b.WriteByte('\\')
			s = rest
		}
	}
}
