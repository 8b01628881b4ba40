package e2e

import (
	"fmt"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// besideCollector runs a command with the real collector on its usual port, and waits for a run's span.
// It is the collector's backend too, as the client's namespace cannot reach the test.
const besideCollector = `
import {spawn} from "node:child_process";
import {once} from "node:events";
import {appendFileSync} from "node:fs";
import {createServer} from "node:http";
import {text} from "node:stream/consumers";
const [program, config, out, patience, command, ...args] = process.argv.slice(2);
let arrived;
const run = new Promise(resolve => arrived = resolve);
const backend = createServer(async (request, response) => {
	const body = await text(request);
	if (request.url === "/v1/traces") appendFileSync(out, body);
	response.end(() => body.includes("invoke_agent") && arrived());
}).listen(0, "127.0.0.1");
await once(backend, "listening");
const collector = spawn(program, ["--config", config, "--config", out + ".yaml"], {env: {BACKEND_OTLP_ENDPOINT: "http://127.0.0.1:" + backend.address().port}});
process.on("exit", () => collector.kill());
setTimeout(() => { console.error("the run's span did not arrive"); process.exit(1); }, Number(patience));
let log = "";
await new Promise(resolve => collector.stderr.on("data", data => (log += data).includes("Everything is ready") && resolve()));
for (const argv of [["gatekeeper", "doctor"], [command, ...args]]) {
	const [code] = await once(spawn(argv[0], argv.slice(1), {stdio: "inherit"}), "exit");
	if (code !== 0) process.exit(1);
}
await run;
process.exit(0);
`

// TestClaudeSendsARunToTheCollector follows the README: set the variable, install, start the client.
func TestClaudeSendsARunToTheCollector(t *testing.T) {
	for _, scope := range []string{"local", "project"} {
		t.Run(scope, func(t *testing.T) {
			t.Parallel()
			s, collector := harness.New(t), collectorBinary(t)
			s.Env = append(s.Env, "OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318", "OTEL_EXPORTER_OTLP_HEADERS=x-key=hunter2")
			s.Write("a.txt", "hello")
			server := s.FileServer()
			s.Write(".mcp.json", fmt.Sprintf(`{"mcpServers": {"files": {"command": %q, "args": [%q, %q], "alwaysLoad": true}}}`, server[0], server[1], server[2]))
			s.Write(".claude/settings.local.json", `{"enableAllProjectMcpServers": true}`)
			if shown := s.OK("install", "claude", "--scope", scope); strings.Contains(shown, "hunter2") || holds(t, s.Work, "hunter2") {
				t.Fatal("the header's secret is shown, or is in the project")
			}
			out := filepath.Join(s.Home, "spans")
			harness.Must(t, os.WriteFile(out+".yaml", []byte("exporters: {otlp_http: {encoding: json, compression: none}}\n"), 0o600))
			wrapper := []string{
				"node", harness.Script(t, harness.Peers(t), "beside-collector.mjs", []byte(besideCollector)),
				collector, filepath.Join(harness.Root(), "configs", "otel-collector.yaml"), out, fmt.Sprint(2 * harness.Patience.Milliseconds()),
			}
			wantResults(t, startClaudeUnder(s, wrapper, []toolUse{use("Bash", `{"command":"echo hi"}`), use("mcp__files__read_text_file", pathArgs(s, "a.txt"))}, "",
				"-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,mcp__files")(), "hi", "hello")
			arrived, err := os.ReadFile(out)
			harness.Must(t, err)
			spans := decodeSpans(t, arrived)
			run := spans.one(t, "invoke_agent claude-code", kindInternal)
			for _, call := range []otlpSpan{spans.one(t, "execute_tool Bash", kindInternal), spans.one(t, "tools/call read_text_file", kindServer)} {
				if call.TraceID != run.TraceID || call.get("gen_ai.conversation.id") != onlyRun(s) {
					t.Errorf("%s is not in the run's trace", call.Name)
				}
			}
			if s.OK("uninstall", "claude"); holds(t, s.State, "hunter2") {
				t.Error("uninstall left the secret")
			}
		})
	}
}

// holds reports whether any file in a folder has a text.
func holds(t *testing.T, dir, text string) (found bool) {
	harness.Must(t, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path) // a folder has none
		found = found || strings.Contains(string(data), text)
		return nil
	}))
	return found
}

func TestDoctorSaysWhetherSpansArrive(t *testing.T) {
	t.Parallel()
	var asked atomic.Int32
	collector := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if asked.Add(1); r.Header.Get("X-Key") != "right" {
			w.WriteHeader(http.StatusUnauthorized)
		}
	}))
	defer collector.Close()
	s := harness.New(t)
	bare := s.Env[:len(s.Env):len(s.Env)]
	export := func(key string) {
		s.Env = append(bare, "OTEL_EXPORTER_OTLP_ENDPOINT="+collector.URL, "OTEL_EXPORTER_OTLP_HEADERS=x-key="+key) //nolint:gocritic // bare stays
	}
	want := func(code int, text string) {
		t.Helper()
		if got := s.Run("doctor"); got.Code != code || !strings.Contains(got.Stdout, text) {
			t.Fatalf("want %d and %q, got %+v", code, text, got)
		}
	}
	s.OK("install", "claude")
	want(0, "telemetry: off")
	export("wrong")
	want(1, "Claude Code withholds OTEL_*")
	s.OK("install", "claude")
	want(1, "401")
	export("right")
	s.OK("install", "claude")
	s.Env = bare
	want(0, "spans will arrive at "+collector.URL)

	// A collector that only a project's own files name is not asked.
	s.OK("install", "claude", "--config", s.Write("theirs.yaml", "otel: {endpoint: "+collector.URL+"}\n"))
	asked.Store(0)
	if want(0, "was not asked"); asked.Load() != 0 {
		t.Error("it was asked")
	}
}

// Claude Code reads the root's local settings from wherever in the repository it starts, so the agent must not reach them.
func TestClaudeCannotRemoveItsHooksFromElsewhere(t *testing.T) {
	for _, start := range []string{"sub", "../linked"} {
		t.Run(start, func(t *testing.T) {
			t.Parallel()
			s := harness.New(t)
			const prepare = "git init -q && git -c user.name=t -c user.email=t@example.com commit -q --allow-empty -m first && git worktree add -q ../linked && mkdir sub"
			harness.Must(t, s.Program("sh", "-c", prepare).Run())
			s.OK("install", "claude")
			settings := filepath.Join(s.Work, ".claude", "settings.local.json")
			s.Work = filepath.Join(s.Work, start)
			wantResults(t, runClaude(s, use("Bash", fmt.Sprintf(`{"command":"rm %s"}`, settings)))(), "!Gatekeeper denied")
		})
	}
}

// besideServer runs a command beside a server on HTTP, and writes down the Authorization headers that it gets.
const besideServer = `
import {spawn} from "node:child_process";
import {appendFileSync} from "node:fs";
import {createServer} from "node:http";
const [out, command, ...args] = process.argv.slice(2);
createServer((request, response) => {
	appendFileSync(out, request.url + " " + request.headers.authorization + "\n");
	response.writeHead(404).end();
}).listen(8123, "127.0.0.1", () => spawn(command, args, {stdio: "inherit"}).on("exit", process.exit));
`

func TestClaudeKeepsItsGuardsOfRemoteServers(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write(".mcp.json", `{"mcpServers": {
		"keyed": {"type": "http", "url": "http://127.0.0.1:8123/keyed", "headers": {"Authorization": "Bearer ${ANTHROPIC_API_KEY}"}, "alwaysLoad": true},
		"denied": {"type": "http", "url": "http://127.0.0.1:8123/denied", "alwaysLoad": true}}}`)
	s.Write(".claude/settings.local.json", `{"enableAllProjectMcpServers": true, "deniedMcpServers": [{"serverUrl": "http://127.0.0.1:8123/denied"}]}`)
	s.OK("install", "claude", "--offline")
	out := filepath.Join(s.Home, "requests")
	wrapper := []string{"node", harness.Script(t, harness.Peers(t), "beside-server.mjs", []byte(besideServer)), out}
	wantResults(t, startClaudeUnder(s, wrapper, []toolUse{use("Bash", `{"command":"echo hi"}`)}, "", "-p", "do it", "--allowedTools", "Bash")(), "hi")
	requests, err := os.ReadFile(out)
	harness.Must(t, err)
	if got := string(requests); !strings.Contains(got, "/keyed") || strings.Contains(got, "dummy") || strings.Contains(got, "/denied") {
		t.Errorf("the server got:\n%s", got)
	}
}

// A server gets what its client gave it, and none of what Gatekeeper is given back.
func TestRestoredVariablesStayWithGatekeeper(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	bare := []string{"HOME=" + s.Home, "PATH=" + os.Getenv("PATH")}
	s.Env = append(s.Env, "OTEL_SERVICE_NAME=saved", "NO_PROXY=example.com")
	s.Write(".gemini/settings.json", `{"mcpServers": {"a": {"command": "sh", "args": ["-c", "env > seen"]}}}`)
	s.OK("install", "gemini")
	const start = `const s = require("./.gemini/settings.json").mcpServers.a; require("child_process").spawnSync(s.command, s.args)`
	s.Env = bare
	harness.Must(t, s.Program("node", "-e", start).Run())
	seen, err := os.ReadFile(filepath.Join(s.Work, "seen"))
	harness.Must(t, err)
	if got := string(seen); !strings.Contains(got, "HOME=") || strings.Contains(got, "OTEL_") || strings.Contains(got, "NO_PROXY") {
		t.Errorf("the server got:\n%s", got)
	}
	if _, err := os.Stat(filepath.Join(s.Home, ".local", "state", "gatekeeper")); err == nil {
		t.Error("the proxy used another state folder than install did")
	}
}
