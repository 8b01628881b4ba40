//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/creack/pty"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func pidIn(s *harness.Sandbox, name string) (pid int) {
	s.T.Helper()
	harness.Eventually(s.T, name+" is written", func() bool {
		text, _ := os.ReadFile(filepath.Join(s.Work, name))
		pid, _ = strconv.Atoi(strings.TrimSpace(string(text)))
		return pid > 0
	})
	return pid
}

// The TypeScript SDK passes only a few variables on to a server, and none of ours.
func TestExecGovernsAProxyThatTheRealSDKStarts(t *testing.T) {
	s := harness.New(t)
	agent := harness.Script(t, harness.Peers(t), "agent.mjs", []byte(`
		import { Client } from "@modelcontextprotocol/sdk/client/index.js";
		import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
		const client = new Client({ name: "scripted", version: "1" });
		await client.connect(new StdioClientTransport({ command: "gatekeeper", args: process.argv.slice(2) }));
		for (const [name, args] of [["write_file", { path: process.cwd() + "/made", content: "x" }], ["create_directory", { path: process.cwd() + "/dir" }]]) {
			console.log(name, (await client.callTool({ name, arguments: args })).isError ? "refused" : "ran");
		}
		await client.close();`))
	broken := filepath.Join(s.Home, "broken.yaml")
	harness.Must(t, os.WriteFile(broken, []byte("mode: [\n"), 0o600))
	config := filepath.Join(s.Home, "exec.yaml")
	harness.Must(t, os.WriteFile(config, []byte("servers:\n  files:\n    policy: {deny: [create_directory]}\n"), 0o600))
	out := s.Run(append([]string{
		"exec", "--run", "task", "--config", config, "--", "node", agent,
		"run", "--name", "files", "--run", "mine", "--config", broken, "--mode", "restricted", "--",
	}, s.FileServer()...)...)
	if out.Code != 1 || out.Stdout != "write_file ran\ncreate_directory refused\n" || !s.Exists("made") || s.Exists("dir") {
		t.Fatalf("exit %d\n%s%s", out.Code, out.Stdout, out.Stderr)
	}
	if calls := s.Records("task", "call"); len(calls) != 2 || !strings.Contains(calls[0].Line, `\"content\":\"x\"`) {
		t.Errorf("want two calls with their heads, got %v", calls)
	}
	if runs := s.OK("runs"); strings.Contains(runs, "mine") {
		t.Errorf("the proxy made a run of its own:\n%s", runs)
	}
	s.OK("verify", "task", "--require-sealed")
}

func TestExecEndsAllThatTheAgentStarted(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("only Linux lets us adopt a daemon")
	}
	for _, sig := range []syscall.Signal{syscall.SIGTERM, syscall.SIGINT} {
		s := harness.New(t)
		cmd := s.Command("exec", "--run", "r", "--test", "touch tested", "--", "sh", "-c",
			`(setsid sh -c 'trap "" TERM; echo $$ > daemon; exec sleep 300' &); echo $$ > agent; exec sleep 300`)
		harness.Must(t, cmd.Start())
		pids := []int{pidIn(s, "daemon"), pidIn(s, "agent")}
		harness.Must(t, cmd.Process.Signal(sig))
		if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 128+int(sig) || s.Exists("tested") {
			t.Errorf("after %v: %v, and tested is %v", sig, cmd.ProcessState, s.Exists("tested"))
		}
		for _, pid := range pids {
			if _, err := os.Stat(fmt.Sprint("/proc/", pid)); err == nil {
				t.Errorf("process %d is left", pid)
			}
		}
		if outcome := s.Records("r", "outcome"); len(outcome) != 1 || !strings.Contains(outcome[0].Line, `"error"`) {
			t.Errorf("outcome: %v", outcome)
		}
		s.OK("verify", "r", "--require-sealed")
	}
}

func TestExecLeavesTheTerminalToTheAgent(t *testing.T) {
	s := harness.New(t)
	s.Write("agent.sh", askHook+`
		trap 'echo caught' INT
		test -t 0 && test -t 1 && echo ready
		until read -r line; do :; done
		echo "got $line"
		stty raw -echo; ask Forbidden; sleep 300`)
	cmd := s.Program("bash", "-c", `trap : INT; before=$(stty -g); gatekeeper exec --workspace . --deny Forbidden -- sh agent.sh
		echo "exit $?"; test "$before" = "$(stty -g)" && echo "terminal restored"; echo over; read -r _`)
	terminal, err := pty.Start(cmd)
	harness.Need(t, "a pseudo-terminal", err)
	defer terminal.Close()
	var screen harness.Buffer
	go io.Copy(&screen, terminal) //nolint:errcheck // it ends with an error when the terminal closes
	for _, step := range [][2]string{{"ready", "\x03"}, {"caught", "hello\n"}, {"got hello", ""}, {"over", "\n"}} {
		harness.Eventually(t, "the screen shows "+step[0], func() bool { return strings.Contains(screen.String(), step[0]) })
		fmt.Fprint(terminal, step[1])
	}
	if err := cmd.Wait(); err != nil || !strings.Contains(screen.String(), "exit 1") || !strings.Contains(screen.String(), "terminal restored") {
		t.Errorf("%v\n%s", err, screen.String())
	}
}

func TestHooksFailClosedOnceExecIsKilled(t *testing.T) {
	s := harness.New(t)
	cmd := s.Command("exec", "--", "sh", "-c", askHook+`
		(n=0; until test -e go || test $((n+=1)) -gt 2400; do sleep 0.05; done; ask Read 2> said; echo $? > code) &
		echo "$GATEKEEPER_EXEC" > socket; echo $$ > agent; wait`)
	harness.Must(t, cmd.Start())
	pidIn(s, "agent")
	harness.Must(t, cmd.Process.Kill())
	_ = cmd.Wait()
	s.Write("go", "")
	code := pidIn(s, "code")
	if said, _ := os.ReadFile(filepath.Join(s.Work, "said")); code != 2 || !strings.Contains(string(said), "has ended") {
		t.Errorf("the hook exited %d: %s", code, said)
	}
	socket, _ := os.ReadFile(filepath.Join(s.Work, "socket"))
	harness.Must(t, os.Remove(strings.TrimSpace(string(socket))))
}

func TestExecRollsBackTheRealClaudeCode(t *testing.T) {
	s := claudeProject(t, "--mode", "restricted") // exec's policy takes its place
	offline, err := offlineProgram()
	harness.Need(t, "a network namespace on linux/amd64", err)
	claude := filepath.Join(harness.NPM(t, "@anthropic-ai/claude-code@2.1.353"), "node_modules/@anthropic-ai/claude-code-linux-x64/claude")
	script, err := json.Marshal([]toolUse{
		writeUse(s, "b.txt"), use("mcp__files__write_file", fileArgs(s, "a.txt", "changed")), use("Bash", `{"command":"true"}`),
	})
	harness.Must(t, err)
	before, temp := diskState(t, s.Work, false), t.TempDir()
	s.Env = append(s.Env, "TMPDIR="+temp, "XDG_RUNTIME_DIR="+temp, fmt.Sprint("MCP_TIMEOUT=", harness.Patience.Milliseconds()))
	out := s.Run("exec", "--workspace", ".", "--deny", "Bash", "--", offline, string(script), filepath.Join(temp, "results"),
		claude, "-p", "do it", "--permission-mode", "default", "--allowedTools", "Bash,Write,mcp__files")
	if out.Code != 1 || !strings.Contains(out.Stderr, "restored (2 paths)") {
		t.Fatalf("exit %d\n%s%s", out.Code, out.Stdout, out.Stderr)
	}
	wantCalls(s, onlyRun(s), "Write allow hook", "files/write_file allow pipe", "Bash deny hook")
	sameOnDisk(t, "the workspace", before, diskState(t, s.Work, false))
}

//nolint:bodyclose // exchange closes each body
func TestExecGovernsAServeFromElsewhere(t *testing.T) {
	s := harness.New(t)
	url, calls := guardedServer(t, "")
	v := startServe(t, s, "--url", url)
	cmd := s.Command("exec", "--run", "r", "--workspace", ".", "--deny", "echo", "--", "sh", "-c", "echo $$ > agent; exec sleep 300")
	harness.Must(t, cmd.Start())
	pidIn(s, "agent")
	for run, want := range map[string]string{"r": "deny-list", "other": `"content":[]`} {
		if _, text := v.exchange(t, "POST", "/mcp", echoRequest(run), "Gatekeeper-Run", run); !strings.Contains(text, want) {
			t.Errorf("in run %s: %s", run, text)
		}
	}
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 1 || s.Exists("agent") || calls.Load() != 1 || len(s.Records("r", "rollback")) != 1 {
		t.Errorf("%v, after %d calls\n%s", cmd.ProcessState, calls.Load(), s.OK("log", "r"))
	}
}

func TestExecGivesASecretToTheProxyAndNotToTheAgent(t *testing.T) {
	s := harness.New(t)
	url, calls := guardedServer(t, "Bearer the-token")
	config := s.Write("config.yaml", fmt.Sprintf("servers:\n  remote: {url: %q, headers: {Authorization: \"Bearer ${TOKEN}\"}}\n", url))
	s.Env = append(s.Env, "TOKEN=the-token")
	out := s.OK("exec", "--config", config, "--", "sh", "-c", `env; printf '%s\n' "$0" | gatekeeper run --name remote`, echoRequest("t"))
	if calls.Load() != 1 || strings.Contains(out, "the-token") {
		t.Errorf("%d calls\n%s", calls.Load(), out)
	}
}
