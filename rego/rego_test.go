package rego

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"
	"unicode/utf16"
)

// write makes a folder of files, given as name and text in turn.
func write(t testing.TB, files ...string) string {
	t.Helper()
	dir := t.TempDir()
	for pair := range slices.Chunk(files, 2) {
		path := filepath.Join(dir, pair[0])
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o700), os.WriteFile(path, []byte(pair[1]), 0o600)); err != nil {
			t.Fatal(err)
		}
	}
	return dir
}

func single(t testing.TB, name, rules string) Source {
	return Source{Ref: filepath.Join(write(t, name+".rego", "package p\n"+rules), name+".rego")}
}

func load(t testing.TB, sources ...Source) *Engine {
	t.Helper()
	e, err := Load(t.Context(), sources)
	if err != nil {
		t.Fatal(err)
	}
	return e
}

func denyIf(body string) string {
	return `deny contains {"rule": "r", "message": "m"} if {` + "\n" + body + "\n}\n"
}

func judge(t testing.TB, e *Engine, in Input) []Finding {
	t.Helper()
	findings, err := e.Judge(t.Context(), in)
	if err != nil {
		t.Fatal(err)
	}
	return findings
}

func TestArguments(t *testing.T) {
	const prod = `input.args.database == "prod"`
	for _, tc := range []struct{ body, args, want string }{
		{prod, `{"database":"prod"}`, "deny"},
		{prod, `{"database":"dev"}`, "allow"},
		{prod, ``, "allow"},
		{prod, `[1]`, "allow"},
		{prod, `{"d\u0061tabase":"pr\u006fd","x":"\ud800"}`, "deny"},
		{prod, `{"Database":"prod"}`, "deny"},
		{prod, `{"databaſe":"prod"}`, "deny"},
		{prod, `{"database":"dev","Database":"prod"}`, "ambiguous"},
		{prod, `{"database":"dev","a":1,"A":2}`, "allow"},
		{`not input.args.dry_run`, `{"Dry_run":true}`, "deny"},
		{`not input.args.dry_run`, `{"dry_run":true}`, "allow"},
		{`a := input.args; a.database == "prod"`, `{"DATABASE":"prod"}`, "deny"},
		{`object.get(input, ["args", "database"], "") == "prod"`, `{"DATABASE":"prod"}`, "deny"},
		{`some q in input.args.all; q.db == "prod"`, `{"all":[{"db":"a"},{"DB":"prod"}]}`, "deny"},
		{`some q in input.args.all; q.db == "prod"`, `{"all":[{"db":"a","DB":"prod"}]}`, "ambiguous"},
		{`count(input.args.env) > 2`, `{"env":{"http_proxy":"a","HTTP_PROXY":"a"}}`, "allow"},
		{`input.args.a.b == 1; input.args.a.c[0] == null`, `{"a":{"b":1.0,"c":[null]}}`, "deny"},
		{`input.args.n == 9007199254740993`, `{"n":9007199254740993}`, "deny"},
		{`input.args.n == 9007199254740993`, `{"n":9007199254740992}`, "allow"},
		{`input.args.s == "a\ufffdb"`, `{"s":"a\ud800b"}`, "deny"},
		{`count(input.args) == 0`, ``, "deny"},
		{`some s in input.facts.secrets; s == {"kind": "aws-access-key", "arg": "a"}`, `{"a":[{"b":"\u0041KIAIOSFODNN7EXAMPLE"}]}`, "deny"},
		{`count(input.facts.secrets) > 0`, `{"a":"nothing"}`, "allow"},
	} {
		findings, err := load(t, single(t, "team", denyIf(tc.body))).Judge(t.Context(), Input{Args: []byte(tc.args)})
		got := "allow"
		if _, ok := errors.AsType[*AmbiguousError](err); ok {
			got = "ambiguous"
		} else if len(findings) > 0 {
			got = fmt.Sprint(findings)
			if slices.Equal(findings, []Finding{{Effect: "deny", Rule: "team@0.0.0:r", Message: "m"}}) {
				got = "deny"
			}
		}
		if got != tc.want {
			t.Errorf("%s on %s: got %s, want %s", tc.body, tc.args, got, tc.want)
		}
	}
}

func TestInputDocument(t *testing.T) {
	e := load(t, single(t, "team", `warn contains json.marshal(input)`))
	got := judge(t, e, Input{
		Method: "tools/call", Server: "s", Tool: "t", Annotations: []byte(`{"readOnlyHint":true}`), Caller: Caller{"c"},
		Run:   Run{ID: "r", Mode: "approved", Calls: 2, CostMicros: 10_050_000, Tokens: 3, Labels: []string{"l"}},
		Facts: Facts{Paths: []Path{{Typed: "a"}}, Commands: []Command{{Program: "ls"}}, Hosts: []Host{{Port: 80}}},
	})
	want := `{"annotations":{"readOnlyHint":true},"args":{},"caller":{"id":"c"},"facts":{` +
		`"commands":[{"args":[],"branches":[],"dynamic":false,"effect":"","program":"ls","via":[]}],` +
		`"hosts":[{"class":"","metadata":false,"name":"","port":80,"program":"","scheme":""}],` +
		`"paths":[{"access":"","credential":"","destructive":false,"dynamic":false,"in_workspace":false,"program":"","recursive":false,"resolved":"","typed":"a","under":[],"zone":""}],` +
		`"secrets":[]},"method":"tools/call","run":{"id":"r","labels":["l"],"mode":"approved","spend":{"calls":2,"cost":10.05,"tokens":3}},"server":"s","tool":"t"}`
	if len(got) != 1 || got[0].Message != want {
		t.Errorf("got  %v\nwant %s", got, want)
	}
}

func TestReads(t *testing.T) {
	e := load(t, single(t, "team", "import input.run as r\n"+denyIf(`r.mode == "x"`)), Source{Ref: "baseline"})
	for field, want := range map[string]bool{"run": true, "facts": true, "result": false, "args": false, "annotations": false} {
		if e.Reads(field) != want {
			t.Errorf("Reads(%q) = %v", field, !want)
		}
	}
}

func TestPacksAreApartAndOrdered(t *testing.T) {
	e := load(t,
		single(t, "b", "limit := 2\nwarn contains sprintf(\"%d\", [limit])\nconfirm contains \"c\" if count(warn) == 1"),
		single(t, "a", "limit := 1\nwarn contains sprintf(\"%d\", [limit])\n"+denyIf("true")))
	want := []Finding{{Effect: "deny", Rule: "a@0.0.0:r", Message: "m"}, {Effect: "confirm", Rule: "b@0.0.0:confirm", Message: "c"}, {Effect: "warn", Rule: "a@0.0.0:warn", Message: "1"}, {Effect: "warn", Rule: "b@0.0.0:warn", Message: "2"}}
	var wg sync.WaitGroup
	for range 8 {
		wg.Go(func() {
			if got, err := e.Judge(t.Context(), Input{}); err != nil || !slices.Equal(got, want) {
				t.Errorf("got %v, %v", got, err)
			}
		})
	}
	wg.Wait()
}

func TestFailingRulesDeny(t *testing.T) {
	const head = `warn contains {"rule": "r", "message": "m"} if `
	for rules, want := range map[string]string{
		head + `to_number(input.args.s) > 1`:                                                     "eval_builtin_error at team.rego:2",
		head + "f(1)\nf(_) := input.args.s\nf(_) := 2":                                           "eval_conflict_error",
		`warn contains {"rule": "r", "message": [input.args.s]}`:                                 "neither a message",
		head + `{some a in numbers.range(1, 9999); some b in numbers.range(1, 9999); a + b < 0}`: "time limit",
	} {
		e := load(t, single(t, "team", rules))
		if want == "time limit" {
			e.packs[0].timeLimit[onCall] = time.Millisecond
		}
		got := judge(t, e, Input{Args: []byte(`{"s":"private"}`)})
		if len(got) != 1 || got[0].Effect != "deny" || got[0].Rule != "team@0.0.0:r" ||
			!strings.Contains(got[0].Message, want) || strings.Contains(got[0].Message, "private") {
			t.Errorf("%s: got %v, want a denial with %q", rules, got, want)
		}
	}
	ctx, cancel := context.WithCancel(t.Context())
	e := load(t, single(t, "team", head+"input.args.s"))
	cancel()
	if got, _ := e.Judge(ctx, Input{}); len(got) != 1 || got[0].Effect != "deny" {
		t.Errorf("cancelled: got %v", got)
	}
}

func TestMessagesAreTidied(t *testing.T) {
	e := load(t, single(t, "team", `deny contains input.args.s`))
	got := judge(t, e, Input{Args: []byte(`{"s":"\u001b[2J AKIAIOSFODNN7EXAMPLE ` + strings.Repeat("é", 2000) + `"}`)})[0].Message
	if !strings.HasPrefix(got, " [2J [redacted:aws-access-key] é") || !strings.HasSuffix(got, "é…") || len(got) > maxMessage+3 {
		t.Errorf("got %q", got)
	}
}

const teamManifest = `name: team
version: 1.10
x-assay:
  requires_signals: [tool_calls]
params:
  database: prod
  limit: 9007199254740993
mappings:
  - {rule: r, framework: f, ref: 4.10}
`

func TestLoadErrors(t *testing.T) {
	ok := denyIf("true")
	for _, tc := range []struct{ manifest, rules, params, want string }{
		{"", `denny contains "x"`, "", `a.rego:2: nothing uses the rule "denny", so it would never fire; did you mean "deny"?`},
		{"", ok + `Warn if input.tool`, "", `did you mean "warn"?`},
		{"", `deny if input.tool`, "", "a.rego:2: deny must be a set"},
		{"", `deny contains {"rule": "r", "msg": "m"}`, "", `a.rego:2: the finding has no "message"`},
		{"", `deny contains “x”`, "", "a.rego:2: illegal token; the line has curly quotes"},
		{"", `x := 1`, "", "the pack has no deny, confirm, warn"},
		{"", denyIf(`input.result.isError`), "", "a.rego:2: a deny rule runs before there is a result"},
		{"", `confirm contains {"rule": "r", "message": "m", "aprovers": 2}`, "", `a.rego:2: unknown key "aprovers"`},
		{"", `confirm contains {"rule": "r", "message": "m", "approvers": 0}`, "", `a.rego:2: approvers must be`},
		{"", `lint contains {"rule": "r", "message": "m", "severity": "fatal"}`, "", `a.rego:2: severity must be`},
		{"", denyIf(`input.tol`) + `lint contains "x" if input.anything`, "", `a.rego:3: undefined ref: input.tol`},
		{"name: a\nversion: 1\nrules: {q: x}", ok, "", `pack.yaml:3: unknown rule "q"`},
		{"", denyIf(`input.tol == "x"`), "", `a.rego:3: undefined ref: input.tol: unknown field "tol"; did you mean "tool"?`},
		{"", denyIf(`not input.run.spend.cal`), "", `did you mean "calls"?`},
		{"", denyIf(`some p in input.facts.paths; p.resolvd == ""`), "", `did you mean "resolved"?`},
		{"", denyIf(`every h in input.facts.hosts { h.nme == "" }`), "", `did you mean "name"?`},
		{"", denyIf(`data.params.databse`), "", `a.rego:3: unknown parameter "databse"; did you mean "database"?`},
		{"", denyIf(`data.other.x`), "", `a.rego:3: data.other.x is not in this pack`},
		{"", denyIf(`http.send({})`), "", "a.rego:3: http.send is not available"},
		{"", denyIf(`opa.runtime().env`), "", "opa.runtime is not available"},
		{"", denyIf(`net.lookup_ip_addr("a")`), "", "net.lookup_ip_addr is not available"},
		{"", denyIf(`json.match_schema({}, {})`), "", "json.match_schema is not available"},
		{"", denyIf(`count([]) with count as http.send`), "", "a.rego:3: "},
		{"", "deny contains {", "", "a.rego:2: unexpected eof"},
		{"", ok, `{"databse":"x"}`, `unknown parameter "databse"; did you mean "database"?`},
		{"", ok, `{"database":["x"]}`, `parameter "database" must be text, not a list`},
		{"", ok, `[]`, `params must be names with values`},
		{"name: a\nvrsion: 1", ok, "", `pack.yaml:2: unknown key "vrsion"; did you mean "version"?`},
		{"name: a\nversion: 1\nx-assay: {require_signals: []}", ok, "", `pack.yaml:3: unknown key "x-assay.require_signals"; did you mean "x-assay.requires_signals"?`},
		{"name: a\nversion: [1", ok, "", "pack.yaml:2: "},
		{"name: a\nname: b", ok, "", "pack.yaml:2: "},
		{"# nothing", ok, "", "needs a name and a version"},
		{"name: a@b", ok, "", "pack.yaml:1: "},
		{strings.Replace(teamManifest, "rule: r", "rule: q", 1), ok, "", `pack.yaml:9: unknown rule "q"; did you mean "r"?`},
	} {
		if tc.manifest == "" {
			tc.manifest = teamManifest
		}
		dir := write(t, "pack.yaml", tc.manifest, "a.rego", "package p\n"+tc.rules)
		if _, err := Load(t.Context(), []Source{{dir, []byte(tc.params)}}); err == nil || !strings.Contains(err.Error(), tc.want) {
			t.Errorf("%s\ngot  %v\nwant %s", tc.rules, err, tc.want)
		}
	}

	team := single(t, "team", denyIf("data.params.limit"))
	for want, sources := range map[string][]Source{
		`unknown pack "basline"; did you mean "baseline"?`: {{Ref: "basline"}},
		`did you mean "team.rego"?`:                        {{Ref: filepath.Join(filepath.Dir(team.Ref), "tem.rego")}},
		"no pack.yaml":                                     {{Ref: filepath.Dir(team.Ref)}},
		`did you mean "limit"?`:                            {{team.Ref, []byte(`{"limt":1}`)}},
		"already loaded":                                   {team, single(t, "team", ok)},
		"must be a list of paths":                          {{"baseline", []byte(`{"allowed_paths":[null]}`)}},
	} {
		if _, err := Load(t.Context(), sources); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestFolderPack(t *testing.T) {
	rules := "package p\n# é\n" + denyIf("data.lib.hit; data.params.limit == 9007199254740993")
	folder := func(encode func(string) string, more ...string) string {
		return write(t, append(more, "pack.yaml", encode(teamManifest), "a.rego", encode(rules),
			"lib/b.rego", encode("package lib\nhit if input.tool == data.params.database\n"))...)
	}
	plain := func(s string) string { return s }
	e := load(t, Source{Ref: folder(plain)})
	p := e.Packs()[0]
	if got := fmt.Sprint(p.Name, p.Version, p.Kind, p.RequiresSignals, p.Mappings); got != "team1.10policy[tool_calls] [{r f 4.10}]" {
		t.Errorf("got %s", got)
	}
	other := load(t, Source{folder(plain), json.RawMessage(`{"database":"live"}`)})
	if len(judge(t, e, Input{Tool: "prod"})) != 1 || len(judge(t, other, Input{Tool: "prod"})) != 0 || len(judge(t, other, Input{Tool: "live"})) != 1 {
		t.Error("parameters did not replace their defaults")
	}
	if other.Packs()[0].Digest == p.Digest || load(t, Source{Ref: folder(func(s string) string { return s + "# x" })}).Packs()[0].Digest == p.Digest {
		t.Error("a change kept the digest")
	}
	for name, dir := range map[string]string{
		"BOM and CRLF": folder(func(s string) string { return "\ufeff" + strings.ReplaceAll(s, "\n", "\r\n") }),
		"UTF-16": folder(func(s string) string {
			var b []byte
			for _, u := range utf16.Encode([]rune("\ufeff" + s)) {
				b = append(b, byte(u), byte(u>>8))
			}
			return string(b)
		}),
		"other files": folder(plain, "a_test.rego", "broken", ".#a.rego", "broken", "README.md", "x"),
	} {
		if got := load(t, Source{Ref: dir}).Packs()[0].Digest; got != p.Digest {
			t.Errorf("%s changed the digest", name)
		}
	}
}
