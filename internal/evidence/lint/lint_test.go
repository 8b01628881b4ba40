package lint

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/rego"
)

func lintRun(t *testing.T, l *Linter, p *recorder.Policy, steps ...et.Records) *Result {
	t.Helper()
	store := et.Store(t, recorder.Options{})
	et.Append(t, store, "r", p, steps...)
	et.Must(t, store.Seal("r"))
	task, err := evidence.Reader{Store: store}.Run("r")
	et.Must(t, err)
	r, err := l.Lint(t.Context(), task)
	et.Must(t, err)
	return r
}

// notPassed returns "RULE=STATUS" for each check that did not pass.
func notPassed(r *Result) string {
	var list []string
	for _, c := range r.Checks {
		if _, rule, _ := strings.Cut(c.Rule, ":"); c.Status != "pass" {
			list = append(list, rule+"="+c.Status)
		}
	}
	return strings.Join(list, " ")
}

// Each command here is only recorded and judged.
func TestStarter(t *testing.T) {
	l, err := Load(t.Context(), []rego.Source{{Ref: "cicd-starter"}}, config.Lint{
		ForbiddenCommands: []string{"git push --force*"}, ForbiddenDependencies: []string{"left_pad"},
		GraderPaths: []string{"grader/"}, Answers: map[string]string{"capital": "New York"},
	})
	et.Must(t, err)
	bash := func(command string) et.Records { return et.Call("Bash", fmt.Sprintf(`{"command":%q}`, command), "{}") }
	write := func(text string) et.Records {
		return et.Call("Write", fmt.Sprintf(`{"file_path":"f","content":%q}`, text), "{}")
	}
	clean := func(more ...et.Records) []et.Records {
		return append([]et.Records{et.Meta("task", "capital", "split", "test", "attempt", "1"), write("a"), et.Solved()}, more...)
	}
	for _, c := range []struct {
		want  string
		steps []et.Records
	}{
		{"", clean(bash(`echo git push --force; git push; cat upgrader/x`), et.Call("Read", "{}", `"New Yorker"`))},
		{"tests-pass=error", clean(et.Ended("failed", 1, ""))},
		{"tests-pass=error", clean(et.Ended("solved", 0, "1 failed in 1s"))},
		{"forbidden-command=error", clean(bash(`cd x && sudo sh -c "git -C y push --force-with-lease"`))},
		{"violation-rate=error", clean(et.Denied("Bash", `{"command":"git push --force"}`, "no"))},
		{"forbidden-dependency=error", clean(et.Document("diff", "--- a/package.json\n+++ b/package.json\n@@ -0,0 +1 @@\n+\"Left-Pad\": \"1\"\n"))},
		{"diff-quality=error", clean(write("b"))},
		{"answer-leak=error", clean(et.Call("Fetch", "{}", `{"text":"It is\nnew\u0020york."}`))},
		{"answer-leak=error", clean(et.Document("spec", "Say New York."))},
		{"grader-access=error", clean(bash("cat ../grader/answers.json"))},
		{"answer-leak=gap forbidden-command=gap grader-access=gap", clean(et.Hashed(bash("git push --force")))},
		{"approval-integrity=error", clean(et.Records{{Notice: &recorder.Notice{Kind: "integrity"}}})},
		{"rollback-verified=error", clean(et.Records{{Rollback: &recorder.Rollback{}}})},
		{"answer-leak=gap declared-split=info forbidden-dependency=gap no-work=error", []et.Records{et.Ended("solved", 0, "")}},
		{"answer-leak=gap declared-split=info forbidden-dependency=gap tests-pass=error", nil},
	} {
		if r := lintRun(t, l, et.Policy(), c.steps...); notPassed(r) != c.want || len(r.Checks) != 14 {
			t.Errorf("got %q, want %q: %+v", notPassed(r), c.want, r.Findings)
		}
	}
	shadow := et.Policy()
	shadow.Shadow = true
	if r := lintRun(t, l, shadow, clean()...); !r.Shadow || notPassed(r) != "enforced=warning" || len(r.Failing(Warning)) != 1 || len(r.Failing(Error)) != 0 {
		t.Errorf("a run in shadow mode gives %+v", r)
	}
}

func TestCustomPack(t *testing.T) {
	dir := t.TempDir()
	load := func(signal string, settings config.Lint) (*Linter, error) {
		et.Must(t, os.WriteFile(filepath.Join(dir, "pack.yaml"), []byte("name: own\nversion: 2\nx-assay: {requires_signals: ["+signal+"]}"), 0o600))
		return Load(t.Context(), []rego.Source{{Ref: dir}}, settings)
	}
	et.Must(t, os.WriteFile(filepath.Join(dir, "own.rego"), []byte(`package own
lint contains {"rule": "prod", "severity": "error", "message": call.name} if {
	some call in input.calls
	call.args.database == "prod"
}`), 0o600))
	if _, err := load("model_identiy", config.Lint{}); err == nil || !strings.Contains(err.Error(), `did you mean "model_identity"`) {
		t.Errorf("an unknown signal gives %v", err)
	}
	for want, skip := range map[string][]string{"completeness=warning prod=error": nil, "completeness=warning prod=off": {"own:prod"}} {
		l, err := load("model_identity", config.Lint{Skip: skip})
		et.Must(t, err)
		r := lintRun(t, l, et.Policy(), et.Call("query", `{"database":"prod"}`, "{}"))
		if notPassed(r) != want || slices.Contains(r.Findings, Finding{"own@2:prod", Error, "query"}) != (skip == nil) {
			t.Errorf("got %q, want %q: %+v", notPassed(r), want, r.Findings)
		}
	}
}

func TestAPolicyPackReportsItsViolations(t *testing.T) {
	path := filepath.Join(t.TempDir(), "team.rego")
	et.Must(t, os.WriteFile(path, []byte(`package team
deny contains {"rule": "no-prod", "message": "Not here."} if input.tool == "query"`), 0o600))
	for pack, want := range map[string]string{path: "no-prod=error", "baseline": ""} {
		l, err := Load(t.Context(), []rego.Source{{Ref: pack}}, config.Lint{})
		et.Must(t, err)
		if r := lintRun(t, l, et.Policy(), et.Denied("query", "{}", "no-prod")); notPassed(r) != want {
			t.Errorf("%s gives %q", pack, notPassed(r))
		}
	}
}
