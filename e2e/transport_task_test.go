package e2e

import (
	_ "embed"
	"regexp"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

//go:embed testdata/transport-task.mjs
var transportTaskScript []byte

func TestTasksWithTheTypeScriptSDK(t *testing.T) {
	t.Parallel()
	s, node := harness.New(t), node22(t)
	npm := harness.NPM(t, "@modelcontextprotocol/sdk@1.32.3", "@modelcontextprotocol/client@2.6.0")
	script := harness.Script(t, npm, "task.mjs", transportTaskScript)
	pack := s.Write("internal.rego", `package internal

withhold contains {"rule": "marked", "message": "it is marked"} if contains(input.result.content[0].text, "INTERNAL")
`)
	config := s.Write("config.yaml", "deny: [denied]\npacks: ['"+pack+"']\n")
	cmd := s.Program(node, script, "client", harness.Binary(t), "run", "--config", config, "--run", "r", "--", node, script, "server")
	stderr := &harness.Buffer{}
	cmd.Stderr = stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%v\n%s", err, stderr)
	}
	for _, want := range []string{`denied error .*-31000.*deny`, `failing taskStatus .*withheld`, `failing error .*failed`} {
		if !regexp.MustCompile(want).Match(out) || strings.Contains(string(out), "INTERNAL") {
			t.Errorf("want %s, and no marked text; the client saw:\n%s", want, out)
		}
	}
	if results := s.Records("r", "result"); len(results) != 1 || !strings.Contains(results[0].Line, `"status":"error"`) {
		t.Errorf("the failed task is recorded as %+v", results)
	}
}
