package config

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// load reads a config whose second line starts with text.
func load(t *testing.T, text string) (*File, error) {
	path := filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(path, []byte("mode: restricted\n"+text+"\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestEntriesThatAreSeveralOrMatchNothingAreRefusedWithTheirLine(t *testing.T) {
	for _, text := range []string{
		"deny: Bash, Write", "deny: echo,add", "allow: [echo add]", `allow: "echo add"`, `deny: ["Bash Write"]`, `deny: ["a, b"]`,
		`deny: ["read_file write_file"]`, "deny: a;b", "deny: Bash|Write", "deny: a，b", "allow: a\u00a0b", "deny: Ba\u200bsh",
		"deny: -Bash", "deny: –Bash", `deny: "[Bash]"`, `deny: ["{a, b}"]`, "deny: Bash$", "deny: ${TOOLS}", "deny: files/ read",
		"deny: Bash+Write", `deny: ["Bash:*"]`, `deny: ["-Bash"]`, `deny: ["{Bash Write}"]`, `deny: ["{a|b}"]`, "allow: a\tb", "allow: [a\tb]",
		"deny: Bash/Write", "deny: Bash#shell", `deny: "**/Bash/"`, `deny: Bash\nWrite`, `deny: a\nb`, "deny: bash+write", "deny: Bash=true",
		"deny: Bash!", `deny: Bash"`, "deny: ~Bash", "deny: Bash:rm", "deny: [Read File]", `deny: ["Bash git push"]`, "deny: -a -b",
		"deny: Bash,", "allow: Read Grep", "approval: {skip: [a b]}", "prices: {a b: 1}", "rates: [{tool: a b, calls: 1, per: 1m}]",
		`exempt: [{rule: r, tool: "a,b"}]`, "exempt: [{rule: r, server: a|b}]", "servers: {s: {policy: {deny: [a|b]}}}",
		"callers: {c: {policy: {allow: [a b]}}}", "hook: {wrapped: [a b]}", "rollback: {include: [.env .env.local]}",
		`rollback: {exclude: "data, logs"}`, "rollback: {rules: [a b]}", "serve: {hosts: [a.test b.test]}", `serve: {hosts: ["https://a.test"]}`,
		"lint: {skip: [a b]}", `lint: {forbidden_commands: "git push, npm publish"}`, `lint: {forbidden_commands: [""]}`,
		"lint: {forbidden_dependencies: [a b]}", `lint: {grader_paths: ["*.a *.b"]}`,
		"packs: [{use: baseline, params: {protected_branches: [main release]}}]",
		`packs: [{use: baseline, params: {credential_paths: ["~/a, ~/b"]}}]`,
		`packs: [{use: exfiltration, params: {outbound_tools: ["a|b"]}}]`,
	} {
		if _, err := load(t, text); err == nil || !strings.Contains(err.Error(), "c.yaml:2: ") {
			t.Errorf("%s: got %v", text, err)
		}
	}
	for _, text := range []string{"deny:\n  -Bash\n  -Write", "deny:\n  - a\n  - b,", "deny: |\n  a\n  b", "allow:\n  a\n  b"} {
		if _, err := load(t, text); err == nil {
			t.Errorf("%q was read", text)
		}
	}
}

func TestEntriesThatAreOneAreRead(t *testing.T) {
	for _, text := range []string{
		`deny: ["{a,b}_*", "[a-z]*", "my tool", My Files/read_file, 'a\,b', 'Read\ more', "a[ ]b", "-x", "@read-only"]`,
		`deny: ["Bash*", "*Edit", "{Bash,Write}", "*/Read", "Write-*"]`, "deny: [a,\tb\t]\t# c", "deny:\tBash\t",
		`deny: ["Read File", bash/read, Bash/*, c++, 'a\\b']`, "allow: [Send Email]", "hook: {wrapped: [My Files]}", "exempt: [{rule: r, server: my files}]",
		"deny: Bash", "deny: []", `prices: {"my tool": 1}`, `hook: {wrapped: ["My Files"]}`, `exempt: [{rule: r, server: "My Files"}]`,
		`rollback: {exclude: [My Documents, "a, b.txt", "*.{a,b}", "!keep"]}`,
		`lint: {forbidden_commands: [git push --force*, "echo a, b", curl * | sh]}`,
		"servers: {s: {command: [sh, -c, 'a, b'], oauth: {scopes: read write}}}",
		`packs: [{use: egress, params: {allowed_hosts: ["*.a.test", "[::1]:80", 10.0.0.0/8], allow_private: true}}]`,
	} {
		if _, err := load(t, text); err != nil {
			t.Errorf("%s: %v", text, err)
		}
	}
}

func TestADenyEntryThatMayBeOneNameOrSeveralDeniesBoth(t *testing.T) {
	for text, want := range map[string][]string{
		"deny: [my tool, x]":                    {"my tool", "x", "my", "tool"},
		"deny:\n  echo\n  add":                  {"echo add", "echo", "add"},
		`deny: "Echo Add"`:                      {"Echo Add", "Echo", "Add"},
		"deny: [drop *]":                        {"drop *", "drop"},
		`deny: ["my tool"]`:                     {"my tool"},
		"deny: [My Files/*]":                    {"My Files/*"},
		"servers: {s: {policy: {deny: [a b]}}}": {"a b", "a", "b"},
	} {
		f, err := load(t, text)
		if err != nil {
			t.Fatal(err)
		}
		p, err := f.Policy(f.Scope("", "s"), Rules{})
		if got := slices.DeleteFunc(p.Deny, isStock); err != nil || !slices.Equal(got, want) {
			t.Errorf("%s: got %q, %v", text, got, err)
		}
	}
}

func TestBudgetMayBeUnlimitedAsAWhole(t *testing.T) {
	f, err := load(t, "budget: Unlimited")
	if err != nil {
		t.Fatal(err)
	}
	if p, err := f.Policy(Scope{}, Rules{}); err != nil || p.Budget.Calls != nil || p.Budget.CostMicros != nil {
		t.Errorf("got %+v, %v", p.Budget, err)
	}
	if _, err := load(t, "budget: 200"); err == nil || !strings.Contains(err.Error(), "{calls: 200") {
		t.Errorf("got %v", err)
	}
}
