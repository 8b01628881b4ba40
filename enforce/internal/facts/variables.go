package facts

import (
	"path"
	"strconv"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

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
	return sh.fromEnvironment(name)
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
		old, with, n := sh.oneWord(p.Repl.Orig), sh.oneWord(p.Repl.With), 1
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
	switch op, word := p.Exp.Op.String(), sh.oneWord(p.Exp.Word); op {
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
	value := sh.oneWord(a.Value)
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
