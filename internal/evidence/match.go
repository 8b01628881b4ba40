package evidence

import (
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// RuleIs reports whether a rule's id, pack@version:rule, is what a user means by
// a name: the id, PACK:RULE or RULE, any of which may be a glob.
func RuleIs(id, name string) bool {
	versioned, rule, _ := strings.Cut(id, ":")
	pack, _, _ := strings.Cut(versioned, "@")
	return globs(name, id) || globs(name, pack+":"+rule) || globs(name, rule)
}

// ToolIs reports whether a call's name is what a user means by a glob on TOOL or SERVER/TOOL.
func ToolIs(name, glob string) bool {
	_, tool, _ := strings.Cut(name, "/")
	return globs(glob, name) || tool != "" && globs(glob, tool)
}

func globs(pattern, text string) bool {
	pattern, text = strings.ToLower(pattern), strings.ToLower(text)
	return pattern == text || doublestar.MatchUnvalidated(pattern, text)
}
