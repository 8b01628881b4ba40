package toolglob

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
		g, err := Parse(c.glob)
		if err != nil {
			t.Fatal(err)
		}
		if permits, covers := g.Permits(c.server, c.tool, false), g.Covers(c.server, c.tool, false); permits != c.want || covers != c.want {
			t.Errorf("%s on %s/%s: permits %t and covers %t, want %t", c.glob, c.server, c.tool, permits, covers, c.want)
		}
	}
}

func TestGlobsThatWouldMatchNothingAreRefused(t *testing.T) {
	for text, hint := range map[string]string{
		"Bash(git push:*)": "name the tool alone", "Read(./secrets/**)": "name the tool alone", "WebFetch(domain:example.com)": "name the tool alone",
		"delete_.*": "write *", ".*": "write *", "files/.*": "write *", "^delete": "write *", "!read_*": "write *",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), hint) {
			t.Errorf("%s: got %v, want an error with %q", text, err, hint)
		}
	}
}

func TestEachUseMatchesAsCloselyAsItMust(t *testing.T) {
	for _, c := range []struct {
		glob, server, tool     string
		permits, covers, finds bool
	}{
		{"read_*", "files", "read_file", true, true, true},
		{"read_*", "files", "READ_file", false, true, true},
		{"read", "files", " read ", false, true, false},
		{"files/*", "files", "a/b", true, true, false},
		{"files/**", "files", "a/b", true, true, true},
		{"a/b", "files", "a/b", false, true, true},
		{"mcp__files", "files", "read", true, true, true},
		{"mcp__my__files__read", "my__files", "read", false, false, true},
		{"files", "files", "read", false, false, false},
	} {
		g, err := Parse(c.glob)
		if err != nil {
			t.Fatal(err)
		}
		got := [...]bool{g.Permits(c.server, c.tool, false), g.Covers(c.server, c.tool, false), Finds(c.glob, c.server+"/"+c.tool)}
		if want := [...]bool{c.permits, c.covers, c.finds}; got != want {
			t.Errorf("%s on %s/%s: permits, covers and finds are %v, want %v", c.glob, c.server, c.tool, got, want)
		}
	}
}
