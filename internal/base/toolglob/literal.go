package toolglob

import (
	"strings"
	"unicode"
)

// Literal returns a glob that matches a name and nothing else: a tool may call itself "*".
func Literal(name string) string {
	var b strings.Builder
	for i, r := range name {
		switch {
		case strings.ContainsRune(`*?[]{})\,;|$，、；`, r), unicode.Is(unicode.Cf, r),
			i == 0 && (strings.ContainsRune("@^!\"'`“‘", r) || strings.HasPrefix(name, "mcp__")):
			b.WriteString(`\` + string(r))
		case strings.TrimSpace(string(r)) == "":
			b.WriteString("[" + string(r) + "]")
		default:
			b.WriteRune(r)
		}
	}
	return b.String()
}
