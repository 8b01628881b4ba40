package facts

import (
	"slices"
	"strings"

	"mvdan.cc/sh/v3/syntax"

	"github.com/gatekeeper/gatekeeper/rego"
)

// While risks are looked for, a secret is a hole with a mark after it, which travels through
// variables and pipes. It is a risk only if it arrives on the call's output, in a file or in
// a request. So TOKEN=$(gh auth token) passes. Marks are characters for private use.
const (
	firstMark = 0xF0000
	maxMarks  = 0xFFFD
)

// unknowns is what a mark stands for.
type unknowns struct {
	variable string    // its name, if it is one of the environment
	secret   rego.Risk // Loses names the secret; empty if it is none
	unread   bool      // it is the text of a file that could not be read
}

func isMark(r rune) bool { return r >= firstMark && r < firstMark+maxMarks }

func (x *extractor) mark(u unknowns) string {
	l := x.lookout
	if len(l.marks) == maxMarks {
		x.exhausted = true
		return hole
	}
	l.marks = append(l.marks, u)
	return hole + string(rune(firstMark+len(l.marks)-1))
}

// marked returns what the marks in a text stand for.
func (x *extractor) marked(text string) (found []unknowns) {
	if x.lookout == nil || len(x.lookout.marks) == 0 {
		return nil
	}
	for _, r := range text {
		if i := int(r - firstMark); isMark(r) && i < len(x.lookout.marks) {
			found = append(found, x.lookout.marks[i])
		}
	}
	return found
}

func marksOf(text string) string {
	var b strings.Builder
	for _, r := range text {
		if isMark(r) {
			b.WriteString(hole + string(r))
		}
	}
	return b.String()
}

func withoutMarks(text string) string {
	return strings.Map(func(r rune) rune {
		if isMark(r) {
			return -1
		}
		return r
	}, text)
}

// withNames returns a text, followed by the names of the marked variables in it.
func (x *extractor) withNames(text string) string {
	for _, u := range x.marked(text) {
		text += "_" + u.variable
	}
	return text
}

func (c *call) secret(what, safer string) string {
	if c.remote != nil && in(c.program, "env printenv") && slices.ContainsFunc(c.lookout.running, (*call).startsContainer) {
		return hole // an image's own environment
	}
	return c.mark(unknowns{secret: rego.Risk{Kind: "credentials", Program: c.program, Via: c.via, Loses: what, Safer: safer}})
}

// fromEnvironment returns the value of a variable that the call has not set.
func (sh *shell) fromEnvironment(name string) string {
	switch {
	case sh.lookout == nil:
	case isSecretName(name):
		return sh.mark(unknowns{variable: name, secret: rego.Risk{
			Kind: "credentials", Program: "the shell", Via: sh.via,
			Loses: "the value of $" + name, Safer: `test -n "$` + name + `" says whether it is set`,
		}})
	case hasWord(name, testWords+" "+liveWords):
		return sh.mark(unknowns{variable: name})
	}
	return hole
}

func isSecretName(name string) bool {
	words := wordsOf(name)
	if name != strings.ToUpper(name) || len(words) == 0 || slices.Contains(words, "public") {
		return false
	}
	last := words[len(words)-1]
	return anyOf(last, strings.HasSuffix, "token secret password passwd apikey") || in(last, "pass passphrase pat dsn") ||
		len(words) > 1 && in(last, "key pwd") && !hasWord(name, "cache sort primary partition") || name == "SECRET_KEY_BASE" ||
		in(last, "url uri string") && hasWord(name, "database db postgres mysql mongo mongodb connection")
}

// declared returns the output of export or declare, which list the environment if they name nothing.
func (sh *shell) declared(c *syntax.DeclClause) (out string) {
	lists := func(a *syntax.Assign) bool { return a.Name == nil && a.Value != nil && in(a.Value.Lit(), "-p -x -px") }
	if sh.lookout == nil || c.Variant.Value == "local" || len(c.Args) > 0 && !lists(c.Args[0]) {
		return ""
	}
	if !slices.ContainsFunc(c.Args, func(a *syntax.Assign) bool { return !lists(a) }) {
		return (&call{shell: sh, program: c.Variant.Value}).weighAs("printenv", nil).out
	}
	for _, a := range c.Args {
		if a.Name != nil && c.Args[0].Value.Lit() == "-p" {
			out += sh.fromEnvironment(a.Name.Value)
		}
	}
	return out
}

// printed notes the secrets in what the agent will see.
func (x *extractor) printed(text string) { x.leaked("print", text) }

func (x *extractor) leaked(how, text string) {
	for _, u := range x.marked(text) {
		if r := u.secret; r.Loses != "" {
			r.Loses = how + " " + r.Loses
			x.noteRisk(r)
		}
	}
}

// saved notes the secrets that go from a tool's store into a file. To write a variable into settings is ordinary work.
func (x *extractor) saved(file, text string) {
	for _, u := range x.marked(text) {
		if r := u.secret; r.Loses != "" && (u.variable == "" || file == "/dev/stderr" || file == "/dev/tty") {
			r.Loses = "write out " + r.Loses
			x.noteRisk(r)
		}
	}
}
