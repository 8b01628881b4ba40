package rules

import (
	"path"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/enforce/internal/facts"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/vocabulary"
)

// MaxOffered bounds the rules that one call can have remembered.
const MaxOffered = 5

const (
	// oneJob programs do much the same whatever their arguments.
	oneJob = "pytest tox nox mypy pyright pylint flake8 black isort tsc eslint prettier jest vitest mocha rspec rubocop phpunit gofmt " +
		"golangci-lint shellcheck ls cat head tail wc nl grep echo pwd which jq"
	// withVerbs programs take a subcommand, and withGroups take two.
	withVerbs = "git go cargo npm pnpm yarn bun deno uv pip pip3 poetry pdm make just gradle mvn dotnet swift mix bundle rake rails " +
		"composer ruff terraform helm kubectl docker podman brew apt systemctl flutter dart zig bazel"
	withGroups = "gh glab aws az gcloud"
	groups     = "run run-script compose mod stash remote submodule worktree config pip tool container image volume network system workspace state"
	// A program that is given code is never offered without it.
	interpreters = "python pypy py ipython node nodejs tsx ts-node ruby perl php lua rscript julia sh bash zsh dash ksh fish pwsh powershell " +
		"osascript psql mysql sqlite redis-cli mongosh ssh su sudo doas xargs env npx bunx uvx ed ex vim bc dc"
)

// Offer returns the narrowest useful rules that, with some sets, would let a call through, or nil if there are none.
// They are as narrow as can be if exact is set, and then leave out idle commands.
func Offer(c *Call, exact bool, sets ...*Set) (offered []string) {
	if c.Server != "" || facts.Kind(c.Tool) == "" {
		offered = offerTool(c, exact)
	} else {
		for _, part := range Cover(c, sets...) {
			if !part.OK && (!exact || !part.Idle) {
				offered = append(offered, offerPart(part.Part, exact, c.Site())...)
			}
		}
	}
	var parsed []*Rule
	var unique []string
	for _, text := range offered {
		if r, err := Parse(text, Allows); err == nil && !slices.Contains(unique, text) {
			parsed, unique = append(parsed, r), append(unique, text)
		}
		if len(unique) > MaxOffered {
			return nil
		}
	}
	coverage := Cover(c, append(slices.Clip(sets), NewSet(parsed))...)
	if exact {
		coverage = coverage.WithoutIdle()
	}
	if coverage.Gap() != nil {
		return nil
	}
	return unique
}

// WithoutIdle counts idle commands as covered. No question is ever about them.
func (c Coverage) WithoutIdle() Coverage {
	c = slices.Clone(c)
	for i := range c {
		c[i].OK = c[i].OK || c[i].Idle
	}
	return c
}

// offerTool offers a tool for one value of the argument that matters most, or else whole.
func offerTool(c *Call, exact bool) []string {
	name := strings.TrimPrefix(c.Server+"/"+c.Tool, "/")
	if strings.ContainsAny(c.Server+c.Tool, `*?[]{}()\@/`) || strings.HasPrefix(name, "mcp__") {
		return nil
	}
	keys, args := "command cmd host hostname", argumentsOf(c.Args)
	if exact {
		keys += " url path file_path sql query"
	}
	for key := range strings.FieldsSeq(keys) {
		if i := slices.IndexFunc(args, func(a argument) bool { return a.key == key }); i >= 0 && (len(c.Facts.Commands) == 0 || isCommandAlone(args, i)) {
			return []string{name + "(" + key + ":" + strings.NewReplacer(`\`, `\\`, "*", `\*`).Replace(args[i].value) + ")"}
		}
	}
	if RunsCommands(c) {
		return nil
	}
	return []string{name}
}

// isCommandAlone reports whether one argument says all that a call runs.
func isCommandAlone(args arguments, i int) bool {
	return among(args[i].key, "command cmd") && strings.Contains(args[i].value, " ") &&
		!slices.ContainsFunc(args, func(a argument) bool { return among(a.key, "args argv arguments stdin input") })
}

// RunsCommands reports whether a call's tool runs commands or code, as far as its name and this call tell.
func RunsCommands(c *Call) bool { return len(c.Facts.Commands) > 0 || vocabulary.RunsCommands(c.Tool) }

func offerPart(p facts.Part, exact bool, site facts.Site) (offered []string) {
	switch {
	case p.Effect == facts.Fetches:
		return []string{"WebFetch(domain:" + p.Host + ")"}
	case p.Forms != nil && (exact || p.Effect != facts.Edits):
		return offerCommand(p, exact)
	}
	for _, f := range p.Files {
		tool, file := "Read", f.Resolved
		if f.Edited {
			tool = "Edit"
		}
		rest, inProject := below(file, site.Project)
		switch pattern := escapePath(rest); {
		case !inProject:
			file = "/" + escapePath(file)
		case f.Tree:
			file = "./" + path.Join(pattern, "**")
		case !exact && f.Guarded == "" && strings.Contains(rest, "/"):
			file = "./" + path.Dir(pattern) + "/**"
		default:
			file = "./" + pattern
		}
		if inProject || !f.Tree { // a folder elsewhere may be the whole disk
			offered = append(offered, tool+"("+file+")")
		}
	}
	return offered
}

func escapePath(file string) string {
	return strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, "{", `\{`).Replace(file)
}

func offerCommand(p facts.Part, exact bool) []string {
	words := p.Forms[0].Words
	n, ok := prefixOf(p)
	switch {
	case !ok:
		return nil
	case n == 0 || exact:
		return []string{"Bash(" + quoted(words) + ")"}
	}
	return []string{"Bash(" + quoted(words[:n]) + ":*)"}
}

// prefixOf returns how many words say what a command does, or 0 if it takes them all.
// It refuses a command whose words do not say, as its code may be on standard input.
func prefixOf(p facts.Part) (n int, ok bool) {
	words := p.Forms[0].Words
	program, next := path.Base(words[0]), append(slices.Clone(words[1:]), "", "")
	if p.Inner != nil && !among(program, "sudo doas su ssh") {
		inner := *p.Inner
		inner.Fed = p.Fed
		if n, ok = prefixOf(inner); n > 0 {
			n += len(words) - len(p.Inner.Forms[len(p.Inner.Forms)-1].Words)
		}
		return n, ok
	}
	switch isInterpreter := among(strings.TrimRight(program, "0123456789."), interpreters); {
	case isInterpreter && (slices.Contains(words, "-") || !slices.ContainsFunc(words[1:], func(word string) bool { return !isFlag(word) })):
		return 0, slices.Contains(words, "--version")
	case len(p.Forms[0].Spelt) > 0:
		return 0, !isInterpreter || !p.Fed
	case isInterpreter && next[0] == "-m" && among(next[1], oneJob+" unittest"):
		return 3, true
	case isInterpreter && !isFlag(next[0]) && among(path.Ext(next[0]), ".py .js .mjs .ts .rb .pl .php"):
		return 2, true
	case isInterpreter:
		return 0, !p.Fed
	case among(program, oneJob) || strings.HasPrefix(words[0], "./") && !isVerb(next[0]):
		return 1, true
	case !isVerb(next[0]) || among(next[0], "exec eval x dlx shell"):
		return 0, true
	case among(program, withGroups) || among(program, withVerbs) && among(next[0], groups):
		if isVerb(next[1]) && !among(next[1], "exec run foreach") {
			return 3, true
		}
	case among(program, withVerbs) || strings.HasPrefix(words[0], "./"):
		return 2, true
	}
	return 0, true
}

func isVerb(word string) bool {
	return word != "" && word[0] != '-' && strings.Trim(word, "abcdefghijklmnopqrstuvwxyz0123456789-_:") == ""
}

func among(word, list string) bool { return slices.Contains(strings.Fields(list), word) }

// quoted writes words as a pattern that matches only them.
func quoted(words []string) string {
	var all []string
	for _, word := range words {
		if word == "" || strings.ContainsAny(word, " \"'\\*$`&|;<>()") {
			word = `"` + strings.NewReplacer(`\`, `\\`, `"`, `\"`, "*", `\*`, "$", `\$`, "`", "\\`").Replace(word) + `"`
		}
		all = append(all, word)
	}
	return strings.Join(all, " ")
}
