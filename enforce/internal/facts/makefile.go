package facts

import (
	"cmp"
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"
)

// A makefile is the plain part of one: variables, and rules with their recipes.
// Both sides of a conditional count. Includes, functions and pattern rules are not followed.
type makefile struct {
	variables map[string]string
	needs     map[string][]string
	recipes   map[string][]string
	first     string // the default goal
	done      map[string]bool
}

// make interprets the recipes of the goals. A goal that cannot be found goes by its name.
func (c *call) make() (out string) {
	child := c.startedBy(c.program)
	for _, dir := range c.options.values("-C --directory") {
		child.chdir(dir)
	}
	text := ""
	for _, name := range []string{c.options.value("-f --file --makefile"), "GNUmakefile", "makefile", "Makefile"} {
		if text == "" && name != "" && c.remote == nil {
			text = child.onDisk(c.resolve(absolute(child.dir(), name), true))
		}
	}
	m := parseMakefile(text)
	var goals []string
	for _, operand := range c.options.operands {
		if name, value, assigns := strings.Cut(operand, "="); assigns {
			m.variables[name] = value
		} else {
			goals = append(goals, operand)
		}
	}
	if len(goals) == 0 {
		goals = []string{m.first}
	}
	for _, goal := range goals {
		key := child.dir() + " make " + goal
		if _, found := m.needs[goal]; !found {
			c.weighAs("any/task", []string{goal})
		} else if !slices.Contains(c.sourcing, key) {
			child.sourcing = append(slices.Clip(c.sourcing), key)
			out = c.concat(out, m.build(child, goal))
		}
	}
	return out
}

func parseMakefile(text string) *makefile {
	m := &makefile{variables: map[string]string{"MAKE": "make", "RM": "rm -f"}, needs: map[string][]string{}, recipes: map[string][]string{}, done: map[string]bool{}}
	var targets []string
	for line := range strings.Lines(strings.ReplaceAll(text, "\\\n", " ")) {
		recipe, isRecipe := strings.CutPrefix(line, "\t")
		if !isRecipe {
			line, _, _ = strings.Cut(line, "#")
			i := strings.IndexAny(line, ":=")
			if i < 0 {
				continue
			}
			if line[i] == '=' || strings.HasPrefix(strings.TrimLeft(line[i:], ":"), "=") {
				m.assign(line)
				continue
			}
			var needs string
			needs, recipe, _ = strings.Cut(strings.TrimLeft(line[i:], ":"), ";")
			targets = strings.Fields(line[:i])
			m.addRule(targets, strings.Fields(needs))
		}
		for _, target := range targets {
			m.recipes[target] = append(m.recipes[target], strings.TrimLeft(recipe, "@-+ \t"))
		}
	}
	return m
}

func (m *makefile) assign(line string) {
	left, value, _ := strings.Cut(line, "=")
	name := strings.TrimSpace(strings.TrimPrefix(strings.TrimRight(left, ":?+!"), "export "))
	if strings.HasSuffix(left, "+") {
		value = m.variables[name] + " " + value
	}
	m.variables[name] = strings.TrimSpace(value)
}

func (m *makefile) addRule(targets, needs []string) {
	for _, target := range targets {
		m.needs[target] = append(m.needs[target], needs...)
		if m.first == "" && target[0] != '.' {
			m.first = target
		}
	}
}

func (m *makefile) build(sh *shell, target string) (out string) {
	if m.done[target] || !sh.spend(1, 0) {
		return ""
	}
	m.done[target] = true
	for need := range strings.FieldsSeq(m.expand(sh, strings.Join(m.needs[target], " "), 0)) {
		out = sh.concat(out, m.build(sh, need))
	}
	m.variables["@"] = target
	for _, line := range m.recipes[target] {
		out = sh.concat(out, sh.sub().script(strings.TrimLeft(m.expand(sh, line, 0), "@-+"), ""))
	}
	return out
}

// expand replaces make's variables. One that the file does not set is left to the shell.
func (m *makefile) expand(sh *shell, text string, depth int) string {
	var b strings.Builder
	for sh.spend(0, len(text)) {
		before, rest, _ := strings.Cut(text, "$")
		b.WriteString(before)
		if rest == "" {
			break
		}
		var name string
		name, text = cutReference(rest)
		value, known := m.variables[name]
		switch {
		case name == "$":
			b.WriteString("$")
		case known && depth < maxHandOvers:
			b.WriteString(m.expand(sh, value, depth+1))
		case name == "CURDIR":
			b.WriteString(sh.dir())
		case syntax.ValidName(name):
			b.WriteString("${" + name + "}")
		default:
			b.WriteString(hole)
		}
	}
	return b.String()
}

// cutReference splits what follows a dollar sign into the variable's name and the rest.
func cutReference(text string) (name, rest string) {
	if text[0] != '(' && text[0] != '{' {
		return text[:1], text[1:]
	}
	open := 0
	for i, r := range text {
		switch r {
		case '(', '{':
			open++
		case ')', '}':
			open--
		}
		if open == 0 {
			return cmp.Or(text[1:i], " "), text[i+1:]
		}
	}
	return " ", ""
}
