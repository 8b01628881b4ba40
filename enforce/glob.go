package enforce

import (
	"fmt"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

const readOnly = "@read-only"

// A glob matches tools.
type glob struct {
	text         string
	server, tool string // server is empty for any, and for none
}

// unslash lets * match the slashes that some tools have in their names.
func unslash(s string) string { return strings.ReplaceAll(s, "/", "\x1f") }

func parseGlob(text string) (glob, error) {
	g := glob{text: text, tool: text}
	if server, tool, qualified := strings.Cut(text, "/"); qualified {
		g.server, g.tool = server, unslash(tool)
	} else if name, hooked := strings.CutPrefix(text, "mcp__"); hooked && strings.Contains(name, "__") {
		g.server, g.tool, _ = strings.Cut(name, "__")
	} else if hooked && name != "" {
		g.server, g.tool = name, "*" // as in Claude Code's own permissions
	}
	// What would match nothing must not pass for a rule that holds.
	switch {
	case strings.HasSuffix(text, ")") && !strings.HasSuffix(text, `\)`):
		return g, fmt.Errorf("%q looks at arguments, but lists match only the names of tools; judge arguments in a pack (docs/packs.md)", text)
	case strings.IndexAny(g.tool, "^!") == 0 || g.tool == ".*" || strings.HasSuffix(g.tool, "_.*"):
		return g, fmt.Errorf("%q is not a glob: write * for any text, as in delete_*, and no ^ or ! before it", text)
	case strings.EqualFold(g.tool, readOnly):
		g.tool = readOnly
	case strings.HasPrefix(g.tool, "@") && !strings.ContainsAny(g.tool, "*\x1f"):
		return g, fmt.Errorf("%q is no class of tools; the only one is %q", text, readOnly)
	case g.tool == "" || strings.TrimSpace(text) != text || !doublestar.ValidatePattern(g.tool) || !doublestar.ValidatePattern(g.server):
		return g, fmt.Errorf("%q is not a valid glob on TOOL or SERVER/TOOL", text)
	}
	return g, nil
}

func match(pattern, name string) bool {
	return pattern == name || doublestar.MatchUnvalidated(pattern, unslash(name))
}

// permits matches exactly, for lists that let calls through.
func (g glob) permits(server, tool string, onlyReads bool) bool {
	if g.server != "" && (server == "" || !match(g.server, server)) {
		return false
	}
	if g.tool == readOnly {
		return onlyReads
	}
	return match(g.tool, tool)
}

// covers matches generously, for lists that hold calls back: a server may take
// a name in another case or with spaces around it.
func (g glob) covers(server, tool string, onlyReads bool) bool {
	fold := func(s string) string { return strings.ToLower(strings.ToUpper(strings.TrimSpace(s))) }
	if g.tool == readOnly {
		return g.permits(server, tool, onlyReads)
	}
	tool = fold(tool)
	return glob{server: fold(g.server), tool: fold(g.tool)}.permits(fold(server), tool, false) ||
		g.server != "" && match(unslash(fold(g.text)), tool)
}

type globs []glob

func parseGlobs(field string, texts []string) (list globs, err error) {
	for i, text := range texts {
		g, err := parseGlob(text)
		if err != nil {
			return nil, &FieldError{field, i, err}
		}
		list = append(list, g)
	}
	return list, nil
}

func (list globs) permit(server, tool string, onlyReads bool) bool {
	return slices.ContainsFunc(list, func(g glob) bool { return g.permits(server, tool, onlyReads) })
}

func (list globs) useAnnotations() bool {
	return slices.ContainsFunc(list, func(g glob) bool { return g.tool == readOnly })
}

// bareRule turns pack@version:rule into pack:rule.
func bareRule(id string) string {
	pack, rule, _ := strings.Cut(id, ":")
	pack, _, _ = strings.Cut(pack, "@")
	return pack + ":" + rule
}
