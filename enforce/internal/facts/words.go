package facts

import (
	"path"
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
		split := syntax.Word{Parts: slices.Clone(w.Parts)}
		syntax.SplitBraces(&split)
		sh.braces(nil, split.Parts, func(parts []syntax.WordPart) {
			sh.expand(&b, parts, false)
			b.end()
		})
	}
	return b.fields
}

// text1 expands a word that is never split, such as an assignment's value.
func (sh *shell) text1(w *syntax.Word) string {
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

// lookup returns a variable's value. Of the environment, only what Env tells is known.
func (sh *shell) lookup(name string) string {
	if values := sh.vars[name]; len(values) > 0 {
		if len(values) > 1 {
			sh.guesses++
		}
		return values[0]
	}
	if n, err := strconv.Atoi(name); err == nil && n > 0 && sh.vars[argsVar] != nil {
		if args := strings.Split(sh.lookup(argsVar), elementSep); n <= len(args) || isDynamic(args[len(args)-1]) {
			return args[min(n, len(args))-1]
		}
		return ""
	}
	switch name {
	case "*":
		return sh.lookup(argsVar)
	case "HOME", "USERPROFILE":
		return sh.home
	case "PWD":
		return sh.dir()
	case "USER", "LOGNAME":
		return path.Base(sh.home)
	case "TMPDIR":
		return sh.temp
	case "CLAUDE_PROJECT_DIR":
		return sh.workspace
	case "XDG_CONFIG_HOME":
		return sh.home + "/.config"
	case "XDG_STATE_HOME":
		return sh.home + "/.local/state"
	case "XDG_DATA_HOME":
		return sh.home + "/.local/share"
	case "GATEKEEPER_HOME", "GATEKEEPER_CONFIG":
		return ownSetting(name)
	case "IFS":
		return " "
	}
	return hole
}

func (sh *shell) param(p *syntax.ParamExp) string {
	if p.Param == nil || p.Length || p.Slice != nil || p.Names != 0 || p.Flags != nil || len(p.Modifiers) > 0 {
		sh.inside(p)
		return hole
	}
	value := sh.lookup(p.Param.Value)
	if p.Excl {
		value = sh.lookup(value)
	}
	if p.Index != nil {
		sh.inside(p.Index)
		if index, ok := p.Index.(*syntax.Word); ok {
			elements := strings.Split(value, elementSep)
			if n, err := strconv.Atoi(index.Lit()); err == nil && n >= 0 && n < len(elements) {
				value = elements[n]
			}
		}
	}
	if p.Repl != nil {
		old, with, n := sh.text1(p.Repl.Orig), sh.text1(p.Repl.With), 1
		if p.Repl.All {
			n = -1
		}
		if old == "" || isGlob(old) || isDynamic(old) || !sh.spend(0, strings.Count(value, old)*len(with)) {
			return derived(value)
		}
		return strings.Replace(value, old, with, n)
	}
	if p.Exp == nil {
		return value
	}
	switch op, word := p.Exp.Op.String(), sh.text1(p.Exp.Word); op {
	case ":-", "-", ":=", "=":
		if value == hole && word != "" || value == "" {
			sh.guesses++
			value = word
		}
		if strings.HasSuffix(op, "=") {
			sh.set(p.Param.Value, value)
		}
	case ":?", "?":
	case ":+", "+":
		sh.guesses++
		return word
	case "#", "##", "%", "%%":
		return trimPattern(value, word, op)
	case ",,":
		return strings.ToLower(value)
	default:
		return derived(value)
	}
	return value
}

// trimPattern is ${value#pattern} and its kin.
func trimPattern(value, pattern, op string) string {
	if isDynamic(pattern) || isDynamic(value) || len(value) > 512 || len(pattern) > 64 {
		return derived(value)
	}
	// Here a wildcard matches a slash too.
	flat, pattern := strings.ReplaceAll(value, "/", "\x00"), strings.ReplaceAll(pattern, "/", "\x00")
	for i := 0; i <= len(value); i++ {
		n := i
		if len(op) == 2 {
			n = len(value) - i
		}
		if op[0] == '#' && matchText(pattern, flat[:n]) {
			return value[n:]
		}
		if op[0] == '%' && matchText(pattern, flat[len(flat)-n:]) {
			return value[:len(value)-n]
		}
	}
	return value
}

func (sh *shell) assign(a *syntax.Assign) {
	value := sh.text1(a.Value)
	if a.Index != nil {
		sh.inside(a.Index)
	}
	if a.Array != nil {
		var elements []string
		for _, e := range a.Array.Elems {
			if e.Value != nil {
				elements = append(elements, sh.fields(e.Value)...)
			}
		}
		value = strings.Join(elements, elementSep)
	}
	switch {
	case a.Name == nil:
		sh.export(value)
	case a.Naked:
	case a.Index != nil || a.Append && a.Array != nil:
		sh.set(a.Name.Value, sh.concat(sh.lookup(a.Name.Value), elementSep+value))
	case a.Append:
		sh.set(a.Name.Value, sh.concat(sh.lookup(a.Name.Value), value))
	default:
		sh.export(a.Name.Value + "=" + value)
	}
}

// export takes "NAME=value", and reports whether that is what it got.
func (sh *shell) export(pair string) bool {
	name, value, ok := strings.Cut(pair, "=")
	if !ok || !syntax.ValidName(name) {
		return false
	}
	sh.set(name, value)
	if in(name, "GIT_SSH_COMMAND GIT_EDITOR GIT_SEQUENCE_EDITOR GIT_PAGER GIT_EXTERNAL_DIFF PAGER EDITOR VISUAL PROMPT_COMMAND") && !isDynamic(value) {
		sh.startedBy(name).script(value, "")
	}
	return true
}

func (sh *shell) declare(c *syntax.DeclClause) {
	for _, a := range c.Args {
		from := len(sh.facts.Paths)
		if sh.assign(a); a.Name == nil {
			sh.loadsEnv(from)
		}
	}
}

// loadsEnv marks env files read since an index as loaded, not shown, as in
// export $(cat .env).
func (sh *shell) loadsEnv(from int) {
	for i := from; i < len(sh.facts.Paths); i++ {
		if p := &sh.facts.Paths[i]; p.Credential == "env-file" && p.Access == "read" && in(p.Program, "cat grep egrep sed") {
			read := *p
			read.Zone, read.Credential, read.InWorkspace = "", "", false
			delete(sh.seen, pathKey{read, never}) // so that a later read is listed
			p.Access = "use"
		}
	}
}
