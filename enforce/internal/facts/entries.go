package facts

import (
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
)

// maxHandOvers bounds a chain of "as" steps, which could be a circle.
const maxHandOvers = 8

// entryOf returns what is known of a program, or nil. A broken entry makes the call unreadable.
func (x *extractor) entryOf(program string) *commands.Program {
	entry, err := x.catalog.Find(program)
	if err != nil {
		x.exhausted = true
	}
	return entry
}

// takesText reports whether a program takes no files or code, so that nothing in its arguments matters.
func (x *extractor) takesText(program string) bool {
	entry := x.entryOf(program)
	return entry != nil && entry.Text
}

// as interprets the call by another entry, with other arguments.
func (c *call) as(name string, args []string) string {
	next := *c
	next.entry, next.args = c.entryOf(name), args
	next.handOvers++
	if next.entry == nil || next.handOvers > maxHandOvers {
		c.exhausted = true
		return hole
	}
	return next.follow()
}

// follow takes the steps of the call's entry, and returns the program's output.
func (c *call) follow() string {
	c.options = scanOptions(c.args, c.valued(), c.entry.FlagsFirst)
	out, explained := hole, false
	for _, block := range c.entry.Blocks {
		if !c.holds(block.If) {
			continue
		}
		for _, step := range block.Steps {
			out = c.take(step, out)
			explained = explained || step.Verb != "effect"
		}
		if block.Last {
			break
		}
	}
	// An entry that says nothing of these arguments must not hide them.
	if !explained {
		return c.unknown(c.args)
	}
	return out
}

// valued returns the flags that take a value.
func (c *call) valued() string {
	valued := c.entry.Values
	for _, setting := range []string{"inline", "data"} {
		if flags := c.entry.With[setting]; flags != "" {
			valued += " " + flags
		}
	}
	return valued
}

func (c *call) holds(condition commands.Condition) bool {
	fails := func(t commands.Test) bool { return c.passes(t) == t.Not }
	allPass := func(tests []commands.Test) bool { return !slices.ContainsFunc(tests, fails) }
	return condition == nil || slices.ContainsFunc(condition, allPass)
}

func (c *call) passes(t commands.Test) bool {
	switch t.Kind {
	case "flag":
		return c.options.has(t.Flags) || t.Flags == "" && len(c.options.flags) > 0
	case "verb":
		leading := c.options.operands[:min(len(t.Patterns), len(c.options.operands))]
		return slices.EqualFunc(t.Patterns, leading, func(p commands.Pattern, word string) bool { return p.Matches(strings.ToLower(word)) })
	case "says":
		return c.says(t.Patterns)
	case "live":
		return c.isLive()
	case "own":
		return c.own
	case "remote":
		return c.remote != nil
	case "is":
		return slices.ContainsFunc(c.pick(t.Word), t.Patterns[0].Matches)
	case "equals":
		words := c.pick(t.Word)
		return len(words) > 0 && slices.Equal(words, c.pick(t.Other))
	}
	// A flag that is left without its value has given none.
	return slices.ContainsFunc(c.pick(t.Word), func(word string) bool { return word != "" || t.Word.Source != commands.FlagValues })
}

// pick returns the words that a word of an entry stands for.
func (c *call) pick(w commands.Word) []string {
	switch w.Source {
	case commands.Operands:
		return w.Pick(c.options.operands)
	case commands.Args:
		return w.Pick(c.args)
	case commands.FlagValues:
		return w.Pick(c.options.values(w.Text))
	case commands.Before:
		before, _ := cutAt(c.args, w.Text)
		return before
	case commands.After:
		_, after := cutAt(c.args, w.Text)
		return after
	case commands.Stdin:
		return []string{c.stdin}
	case commands.ProgramName:
		return []string{c.program}
	}
	if rest, ok := strings.CutPrefix(w.Text, "~/"); ok {
		return []string{join(c.home, rest)}
	}
	return []string{w.Text}
}

// cutAt returns the words around the first that is one of the separators.
func cutAt(words []string, separators string) (before, after []string) {
	i := slices.IndexFunc(words, func(word string) bool { return in(word, separators) })
	if i < 0 {
		return words, nil
	}
	return words[:i], words[i+1:]
}

// subjects returns the words that a step acts on.
func (c *call) subjects(step commands.Step) (words []string) {
	for _, w := range step.Words {
		words = append(words, c.pick(w)...)
	}
	return slices.DeleteFunc(words, func(word string) bool { return step.IfPath && !looksLikePath(word) || step.Except.Matches(word) })
}

// take takes one step. It returns the program's output, given what that was so far.
func (c *call) take(step commands.Step, out string) string {
	words := c.subjects(step)
	switch step.Verb {
	case "effect":
		c.effect(step.Name)
	case "output":
		return c.output(step.Name)
	case "print":
		return c.input(words, reading().deep(step.Recursively))
	case "filter":
		return passedOn(c.input(words, reading().deep(step.Recursively)))
	case "convert":
		return derived(c.input(words, reading().deep(step.Recursively)))
	case "run":
		return c.start(words)
	case "wrap":
		return c.wrap(words)
	case "shell":
		return c.shellStep(words, step.Separately)
	case "code":
		return c.code(strings.Join(words, "\n"))
	case "guess":
		if len(step.Words) == 0 {
			words = c.args
		}
		return c.unknown(words)
	case "as":
		return c.as(step.Name, words)
	case "routine":
		return routine(step.Name)(c)
	default:
		c.fileStep(step, words)
	}
	return out
}

func (c *call) fileStep(step commands.Step, words []string) {
	a := actionNamed(step.Verb).deep(step.Recursively)
	if slices.ContainsFunc(step.Words, func(w commands.Word) bool { return w.Many }) {
		c.files(words, a) // in a list, "-" is a standard stream
		return
	}
	for _, word := range words {
		c.file(word, a)
	}
}

func (c *call) shellStep(words []string, separately bool) (out string) {
	if !separately {
		return c.shellCode(strings.Join(words, " "), nil)
	}
	for _, text := range words {
		out = c.shellCode(text, nil)
	}
	return out
}

func (c *call) output(kind string) string {
	switch kind {
	case "nothing":
		return ""
	case "download":
		return downloaded
	case "from-stdin":
		return derived(c.stdin)
	}
	return hole
}

func actionNamed(verb string) action {
	switch verb {
	case "read":
		return reading()
	case "list":
		return listing()
	case "use":
		return using()
	case "create":
		return creating()
	case "edit":
		return editing()
	case "overwrite":
		return overwriting()
	case "erase":
		return erasing()
	case "delete":
		return deleting()
	}
	return touching()
}
