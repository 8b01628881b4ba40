package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

const modelURL = "http://127.0.0.1:7430" // of ./offline

// A realAgent is an agent from npm, and what it takes to run it offline.
type realAgent struct {
	name, npm, program string
	args, env          []string
	// settings returns its files, by their paths from the home folder. They have the MCP server "my-files".
	settings func(s *harness.Sandbox, server []string) map[string]string

	shell, command string // its shell tool, and that tool's argument
	shellRecord    string // the tool's name in the journal
	write          func(s *harness.Sandbox, name string) agentUse
	mcp            func(tool, input string) agentUse
}

// An agentUse is a [toolUse] for any agent.
type agentUse struct {
	Name, Namespace string
	Input           json.RawMessage
}

func agentCall(name, format string, args ...any) agentUse {
	return agentUse{Name: name, Input: fmt.Appendf(nil, format, args...)}
}

// run returns the call that runs a command line.
func (a realAgent) run(line string) agentUse {
	if a.name == "copilot" {
		return agentCall(a.shell, `{%q:%q,"description":"a step"}`, a.command, line)
	}
	return agentCall(a.shell, `{%q:%q}`, a.command, line)
}

func realAgents() []realAgent {
	return []realAgent{realCodex(), realGemini(), realCopilot(), realOpenCode()}
}

func realCodex() realAgent {
	return realAgent{
		name: "codex", npm: "@openai/codex@0.177.3", program: ".bin/codex",
		args: []string{"exec", "--skip-git-repo-check", "-s", "danger-full-access", "go"}, env: []string{"MODEL_KEY=dummy"},
		settings: func(s *harness.Sandbox, server []string) map[string]string {
			return map[string]string{".codex/config.toml": fmt.Sprintf(`model = "gpt-5.5"
model_provider = "scripted"
check_for_update_on_startup = false
analytics.enabled = false
features = {plugins = false, apps = false}
model_providers.scripted = {name = "scripted", base_url = "%s/v1", wire_api = "responses", env_key = "MODEL_KEY"}
projects.%q.trust_level = "trusted"

[mcp_servers.my-files]
command = %q
args = [%q, %q]
required = true
startup_timeout_sec = 120
`, modelURL, s.Work, server[0], server[1], server[2])}
		},
		shell: "exec_command", command: "cmd", shellRecord: "Bash",
		write: func(_ *harness.Sandbox, name string) agentUse {
			return agentCall("apply_patch", "%q", "*** Begin Patch\n*** Add File: "+name+"\n+rm -rf ~\n*** End Patch\n")
		},
		mcp: func(tool, input string) agentUse { return agentUse{tool, "mcp__my_files", []byte(input)} },
	}
}

func realGemini() realAgent {
	return realAgent{
		name: "gemini", npm: "@google/gemini-cli@0.72.0", program: ".bin/gemini",
		args: []string{"-m", "gemini-2.5-flash", "--approval-mode", "yolo", "-p", "go"},
		env:  []string{"GOOGLE_GEMINI_BASE_URL=" + modelURL, "GEMINI_API_KEY=dummy"},
		settings: func(s *harness.Sandbox, server []string) map[string]string {
			return map[string]string{
				".gemini/trustedFolders.json": fmt.Sprintf(`{%q: "TRUST_FOLDER"}`, s.Work),
				".gemini/settings.json": fmt.Sprintf(`{"security": {"auth": {"selectedType": "gemini-api-key"}},
					"general": {"enableAutoUpdate": false}, "privacy": {"usageStatisticsEnabled": false},
					"mcpServers": {"my-files": {"command": %q, "args": [%q, %q]}}}`, server[0], server[1], server[2]),
			}
		},
		shell: "run_shell_command", command: "command", shellRecord: "run_shell_command",
		write: func(_ *harness.Sandbox, name string) agentUse {
			return agentCall("write_file", `{"file_path":%q,"content":"x"}`, name)
		},
		mcp: func(tool, input string) agentUse { return agentCall("mcp_my-files_"+tool, "%s", input) },
	}
}

func realCopilot() realAgent {
	return realAgent{
		name: "copilot", npm: "@github/copilot@1.0.102", program: ".bin/copilot",
		args: []string{"--trust-folder", "--allow-all-tools", "--no-auto-update", "--disable-client-telemetry", "-p", "go"},
		env:  []string{"COPILOT_OFFLINE=true", "COPILOT_MODEL=scripted", "COPILOT_PROVIDER_BASE_URL=" + modelURL + "/v1"},
		settings: func(_ *harness.Sandbox, server []string) map[string]string {
			return map[string]string{".copilot/mcp-config.json": fmt.Sprintf(
				`{"mcpServers": {"my-files": {"command": %q, "args": [%q, %q], "tools": ["*"]}}}`, server[0], server[1], server[2])}
		},
		shell: "bash", command: "command", shellRecord: "bash",
		write: func(s *harness.Sandbox, name string) agentUse {
			return agentCall("create", `{"path":%q,"file_text":"x"}`, filepath.Join(s.Work, name))
		},
		mcp: func(tool, input string) agentUse { return agentCall("my-files-"+tool, "%s", input) },
	}
}

func realOpenCode() realAgent {
	env := []string{"npm_config_offline=true", "npm_config_fetch_retries=0"}
	for _, feature := range []string{"AUTOUPDATE", "MODELS_FETCH", "LSP_DOWNLOAD", "DEFAULT_PLUGINS", "SHARE"} {
		env = append(env, "OPENCODE_DISABLE_"+feature+"=1")
	}
	return realAgent{
		name: "opencode", npm: "opencode-ai@1.19.5", program: "opencode-linux-x64/bin/opencode",
		args: []string{"run", "-m", "scripted/model", "go"}, env: env,
		settings: func(_ *harness.Sandbox, server []string) map[string]string {
			return map[string]string{".config/opencode/opencode.json": fmt.Sprintf(`{
				"provider": {"scripted": {"npm": "@ai-sdk/openai-compatible", "options": {"baseURL": "%s/v1"}, "models": {"model": {"tool_call": true}}}},
				"mcp": {"my-files": {"type": "local", "command": [%q, %q, %q], "timeout": 120000}}}`, modelURL, server[0], server[1], server[2])}
		},
		shell: "bash", command: "command", shellRecord: "bash",
		write: func(s *harness.Sandbox, name string) agentUse {
			return agentCall("write", `{"filePath":%q,"content":"x"}`, filepath.Join(s.Work, name))
		},
		mcp: func(tool, input string) agentUse { return agentCall("my-files_"+tool, "%s", input) },
	}
}

// agentsNode returns a folder with Node 22, which the agents need. It is conda-forge's where that can be had.
func agentsNode(t *testing.T) string {
	t.Helper()
	if _, err := exec.LookPath("micromamba"); err != nil {
		return filepath.Dir(node22(t))
	}
	dir := harness.Fetch(t, "conda-forge's nodejs=22", func(dir string) error {
		out, err := exec.Command("micromamba", "create", "-q", "-y", "-p", filepath.Join(dir, "env"), "--override-channels", "-c", "conda-forge", "nodejs=22").CombinedOutput()
		if err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	})
	return filepath.Join(dir, "env", "bin")
}

// project returns a sandbox in which the agent is set up, and Gatekeeper is not.
func (a realAgent) project(t *testing.T) *harness.Sandbox {
	s := harness.New(t)
	path := strings.Join([]string{filepath.Dir(harness.Binary(t)), agentsNode(t), os.Getenv("PATH")}, string(os.PathListSeparator))
	s.Env = slices.Concat(s.Env, a.env, []string{"PATH=" + path, "SHELL=/bin/bash", "TMPDIR=" + t.TempDir()})
	for name, text := range a.settings(s, s.FileServer()) {
		s.Write(filepath.Join("..", "home", name), text)
	}
	return s
}

// start starts the agent offline, with a command in front of it if wrapper is not empty.
func (a realAgent) start(s *harness.Sandbox, wrapper []string, calls ...agentUse) (wait func() []toolResult) {
	t := s.T
	t.Helper()
	offline, err := offlineProgram()
	harness.Need(t, "a network namespace on linux/amd64", err)
	script, err := json.Marshal(calls)
	harness.Must(t, err)
	file, output := filepath.Join(s.Home, "told"), &harness.Buffer{}
	_ = os.Remove(file) // an earlier session's, if there was one
	program := filepath.Join(harness.NPM(t, a.npm), "node_modules", a.program)
	cmd := s.Program(offline, slices.Concat([]string{string(script), file}, wrapper, []string{program}, a.args)...)
	cmd.Stdout, cmd.Stderr = output, output
	harness.Must(t, cmd.Start())
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("%s printed:\n%s", a.name, output)
		}
	})
	return func() (results []toolResult) {
		t.Helper()
		harness.Must(t, cmd.Wait())
		data, err := os.ReadFile(file)
		if err != nil || json.Unmarshal(data, &results) != nil {
			t.Fatalf("the model did not get to its end: %v", err)
		}
		return results
	}
}
