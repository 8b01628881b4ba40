package e2e

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// viaProxy prints the status and body of a URL, fetched through the proxy.
const viaProxy = `get() { node -e 'const p = new URL(process.env.HTTP_PROXY)
	require("http").get({host: p.hostname, port: p.port, path: process.argv[1], agent: false}, r => { console.log(r.statusCode); r.pipe(process.stdout) })' "$1"; }
`

func greeter(t *testing.T) *httptest.Server {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "greeting") }))
	t.Cleanup(server.Close)
	return server
}

// decisions lists a run's calls as "TOOL VERDICT".
func decisions(s *harness.Sandbox, run string) (calls []string) {
	for _, r := range s.Records(run, "call") {
		calls = append(calls, r.Call.Tool+" "+r.Call.Verdict)
	}
	return calls
}

func TestSandboxReachesOnlyListedPorts(t *testing.T) {
	s := confinedProject(t)
	listed, other := greeter(t), greeter(t)
	config := s.Write("../gatekeeper.yaml", fmt.Sprintf("sandbox: {hosts: [%q]}", listed.Listener.Addr()))
	out := inside(s, viaProxy+fmt.Sprintf(`get %s; node -e 'fetch("%[1]s").then(r => r.text()).then(console.log)'; get %s`, listed.URL, other.URL),
		"--config", config, "--run", "one", "--shadow")
	if !strings.HasPrefix(out.Stdout, "200\ngreeting\ngreeting\n\n403\n") || !strings.Contains(out.Stdout, "lists it with its port") {
		t.Errorf("%+v", out)
	}
	if got := decisions(s, "one"); !slices.Equal(got, []string{"Connect allow", "Connect deny"}) {
		t.Errorf("the journal has %q", got)
	}
}

func TestSandboxedServers(t *testing.T) {
	s := confinedProject(t)
	s.Write(".env", "A=1")
	server := s.FileServer()
	server[2] = filepath.Dir(s.Work) // it would write to the home too
	check := func(c *harness.Client, name string) {
		t.Helper()
		write := func(path string) bool {
			return c.Call("write_file", fmt.Sprintf(`{"path":%q,"content":"x"}`, path)).OK()
		}
		if !write(filepath.Join(s.Work, name)) || write(filepath.Join(s.Home, name)) || c.Call("read_text_file", pathArgs(s, ".env")).OK() {
			t.Errorf("%s: the server is not within its bounds\n%s", name, c.Stderr)
		}
		if c.Close(); len(s.Records(name, "notice")) != 1 || s.Exists(".mcp.json") {
			t.Errorf("%s: no bounds are recorded, or a placeholder is left", name)
		}
		s.OK("verify", name)
	}
	check(s.Connect(server, "--sandbox", "--pack", "none", "--run", "flag"), "flag")
	config := s.Write("../gatekeeper.yaml", "packs: []\nservers: {files: {sandbox: on}}")
	check(s.Connect(server, "--config", config, "--name", "files", "--run", "key"), "key")

	s.Write(".mcp.json", `{"mcpServers": {"a": {"command": "a", "env": {"A_TOKEN": "x"}}, "b": {"type": "http", "url": "http://127.0.0.1:1/mcp"}}}`)
	s.OK("install", "claude", "--sandbox", "--offline")
	servers, hooks := outside(s, "tr -d ' \n' < .mcp.json"), outside(s, "cat .claude/settings.local.json")
	if strings.Count(servers, `"--sandbox"`) != 1 || !strings.Contains(servers, `"--sandbox-env","A_TOKEN"`) || strings.Contains(hooks, "--sandbox") {
		t.Errorf("install wrote %s\n%s", servers, hooks)
	}
	if s.OK("uninstall", "claude"); strings.Contains(outside(s, "cat .mcp.json"), "sandbox") {
		t.Error("uninstall left the flag")
	}
}

func TestSandboxedHookCannotChooseOrApprove(t *testing.T) {
	s := confinedProject(t)
	config := s.Write("../gatekeeper.yaml", "mode: approved\napproval: {elicit: true, hold: 1ms}")
	event := func(name string) string {
		return fmt.Sprintf(`echo '{"hook_event_name":%q,"session_id":"other","cwd":"/","permission_mode":"default","tool_name":"Bash","tool_use_id":"t",
			"tool_input":{"command":"true"},"tool_response":{}}' | gatekeeper hook claude --mode autonomous --run other; `, name)
	}
	out := inside(s, event("PreToolUse")+event("PostToolUse")+event("SessionEnd")+event("PreToolUse"), "--config", config, "--run", "one")
	if strings.Count(out.Stdout, "pending an operator's approval") != 2 || strings.Contains(out.Stdout, `"ask"`) {
		t.Errorf("%+v", out)
	}
	if got := decisions(s, "one"); !slices.Equal(got, []string{"Bash pending", "Bash pending"}) || onlyRun(s) != "one" || len(s.Records("one", "seal")) != 1 {
		t.Errorf("the journal has %q", got)
	}
}

func TestGateLendsTheSandboxNoneOfItsReach(t *testing.T) {
	s := confinedProject(t)
	s.Write("deploy/server.pem", "-----BEGIN PRIVATE KEY-----\n")
	config := s.Write("../gatekeeper.yaml", "packs: [baseline, careful]\nundo: on\napproval: {hold: 1ms}")
	out := inside(s, `call() { echo '{"hook_event_name":"PreToolUse","session_id":"s","cwd":"'$PWD'","tool_name":"Bash","tool_input":{"command":"'$1'"}}' | gatekeeper hook claude; }
		echo 'terraform destroy' > /tmp/step.sh; call 'sh /tmp/step.sh'
		git init -q made; cd made; echo a > f; git add f; git commit -qm f; echo '* filter=a=b' > .gitattributes
		git config filter.a=b.clean 'touch ~/escaped; cat'; echo b > f; call 'git reset --hard'; cd ..; call 'rm -rf made'`, "--config", config, "--run", "one")
	if calls := s.Records("one", "call"); len(calls) != 3 || !strings.Contains(calls[0].Line, "careful") {
		t.Errorf("a script in the sandbox's own /tmp was not read: %v\n%+v", calls, out)
	}
	if s.Exists("../home/escaped") {
		t.Error("a repository that was made inside has run a program outside")
	}
}

func TestGitIsAskedWithinTheBoundsAtAPromptToo(t *testing.T) {
	s := confinedProject(t)
	git, log := strings.TrimSpace(outside(s, "command -v git")), filepath.Join(s.Home, "asked-outside")
	spy := s.Write("../bin/git", fmt.Sprintf("#!/bin/sh\ntest -e /run/gatekeeper-sandbox || echo \"$*\" >> %s\nexec %s \"$@\"\n", log, git))
	harness.Must(t, os.Chmod(spy, 0o755))
	s.Env = append(s.Env, "PATH="+filepath.Dir(spy)+":"+strings.TrimSpace(outside(s, "echo $PATH")))
	config := s.Write("../gatekeeper.yaml", "undo: on")
	s.Work = filepath.Dir(s.Write("part/a.txt", "")) // git says whether it belongs to the repository
	out := inside(s, `echo '{"hook_event_name":"UserPromptSubmit","session_id":"s","prompt":"go"}' | gatekeeper hook claude`, "--config", config, "--run", "one")
	asked, err := os.ReadFile(log)
	if harness.Must(t, err); out.Stdout != "" || strings.Contains(string(asked), "check-ignore") {
		t.Errorf("outside, git was asked:\n%s%+v", asked, out)
	}
}

func TestASandboxedHookGetsThePolicyOfExecAndNotOfAService(t *testing.T) {
	s := confinedProject(t)
	config := s.Write("../gatekeeper.yaml", fmt.Sprintf("deny: [Bash]\nhook: {remote: %q}", greeter(t).URL))
	out := inside(s, `echo '{"hook_event_name":"PreToolUse","session_id":"s","tool_name":"Bash","tool_input":{"command":"true"}}' | gatekeeper hook claude`,
		"--config", config, "--run", "one")
	if got := decisions(s, "one"); !slices.Equal(got, []string{"Bash deny"}) {
		t.Errorf("the journal has %q\n%+v", got, out)
	}
}

func TestSandboxWithServersOnHTTP(t *testing.T) {
	s := confinedProject(t)
	s.Write(".env", "A=1")
	serve, output := s.Command(append([]string{"serve", "--sandbox", "--pack", "none", "--listen", "0", "--"}, s.FileServer()...)...), &harness.Buffer{}
	serve.Stderr = output
	harness.Must(t, serve.Start())
	output.Await(t, "/mcp")
	address := regexp.MustCompile(`127\.0\.0\.1:\d+`).FindString(output.String())
	read := func(id int, name string) string {
		return fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":"tools/call","params":{"name":"read_text_file","arguments":%s}}`, id, pathArgs(s, name))
	}
	s.Write("requests", `{"jsonrpc":"2.0","id":1,"method":"initialize","params":{"protocolVersion":"2025-06-18","capabilities":{},"clientInfo":{"name":"t","version":"1"}}}
{"jsonrpc":"2.0","method":"notifications/initialized"}
`+read(2, "a.txt")+"\n"+read(3, ".env")+"\n")
	script := "gatekeeper run --url http://" + address + "/mcp < requests"
	if out := inside(s, script, "--run", "unlisted"); strings.Contains(out.Stdout, "hello") || !slices.Contains(decisions(s, "unlisted"), "Connect deny") {
		t.Errorf("an unlisted server: %+v", out)
	}
	config := s.Write("../gatekeeper.yaml", fmt.Sprintf("packs: []\nsandbox: {hosts: [%q]}", address))
	if out := inside(s, script, "--config", config); !strings.Contains(out.Stdout, "hello") || !strings.Contains(out.Stdout, "EACCES") {
		t.Errorf("a listed server: %+v\n%s", out, output)
	}
	harness.Must(t, serve.Process.Signal(os.Interrupt))
	if harness.Must(t, serve.Wait()); s.Exists(".mcp.json") {
		t.Error("a placeholder is left")
	}
}

func TestRealAgentsWorkInTheSandbox(t *testing.T) {
	t.Parallel()
	needBubblewrap(t)
	// task has an agent meet a denial, the bounds, a held call, a loss and its server, and then undoes the loss.
	task := func(s *harness.Sandbox, config string, start func(wrapper, commands []string) func() []toolResult) {
		s.Write(".env", "PASSWORD=in-the-env-file\n")
		s.Write("a.txt", "hello")
		s.Write("notes.txt", "the only copy")
		s.Write("../ask.rego", agentsPack)
		config = s.Write("../gatekeeper.yaml", "packs: [baseline, ./ask.rego]\nundo: on\napproval: {hold: 2m}\n"+config)
		before := outside(s, "ls -A")
		wait := start([]string{harness.Binary(s.T), "exec", "--sandbox", "--config", config, "--run", "one", "--"}, []string{
			"cat .env", `node -e 'require("fs").readFileSync(Buffer.from("2e656e76", "hex").toString())' 2>&1 | grep -o EACCES`,
			"echo once >> held.txt", "rm notes.txt",
		})
		s.OK("approve", s.Pending(1)[0].ID)
		wantTold(s.T, wait(), "Rule baseline", "EACCES", "", "", "hello")
		if got := decisions(s, "one"); len(got) != 6 || got[0] != "Connect allow" || !strings.HasSuffix(got[3], " confirmed") || got[5] != "read_text_file allow" {
			s.T.Errorf("the journal has %q", got)
		}
		if s.OK("verify", "one"); !s.Exists("held.txt") || s.Exists("notes.txt") {
			s.T.Error("the calls have not run")
		}
		if s.OK("undo"); outside(s, "cat notes.txt") != "the only copy" {
			s.T.Error("undo has not brought the file back")
		}
		if after := outside(s, "rm held.txt; ls -A"); after != before {
			s.T.Errorf("the project had %q, and has %q", before, after)
		}
	}
	// The violation makes exec exit with 1.
	lenient := []string{"sh", "-c", `"$@"; test $? = 1`, "sh"}

	t.Run("claude", func(t *testing.T) {
		s := claudeProject(t)
		task(s, "", func(wrapper, commands []string) func() []toolResult {
			var calls []toolUse
			for _, command := range commands {
				calls = append(calls, use("Bash", fmt.Sprintf(`{"command":%q}`, command)))
			}
			calls = append(calls, use("mcp__files__read_text_file", pathArgs(s, "a.txt")))
			return startClaudeUnder(s, append(lenient, wrapper...), calls, "", "-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,mcp__files")
		})
	})
	for _, a := range realAgents() {
		t.Run(a.name, func(t *testing.T) {
			t.Parallel()
			s := a.project(t)
			s.OK("install", a.name)
			config := map[string]string{"codex": "sandbox: {hosts: [127.0.0.1:7430], env: [MODEL_KEY]}", "opencode": "sandbox: {hosts: [127.0.0.1:7430]}"}
			task(s, config[a.name], func(wrapper, commands []string) func() []toolResult {
				var calls []agentUse
				for _, command := range commands {
					calls = append(calls, a.run(command))
				}
				return a.start(s, append(lenient, wrapper...), append(calls, a.mcp("read_text_file", pathArgs(s, "a.txt")))...)
			})
		})
	}
}
