package rehearse

import (
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/open-policy-agent/opa/v1/ast"
	"github.com/open-policy-agent/opa/v1/format"
	"github.com/open-policy-agent/opa/v1/tester"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/packs"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Load trusts the built-in packs, so this is where they are checked.
func TestBuiltInPacks(t *testing.T) {
	manifests, _ := filepath.Glob("../knowledge/packs/*/pack.yaml")
	if len(manifests) < 7 {
		t.Fatalf("found only %v", manifests)
	}
	for _, manifest := range manifests {
		dir := filepath.Dir(manifest)
		t.Run(filepath.Base(dir), func(t *testing.T) {
			e, err := rego.Load(t.Context(), []rego.Source{{Ref: dir}, {Ref: filepath.Base(dir)}})
			if err != nil || len(e.Packs()) != 1 || e.Packs()[0].Name != filepath.Base(dir) {
				t.Fatalf("as a folder, it is not the built-in pack: %v", err)
			}
			files, err := packs.Read(dir, true)
			if err != nil {
				t.Fatal(err)
			}
			modules := map[string]*ast.Module{}
			for _, f := range slices.Concat(files.Modules, files.Tests) {
				if formatted, err := format.Source(f.Path, []byte(f.Text)); err != nil || string(formatted) != f.Text {
					t.Errorf("%s is not as opa fmt leaves it (%v):\n%s", f.Path, err, formatted)
				}
				modules[f.Path] = ast.MustParseModule(f.Text)
				for _, b := range ast.Builtins {
					if b.Nondeterministic && strings.Contains(f.Text, b.Name+"(") {
						t.Errorf("%s uses %s, but the engine remembers what built-in packs find", f.Path, b.Name)
					}
				}
			}
			strict := ast.NewCompiler().WithStrict(true)
			if strict.Compile(modules); strict.Failed() {
				t.Error(strict.Errors)
			}
			results, err := Test(t.Context(), rego.Source{Ref: filepath.Base(dir)})
			if err != nil || len(results) == 0 {
				t.Fatalf("no tests ran: %v", err)
			}
			for _, r := range results {
				if !r.Passed {
					t.Errorf("%s:%d: %s: %s", r.File, r.Line, r.Name, r.Message)
				}
			}
		})
	}
}

func TestAgreesWithOPAsRunner(t *testing.T) {
	dir := t.TempDir()
	if err := errors.Join(os.WriteFile(dir+"/team.rego", []byte("package team\ndeny contains \"m\" if input.tool\n"), 0o600),
		os.WriteFile(dir+"/team_test.rego", []byte(`package team_test
import data.team
test_with if count(team.deny) == 1 with input.tool as "x"
test_without if count(team.deny) == 1
test_twice if true
test_twice if false
test_false := false
test_value := count([1]) == 1
test_else if false
else if true
test_cases[name] if { some name, c in {"a": 1, "b": 2}; c > 0 }
test_one_bad_case[name] if { some name, c in {"a": 1, "b": 2}; c > 1 }
test_nested[a][b] if { some a in [1, 2]; some b in [1, 2]; a + b < 4 }
test_no_cases[a] if { some a in []; a }
test_error if to_number("x")
group.test_inner if true
helper if false
`), 0o600)); err != nil {
		t.Fatal(err)
	}
	theirs, err := tester.Run(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	ours, err := Test(t.Context(), rego.Source{Ref: dir + "/team.rego"})
	if err != nil {
		t.Fatal(err)
	}
	got, want := map[int]bool{}, map[int]bool{}
	for _, r := range ours {
		got[r.Line] = r.Passed
	}
	for _, r := range theirs {
		want[r.Location.Row] = r.Pass()
	}
	want[14] = false // test_no_cases checks nothing, which OPA lets pass
	if !maps.Equal(got, want) {
		t.Errorf("passed, by line:\ngot  %v\nwant %v", got, want)
	}
}

func TestResults(t *testing.T) {
	dir := t.TempDir()
	run := func(tests string) ([]TestResult, error) {
		if err := errors.Join(
			os.WriteFile(dir+"/team.rego", []byte("package team\ndeny contains \"m\" if input.tool == data.params.tool\n"), 0o600),
			os.WriteFile(dir+"/team_test.rego", []byte("package team\n"+tests), 0o600),
		); err != nil {
			t.Fatal(err)
		}
		return Test(t.Context(), rego.Source{Ref: dir + "/team.rego", Params: []byte(`{"tool":"x"}`)})
	}
	results, err := run(`test_a if count(deny) == 1 with input.tool as "x"
test_b if {
	print("seen")
	count(deny) == 1 with input.tool as "y"
}
test_c[n] if { some n in [1, 2]; n == 1 }
todo_test_d if false
`)
	var got []string
	for _, r := range results {
		got = append(got, fmt.Sprintf("%s:%d %s %v %s", filepath.Base(r.File), r.Line, r.Name, r.Passed, r.Message))
	}
	want := []string{
		"team_test.rego:2 test_a true ",
		"team_test.rego:3 test_b false line 5 does not hold: count(deny) == 1 with input.tool as \"y\"\nseen",
		"team_test.rego:7 test_c false failed for 2",
	}
	if err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
	for tests, want := range map[string]string{"test_a if {": "team_test.rego:2", "test_a if opa.runtime()": "undefined function opa.runtime"} {
		if _, err := run(tests); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", tests, err, want)
		}
	}
}
