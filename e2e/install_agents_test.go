package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// installedIn sets a client up from a shell whose config needs two variables, and runs a script offline.
// The config, and so the variable in it, must reach the proxy, and only what the config passes on may reach the server.
func installedIn(t *testing.T, client, file, settings, script string, args ...string) {
	offline, err := offlineProgram()
	harness.Need(t, "a network namespace on linux/amd64", err)
	s := harness.New(t)
	s.Env = append(s.Env, "XDG_CONFIG_HOME="+filepath.Join(s.Work, "xdg"), "DATABASE_URL=the-database", "MODEL_KEY=dummy", "GEMINI_API_KEY=dummy",
		"CODEX_HOME="+filepath.Join(s.Work, "own"), "GEMINI_CLI_HOME="+filepath.Join(s.Work, "own"))
	s.Write("xdg/gatekeeper/config.yaml", `servers: {a: {env: {SEEN: "${DATABASE_URL}"}}}`)
	seen := filepath.Join(s.Work, "seen")
	s.Write(filepath.Join("own", file), fmt.Sprintf(settings, fmt.Sprintf("env > %s; exec %s", seen, strings.Join(s.FileServer(), " "))))
	s.OK("install", client)
	out, err := s.Program(offline, append([]string{"[]", os.DevNull, "sh", "-c", script, "sh"}, args...)...).CombinedOutput()
	env, _ := os.ReadFile(seen) // there is none if the server did not start
	if got := string(env); err != nil || !strings.Contains(got, "SEEN=the-database") || strings.Contains(got, "DATABASE_URL") {
		t.Fatalf("%v\n%s\nthe server got:\n%s", err, out, got)
	}
	s.OK("doctor")
}

func TestGeminiRunsWhatInstallChecked(t *testing.T) {
	t.Parallel()
	installedIn(t, "gemini", ".gemini/settings.json", `{
		"security": {"auth": {"selectedType": "gemini-api-key"}, "folderTrust": {"enabled": false}},
		"general": {"enableAutoUpdate": false}, "privacy": {"usageStatisticsEnabled": false},
		"mcpServers": {"a": {"command": "sh", "args": ["-c", %q]}}}`,
		`"$1" mcp list`, filepath.Join(harness.NPM(t, "@google/gemini-cli@0.72.0"), "node_modules/.bin/gemini"))
}

func TestCodexRunsWhatInstallChecked(t *testing.T) {
	t.Parallel()
	// A server that is required starts before the model is asked, so the model need not answer.
	installedIn(t, "codex", "config.toml", `model = "gpt-5.5"
model_provider = "none"
check_for_update_on_startup = false
analytics.enabled = false
features = {plugins = false, apps = false}

[mcp_servers.a]
command = "sh"
args = ["-c", %q]
required = true
startup_timeout_sec = 120
`, `"$1" exec --skip-git-repo-check -c "model_providers.none={name='none', base_url='$ANTHROPIC_BASE_URL/none', wire_api='responses', env_key='MODEL_KEY', request_max_retries=0, stream_max_retries=0}" go; [ $? -le 1 ]`,
		filepath.Join(harness.NPM(t, "@openai/codex@0.177.3"), "node_modules/.bin/codex"))
}
