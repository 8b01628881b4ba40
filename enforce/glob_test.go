package enforce

import (
	"strings"
	"testing"
)

func TestGlobsInClaudeCodesSpelling(t *testing.T) {
	for _, c := range []struct {
		glob, server, tool string
		want               bool
	}{
		{"mcp__github", "github", "delete", true},
		{"mcp__github", "gitlab", "delete", false},
		{"mcp__github__*", "github", "a/b", true},
		{"mcp__*", "github", "delete", true},
		{"mcp__*", "", "Bash", false},
		{"mcp__*__read", "", "read", false},
		{"*/*", "", "Bash", false},
		{"*", "", "Bash", true},
		{"github.*", "s", "github.delete", true},
		{`f(x\)`, "s", "f(x)", true},
		{`\^f`, "s", "^f", true},
	} {
		g, err := parseGlob(c.glob)
		must(t, err)
		if permits, covers := g.permits(c.server, c.tool, false), g.covers(c.server, c.tool, false); permits != c.want || covers != c.want {
			t.Errorf("%s on %s/%s: permits %t and covers %t, want %t", c.glob, c.server, c.tool, permits, covers, c.want)
		}
	}
}

func TestGlobsThatWouldMatchNothingAreRefused(t *testing.T) {
	for text, hint := range map[string]string{
		"Bash(git push:*)": "in a pack", "Read(./secrets/**)": "in a pack", "WebFetch(domain:example.com)": "in a pack",
		"delete_.*": "write *", ".*": "write *", "files/.*": "write *", "^delete": "write *", "!read_*": "write *",
	} {
		if _, err := parseGlob(text); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%s: got %v, want an error with %q", text, err, hint)
		}
	}
}
