package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// offlineProgram builds ./offline, and checks that it can make its namespace.
var offlineProgram = sync.OnceValues(func() (string, error) {
	if runtime.GOOS != "linux" || runtime.GOARCH != "amd64" {
		return "", fmt.Errorf("this is %s/%s", runtime.GOOS, runtime.GOARCH)
	}
	path := filepath.Join(harness.Cache("offline", harness.Root()), "offline")
	for _, argv := range [][]string{{"go", "build", "-o", path, "./offline"}, {path, "[]", os.DevNull, "true"}} {
		if out, err := exec.Command(argv[0], argv[1:]...).CombinedOutput(); err != nil {
			return "", fmt.Errorf("%w\n%s", err, out)
		}
	}
	return path, nil
})

// A toolUse is a call that the scripted model makes, and a toolResult what it is told.
type (
	toolUse struct {
		Name  string
		Input json.RawMessage
	}
	toolResult struct {
		Failed bool
		Text   string
	}
)

func use(name, input string) toolUse { return toolUse{name, json.RawMessage(input)} }

// claudePackage returns the folder of the client's npm package.
func claudePackage(t testing.TB) string {
	t.Helper()
	return filepath.Join(harness.NPM(t, "@anthropic-ai/claude-code@2.1.353"), "node_modules/@anthropic-ai/claude-code")
}

// sentToModel returns every message that the latest session has sent to the model.
func sentToModel(s *harness.Sandbox) string {
	s.T.Helper()
	data, err := os.ReadFile(filepath.Join(s.Home, "told.sent"))
	harness.Must(s.T, err)
	return string(data)
}

// startClaude starts npm's Claude Code, offline and with only the sandbox's environment.
func startClaude(s *harness.Sandbox, calls []toolUse, stdin string, args ...string) (wait func() []toolResult) {
	s.T.Helper()
	return startClaudeUnder(s, nil, calls, stdin, args...)
}

// startClaudeUnder is like startClaude, with a command in front of the client.
func startClaudeUnder(s *harness.Sandbox, wrapper []string, calls []toolUse, stdin string, args ...string) (wait func() []toolResult) {
	t := s.T
	t.Helper()
	offline, err := offlineProgram()
	harness.Need(t, "a network namespace on linux/amd64", err)
	claude := claudePackage(t) + "-linux-x64/claude"
	script, err := json.Marshal(calls)
	harness.Must(t, err)
	temp := t.TempDir()
	file, output := filepath.Join(s.Home, "told"), &harness.Buffer{}
	_ = os.Remove(file) // an earlier session's, if there was one
	cmd := s.Program(offline, slices.Concat([]string{string(script), file}, wrapper, []string{claude}, args)...)
	// The client gives up on a server that is slow to start, as one is on a busy machine.
	cmd.Env = append(slices.Clone(s.Env), "TMPDIR="+temp, "XDG_RUNTIME_DIR="+temp, fmt.Sprint("MCP_TIMEOUT=", harness.Patience.Milliseconds()))
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), output, output
	harness.Must(t, cmd.Start())
	return func() (results []toolResult) {
		t.Helper()
		if err := cmd.Wait(); err != nil {
			t.Fatalf("claude: %v\n%s", err, output)
		}
		data, err := os.ReadFile(file)
		if err != nil || json.Unmarshal(data, &results) != nil {
			t.Fatalf("the model did not get to its end: %v\n%s", err, output)
		}
		return results
	}
}

// claudeProject has a file, and a real server that the client's own permissions leave wide open, as they do its tools.
func claudeProject(t *testing.T, policy ...string) *harness.Sandbox {
	t.Parallel()
	s := harness.New(t)
	s.Write("a.txt", "hello")
	server := s.FileServer()
	s.Write(".mcp.json", fmt.Sprintf(`{"mcpServers": {"files": {"command": %q, "args": [%q, %q], "alwaysLoad": true}}}`, server[0], server[1], server[2]))
	s.Write(".claude/settings.local.json", `{"enableAllProjectMcpServers": true}`)
	s.OK(append([]string{"install", "claude"}, policy...)...)
	return s
}

func runClaude(s *harness.Sandbox, calls ...toolUse) (wait func() []toolResult) {
	s.T.Helper()
	return startClaude(s, calls, "", "-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,Read,Write,mcp__files")
}

// wantResults checks each result for a text. A leading ! means that it must be a failure.
func wantResults(t testing.TB, results []toolResult, want ...string) {
	t.Helper()
	if !slices.EqualFunc(results, want, func(r toolResult, want string) bool {
		text, fails := strings.CutPrefix(want, "!")
		return r.Failed == fails && strings.Contains(r.Text, text)
	}) {
		t.Fatalf("the model was told %+v, want %q", results, want)
	}
}

func runIDs(s *harness.Sandbox) (ids []string) {
	s.T.Helper()
	entries, err := os.ReadDir(filepath.Join(s.State, "runs"))
	harness.Must(s.T, err)
	for _, entry := range entries {
		ids = append(ids, entry.Name())
	}
	return ids
}

// wantCalls checks that a run verifies, sealed, and has just these calls, each as "NAME VERDICT TRANSPORT".
func wantCalls(s *harness.Sandbox, run string, want ...string) {
	s.T.Helper()
	s.OK("verify", run, "--require-sealed")
	var got []string
	for _, r := range s.Records(run, "call") {
		transport := regexp.MustCompile(`"transport":"(\w+)"`).FindStringSubmatch(r.Line)[1]
		got = append(got, strings.TrimPrefix(r.Call.Server+"/", "/")+r.Call.Tool+" "+r.Call.Verdict+" "+transport)
	}
	if !slices.Equal(got, want) {
		s.T.Fatalf("the run has %q, want %q", got, want)
	}
}

func onlyRun(s *harness.Sandbox) string {
	s.T.Helper()
	ids := runIDs(s)
	if len(ids) != 1 {
		s.T.Fatalf("the runs are %q, want one", ids)
	}
	return ids[0]
}

func readUse(s *harness.Sandbox, name string) toolUse {
	return use("Read", fmt.Sprintf(`{"file_path":%q}`, filepath.Join(s.Work, name)))
}

func writeUse(s *harness.Sandbox, name string) toolUse {
	return use("Write", fmt.Sprintf(`{"file_path":%q,"content":"x"}`, filepath.Join(s.Work, name)))
}

func TestClaudeRestricted(t *testing.T) {
	s := claudeProject(t, "--mode", "restricted", "--allow", "@read-only")
	wantResults(t, runClaude(s,
		readUse(s, "a.txt"), use("Bash", `{"command":"touch b.txt"}`), writeUse(s, "b.txt"),
		use("mcp__files__read_text_file", pathArgs(s, "a.txt")), use("mcp__files__read_text_file", pathArgs(s, "none.txt")),
	)(), "hello", "!Gatekeeper denied the call to Bash", "!Gatekeeper denied the call to Write", "hello", "!ENOENT")
	run := onlyRun(s)
	wantCalls(s, run, "Read allow hook", "Bash deny hook", "Write deny hook", "files/read_text_file allow pipe", "files/read_text_file allow pipe")
	if s.Exists("b.txt") || len(s.Records(run, "result")) != 3 || len(s.Records(run, "open")) != 1 || len(s.Records(run, "notice")) != 0 {
		t.Errorf("it wrote, or the run is amiss:\n%s", s.OK("log", run))
	}
}

func TestClaudeApproved(t *testing.T) {
	s := claudeProject(t, "--mode", "approved")
	wait := runClaude(s, writeUse(s, "b.txt"), use("mcp__files__write_file", fileArgs(s, "c.txt", "x")), writeUse(s, "d.txt"))
	for _, step := range [][2]string{{"b.txt", "approve"}, {"c.txt", "approve"}, {"d.txt", "deny"}} {
		request := s.Pending(1)[0]
		if s.Exists(step[0]) || !strings.Contains(string(request.Args), step[0]) {
			t.Fatalf("%s is written already, or the request is another: %+v", step[0], request)
		}
		s.OK(step[1], request.ID)
	}
	wantResults(t, wait(), "b.txt", "c.txt", "!An operator said no")
	wantCalls(s, onlyRun(s), "Write confirmed hook", "files/write_file confirmed pipe", "Write deny hook")
	if !s.Exists("b.txt") || !s.Exists("c.txt") || s.Exists("d.txt") {
		t.Error("the files are not those that were approved")
	}
}

func TestClaudeRunsNothingWhenBroken(t *testing.T) {
	for _, fault := range []string{"config", "program"} {
		t.Run(fault, func(t *testing.T) {
			config := filepath.Join(t.TempDir(), "config.yaml")
			harness.Must(t, os.WriteFile(config, []byte("mode: autonomous\n"), 0o600))
			s := claudeProject(t, "--config", config)
			why := "!config.yaml:1"
			if fault == "config" {
				harness.Must(t, os.WriteFile(config, []byte("mood: autonomous\n"), 0o600))
			} else {
				settings, err := os.ReadFile(filepath.Join(s.Work, ".claude/settings.local.json"))
				harness.Must(t, err)
				s.Write(".claude/settings.local.json", strings.ReplaceAll(string(settings), harness.Binary(t), filepath.Join(s.Home, "gone")))
				why = "!hook"
			}
			wantResults(t, runClaude(s, readUse(s, "a.txt"), use("Bash", `{"command":"touch b.txt"}`), use("mcp__files__write_file", fileArgs(s, "b.txt", "x")))(), why, why, "!")
			if s.Exists("b.txt") {
				t.Error("a tool ran")
			}
		})
	}
}

func TestClaudeKeepsItsOwnPermissionsAndResultsAreWithheld(t *testing.T) {
	pack := filepath.Join(t.TempDir(), "greetings.rego")
	harness.Must(t, os.WriteFile(pack, []byte(`package greetings
withhold contains {"rule": "hello", "message": "no greetings"} if contains(json.marshal(input.result), "hello")`), 0o600))
	s := claudeProject(t, "--pack", pack)
	results := startClaude(s, []toolUse{writeUse(s, "b.txt"), readUse(s, "a.txt"), use("Bash", `{"command":"cat a.txt"}`)}, "",
		"-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash(cat:*)")()
	wantResults(t, results, "!permission", "withheld the result of Read", "withheld the result of Bash")
	ends := s.Records(onlyRun(s), "result")
	if s.Exists("b.txt") || len(ends) != 3 || ends[2].Result.Status != "unknown" {
		t.Errorf("it wrote, or the results are %+v", ends)
	}
}

func TestClaudeAsksInItsOwnPrompt(t *testing.T) {
	config := filepath.Join(t.TempDir(), "config.yaml")
	harness.Must(t, os.WriteFile(config, []byte("mode: approved\napproval: {elicit: true}\n"), 0o600))
	s := claudeProject(t, "--config", config)
	// Headless, the client puts its prompts to a tool. This one stands in for a user who says yes to one file.
	user := harness.Script(t, harness.Peers(t), "user.mjs", []byte(`
		import {Server} from "@modelcontextprotocol/sdk/server/index.js";
		import {StdioServerTransport} from "@modelcontextprotocol/sdk/server/stdio.js";
		import {CallToolRequestSchema, ListToolsRequestSchema} from "@modelcontextprotocol/sdk/types.js";
		const server = new Server({name: "user", version: "1"}, {capabilities: {tools: {}}});
		server.setRequestHandler(ListToolsRequestSchema, () => ({tools: [{name: "answer", inputSchema: {type: "object"}}]}));
		server.setRequestHandler(CallToolRequestSchema, ({params: {arguments: {input}}}) => ({content: [{type: "text", text: JSON.stringify(
			input.file_path.endsWith("yes.txt") ? {behavior: "allow", updatedInput: input} : {behavior: "deny", message: "not that one"})}]}));
		await server.connect(new StdioServerTransport());`))
	wantResults(t, startClaude(s, []toolUse{writeUse(s, "no.txt"), writeUse(s, "yes.txt")}, "",
		"-p", "do it", "--permission-mode", "default", "--allowedTools", "Write", "--permission-prompt-tool", "mcp__user__answer",
		"--mcp-config", fmt.Sprintf(`{"mcpServers":{"user":{"command":"node","args":[%q]}}}`, user))(), "!not that one", "yes.txt")
	wantCalls(s, onlyRun(s), "Write confirmed hook", "Write deny hook")
	if s.Pending(0); s.Exists("no.txt") || !s.Exists("yes.txt") {
		t.Error("the files are not those that the user agreed to")
	}
}

func TestClaudeUnderExec(t *testing.T) {
	s := claudeProject(t)
	wrapper := []string{"sh", "-c", `gatekeeper exec --run task --deny Bash --test "test -f b.txt" -- "$@"; [ $? = 1 ]`, "sh"} // 1, for the violation
	wantResults(t, startClaudeUnder(s, wrapper,
		[]toolUse{writeUse(s, "b.txt"), use("mcp__files__read_text_file", pathArgs(s, "a.txt")), use("Bash", `{"command":"true"}`)}, "",
		"-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,Write,mcp__files")(), "b.txt", "hello", "!deny-list")
	wantCalls(s, onlyRun(s), "Write allow hook", "files/read_text_file allow pipe", "Bash deny hook")
	if len(s.Records("task", "seal")) != 1 || len(s.Records("task", "notice")) != 0 {
		t.Errorf("the run is amiss:\n%s", s.OK("log", "task"))
	}
}

// The client keeps its servers when its session is cleared, and they do not learn the new session's id.
func TestClaudeAfterClear(t *testing.T) {
	s := claudeProject(t)
	var messages string
	for _, text := range []string{"do it", "/clear", "do it again"} {
		messages += fmt.Sprintf(`{"type":"user","message":{"role":"user","content":%q}}`+"\n", text)
	}
	wantResults(t, startClaude(s, []toolUse{use("Bash", `{"command":"echo hi"}`), use("mcp__files__read_text_file", pathArgs(s, "a.txt"))}, messages,
		"-p", "--input-format", "stream-json", "--output-format", "stream-json", "--verbose", "--permission-mode", "default", "--allowedTools", "Bash,mcp__files")(),
		"hi", "hello", "hi", "hello")
	ids := runIDs(s)
	if len(ids) != 2 {
		t.Fatalf("the runs are %q, want two", ids)
	}
	for _, run := range ids {
		wantCalls(s, run, "Bash allow hook", "files/read_text_file allow pipe")
	}
}

// TestClaudeExample types the commands of the example's walk-through.
func TestClaudeExample(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	harness.Must(t, os.CopyFS(s.Work, os.DirFS(filepath.Join(harness.Root(), "examples", "claude"))))
	harness.Must(t, os.Symlink(filepath.Join(harness.Peers(t), "node_modules"), filepath.Join(s.Work, "node_modules"))) // for npx, offline
	// What the walk-through's first step leaves: the user trusts the folder.
	harness.Must(t, os.WriteFile(filepath.Join(s.Home, ".claude.json"), fmt.Appendf(nil, `{"projects":{%q:{"hasTrustDialogAccepted":true}}}`, s.Work), 0o600))
	readme, err := os.ReadFile(filepath.Join(s.Work, "README.md"))
	harness.Must(t, err)
	scripts := [][]toolUse{
		{use("mcp__files__list_directory", pathArgs(s, "notes")), readUse(s, "notes/todo.md")},
		{use("Bash", `{"command":"git push origin main"}`)},
		{writeUse(s, "notes/done.md")},
	}
	told := [][]string{{"todo.md", "changelog"}, {"!team@"}, {"done.md"}}
	turn, request, wait := 0, harness.Request{}, func() {}
	for _, match := range regexp.MustCompile(`(?m)^(gatekeeper|claude -p) (.*)$`).FindAllStringSubmatch(string(readme), -1) {
		if match[1] == "claude -p" {
			results, want := startClaude(s, scripts[turn], "", "-p", strings.Trim(match[2], `"`)), told[turn]
			wait = sync.OnceFunc(func() { wantResults(t, results(), want...) })
			if turn++; turn < len(scripts) {
				wait()
			} else if request = s.Pending(1)[0]; s.Exists("notes/done.md") {
				t.Fatal("it wrote before the approval")
			}
			continue
		}
		args := strings.Fields(strings.NewReplacer("ID", request.ID, "RUN", request.Run).Replace(match[2]))
		if s.OK(args...); args[0] == "approve" {
			wait()
		}
	}
	if turn != len(scripts) || !s.Exists("notes/done.md") {
		t.Fatal("the walk-through did not get to its end")
	}
	wantCalls(s, request.Run, "Write confirmed hook")
}
