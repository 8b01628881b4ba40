// Package toolglob matches tools by globs on TOOL or SERVER/TOOL, which may also
// be spelt mcp__SERVER__TOOL or mcp__SERVER. How closely depends on what a match
// does: [Glob.Permits] lets a call through, [Glob.Covers] holds one back, and
// [Finds] searches records.
package toolglob

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

const (
	readOnly  = "@read-only"
	mcpPrefix = "mcp__"
)

// A Glob matches tools.
type Glob struct {
	Text         string // as it was written
	Server, Tool string // Server is empty for any, and for none
}

// Parse reads an entry of a list. The error says how to write it instead.
func Parse(text string) (Glob, error) {
	g := Glob{Text: text, Tool: text}
	if server, tool, qualified := strings.Cut(text, "/"); qualified {
		g.Server, g.Tool = server, unslash(tool)
	} else if name, hooked := strings.CutPrefix(text, mcpPrefix); hooked && strings.Contains(name, "__") {
		g.Server, g.Tool, _ = strings.Cut(name, "__")
	} else if hooked && name != "" {
		g.Server, g.Tool = name, "*" // as in Claude Code's own permissions
	}
	// What would match nothing must not pass for a rule that holds.
	switch {
	case strings.HasSuffix(text, ")") && !strings.HasSuffix(text, `\)`):
		return g, fmt.Errorf("%q looks at arguments, which only allow, deny, ask and approval.skip do, as TOOL(PATTERN); here, name the tool alone", text)
	case strings.IndexAny(g.Tool, "^!") == 0 || g.Tool == ".*" || strings.HasSuffix(g.Tool, "_.*"):
		return g, fmt.Errorf("%q is not a glob: write * for any text, as in delete_*, and no ^ or ! before it", text)
	case strings.EqualFold(g.Tool, readOnly):
		g.Tool = readOnly
	case strings.HasPrefix(g.Tool, "@") && !strings.ContainsAny(g.Tool, "*\x1f"):
		return g, fmt.Errorf("%q is no class of tools; there are %q and, for allow and approval.skip, %q", text, readOnly, readOnly+"-commands")
	case g.Tool == "" || strings.TrimSpace(text) != text || !doublestar.ValidatePattern(g.Tool) || !doublestar.ValidatePattern(g.Server):
		return g, fmt.Errorf("%q is not a valid glob on TOOL or SERVER/TOOL", text)
	}
	return g, nil
}

// Split cuts TOOL(PATTERN) in two. For any other entry, tool is what precedes a (, if it has one.
func Split(text string) (tool, pattern string, found bool) {
	tool, pattern, opened := strings.Cut(text, "(")
	pattern, closed := strings.CutSuffix(pattern, ")")
	escapes := len(pattern) - len(strings.TrimRight(pattern, `\`))
	return tool, pattern, opened && closed && escapes%2 == 0
}

// Permits matches exactly, for lists that let calls through.
func (g Glob) Permits(server, tool string, onlyReads bool) bool {
	if g.Server != "" && (server == "" || !Match(g.Server, server)) {
		return false
	}
	if g.Tool == readOnly {
		return onlyReads
	}
	return Match(g.Tool, tool)
}

// Covers matches generously, for lists that hold calls back: a server may take
// a name in another case or with spaces around it.
func (g Glob) Covers(server, tool string, onlyReads bool) bool {
	fold := func(s string) string { return strings.ToLower(strings.ToUpper(strings.TrimSpace(s))) }
	if g.Tool == readOnly {
		return g.Permits(server, tool, onlyReads)
	}
	tool = fold(tool)
	return Glob{Server: fold(g.Server), Tool: fold(g.Tool)}.Permits(fold(server), tool, false) ||
		g.Server != "" && Match(fold(g.Text), tool)
}

// A List is globs of which any may match.
type List []Glob

// Permits reports whether any glob permits a tool.
func (list List) Permits(server, tool string, onlyReads bool) bool {
	return slices.ContainsFunc(list, func(g Glob) bool { return g.Permits(server, tool, onlyReads) })
}

// Covering returns the first glob that covers a tool.
func (list List) Covering(server, tool string, onlyReads bool) (Glob, bool) {
	for _, g := range list {
		if g.Covers(server, tool, onlyReads) {
			return g, true
		}
	}
	return Glob{}, false
}

// UsesReadOnly reports whether any glob depends on what a tool says of itself.
func (list List) UsesReadOnly() bool {
	return slices.ContainsFunc(list, func(g Glob) bool { return g.Tool == readOnly })
}

// Finds reports whether a recorded name, TOOL or SERVER/TOOL, is what a search for
// pattern means. Any text is a pattern here, and one that is no glob finds only itself.
func Finds(pattern, name string) bool {
	if findsPlainly(pattern, name) {
		return true
	}
	rest, hooked := strings.CutPrefix(strings.ToLower(pattern), mcpPrefix)
	server, tool, qualified := strings.Cut(name, "/")
	if !hooked || !qualified {
		return false
	}
	// A server's name may hold __ itself, so the name is respelt, and not the pattern.
	return strings.Contains(rest, "__") && findsPlainly(rest, server+"__"+tool) || MatchFold(rest, server)
}

func findsPlainly(pattern, name string) bool {
	_, tool, _ := strings.Cut(name, "/")
	return MatchFold(pattern, name) || tool != "" && MatchFold(pattern, tool)
}

// Match matches one name exactly. A slash is a character like any other.
func Match(pattern, name string) bool { return match(unslash(pattern), unslash(name)) }

// MatchFold matches one name in any letter case. A * stops at a slash, and ** does not.
func MatchFold(pattern, name string) bool {
	return match(strings.ToLower(pattern), strings.ToLower(name))
}

func match(pattern, name string) bool {
	return pattern == name || doublestar.MatchUnvalidated(pattern, name)
}

// unslash lets * match the slashes that some tools have in their names.
func unslash(s string) string { return strings.ReplaceAll(s, "/", "\x1f") }
