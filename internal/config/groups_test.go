package config

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func loadTeam(t *testing.T, text string) (*File, error) {
	path := filepath.Join(t.TempDir(), "team.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestAWrongTeamStopsTheLoadAtItsLine(t *testing.T) {
	const head = "groups: {data: {}}\nauth: {url: 'https://a.example', oidc: {issuer: 'https://id.example'}}\n"
	hash := "sha256:" + strings.Repeat("a", 64)
	for text, want := range map[string]string{
		"callers: {ci: {groups: [dta]}}":                                                  `no group "dta"; did you mean "data"`,
		"callers: {ci: {groups: [Data]}}":                                                 `no group "Data"`,
		"servers: {db: {groups: [dta]}}":                                                  `no group "dta"`,
		"servers: {db: {groups: []}}":                                                     "is empty",
		"servers: {db: {groups: }}":                                                       "is empty",
		"callers: {ci: {servers: {db: {}}}}":                                              `no server "db"`,
		"servers: {db: {command: [x], identity: login}}":                                  "needs a server with a url",
		"servers: {db: {url: 'https://x', identity: exchange}}":                           "oauth.client_id",
		"servers: {db: {url: 'https://x', caller_header: Mcp-Session-Id}}":                "not a header that can name",
		"servers: {db: {url: 'https://x', identity: login, headers: {authorization: a}}}": "remove the server's Authorization",
		"required: {packs: [./missing]}":                                                  "missing",
		"required: {deny: [a|b]}":                                                         "several",
		`required: {ask: ["Bash("]}`:                                                      "required.ask: ",
		"required: {allow: [a]}":                                                          "allow",
		"console: {operators: {a: {token: '" + hash + "', groups: []}}}":                  "is empty",
		"console: {operators: {a: {token: '" + hash + "', groups: [dta]}}}":               `no group "dta"`,
		"console: {oidc: {client_id: c}}":                                                 "needs a client_id, and operators",
		"console: {oidc: {client_id: c, operators: {leads: [dta]}}}":                      `no group "dta"`,
	} {
		if _, err := loadTeam(t, head+text); err == nil || !strings.Contains(err.Error(), "team.yaml:3") || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q on line 3", text, err, want)
		}
	}
}

func TestAnOverrideThatDropsAPackIsTold(t *testing.T) {
	f, err := loadTeam(t, `packs: [baseline, careful]
required: {packs: [baseline]}
groups:
  data: {policy: {packs: [sql-readonly], deny: [a]}}
  web: {policy: {packs: [Careful]}}
callers:
  ann: {groups: [data], policy: {packs: [careful], deny: [b], exempt: [{rule: "baseline:force-push", tool: x, reason: r}]}}
`)
	if err != nil {
		t.Fatal(err)
	}
	if w := f.Warnings(); len(w) != 3 || !strings.Contains(w[0], ":4: groups.data.policy.packs replaces the list at the top, and so drops careful") ||
		!strings.Contains(w[1], ":7: baseline is required") || !strings.Contains(w[2], "of the group data, and so drops sql-readonly") {
		t.Errorf("the warnings are %q", w)
	}
	origins := fmt.Sprint(f.Origins(f.Scope("ann", ""), Rules{Mode: "approved"}))
	want := "[config, line 1: packs baseline, careful (replaced) group data, line 4: deny a group data, line 4: packs sql-readonly (replaced) " +
		"caller ann, line 7: deny b caller ann, line 7: packs careful caller ann, line 7: exempt flags: mode approved required, line 2: packs baseline]"
	if origins != want {
		t.Errorf("the origins are\n%s, want\n%s", origins, want)
	}
}

func TestAGroupsBadEntryHasItsOwnLine(t *testing.T) {
	_, err := loadTeam(t, "deny: [a]\ngroups:\n  data: {policy: {deny: ['Bash(']}}")
	if err == nil || !strings.Contains(err.Error(), "team.yaml:3: groups.data.policy.deny: ") {
		t.Error(err)
	}
}

func TestScopesComeInOneOrder(t *testing.T) {
	f, err := loadTeam(t, "groups: {c: {policy: {deny: [x]}}, a: {policy: {deny: [x]}}, b: {policy: {deny: [x]}}}")
	if err != nil {
		t.Fatal(err)
	}
	for range 20 {
		if got := f.Scopes(); !slices.Equal(got, []Scope{{}, {Groups: "a\n"}, {Groups: "b\n"}, {Groups: "c\n"}}) {
			t.Fatalf("got %q", got)
		}
	}
}

func TestTheExampleCompanyLoadsWithoutAWarning(t *testing.T) {
	f, err := Load("../../deploy/config.yaml")
	if err != nil {
		t.Fatal(err)
	}
	if w := f.Warnings(); w != nil {
		t.Error(w)
	}
	for _, scope := range f.Scopes() {
		if _, err := f.Policy(scope, Rules{}); err != nil {
			t.Errorf("%+v: %v", scope, err)
		}
	}
	if groups, _ := f.Console.OIDC.Reach([]string{"data-leads"}); !slices.Equal(groups, []string{"data"}) || f.Admits("warehouse", []string{"web"}) {
		t.Errorf("a data lead sees %v, or web reaches the warehouse", groups)
	}
}
