package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// hookEvent gives the hook an event of the session s1, and returns its reply.
func hookEvent(s *harness.Sandbox, event, members string, flags ...string) string {
	s.T.Helper()
	cmd := s.Command(append([]string{"hook", "claude"}, flags...)...)
	cmd.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":"s1","cwd":%q,"hook_event_name":%q%s}`, s.Work, event, members))
	out, err := cmd.Output()
	harness.Must(s.T, err)
	return string(out)
}

func echoUse(server, id string) string {
	return fmt.Sprintf(`,"tool_name":"mcp__%s__echo","tool_input":{},"tool_use_id":%q,"mcp_server":{"name":%[1]q}`, server, id)
}

func echoRequest(id string) string {
	return fmt.Sprintf(`{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","arguments":{},"_meta":{"claudecode/toolUseId":%q}}}`, id)
}

// guardedServer answers every request with an empty result, if it has the token or none is needed.
func guardedServer(t *testing.T, token string) (url string, calls *atomic.Int32) {
	calls = &atomic.Int32{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request struct {
			ID     json.RawMessage
			Method string
		}
		if json.NewDecoder(r.Body).Decode(&request) != nil || r.Header.Get("Authorization") != token {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		if request.Method == "tools/call" {
			calls.Add(1)
		}
		w.Header().Set("Content-Type", "application/json")
		fmt.Fprintf(w, `{"jsonrpc":"2.0","id":%s,"result":{"content":[]}}`, request.ID)
	}))
	t.Cleanup(server.Close)
	return server.URL + "/mcp", calls
}

func TestHookAndServeJudgeACallOnce(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	upstream, calls := guardedServer(t, "")
	serve, log := s.Command("serve", "--listen", "127.0.0.1:0", "--name", "served", "--url", upstream), &harness.Buffer{}
	serve.Stderr = log
	harness.Must(t, serve.Start())
	t.Cleanup(func() { _ = serve.Wait() }) // it is killed
	var url string
	harness.Eventually(t, "serve listens", func() bool {
		url = regexp.MustCompile(`http://127\.0\.0\.1:\d+/mcp`).FindString(log.String())
		return url != ""
	})
	const servers = `{"mcpServers":{"served":{"type":"http","url":%q},"direct":{"type":"http","url":%q}}}`
	s.Write(".mcp.json", fmt.Sprintf(servers, url, upstream))
	hookEvent(s, "SessionStart", `,"source":"startup"`)
	s.Write(".mcp.json", fmt.Sprintf(servers, url, url)) // too late: the client has read it

	hookEvent(s, "PreToolUse", echoUse("served", "t1"))
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, url, strings.NewReader(echoRequest("t1")))
	harness.Must(t, err)
	request.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	response, err := http.DefaultClient.Do(request)
	harness.Must(t, err)
	body, _ := io.ReadAll(response.Body)
	if response.Body.Close(); calls.Load() != 1 || hookEvent(s, "PostToolUse", echoUse("served", "t1")) != "" {
		t.Fatalf("the call did not pass quietly: %s", body)
	}
	hookEvent(s, "PreToolUse", echoUse("direct", "t2"), "--deny", "echo")

	hookEvent(s, "PreToolUse", echoUse("served", "never made"))

	// A call that succeeds without reaching serve ends the trust in that server.
	hookEvent(s, "PreToolUse", echoUse("served", "t3"))
	if reply := hookEvent(s, "PostToolUse", echoUse("served", "t3")); !strings.Contains(reply, "did not pass through") {
		t.Errorf("the hook says %q", reply)
	}
	hookEvent(s, "PreToolUse", echoUse("served", "t4"))
	hookEvent(s, "SessionEnd", "")
	wantCalls(s, onlyRun(s), "served/echo allow tcp", "direct/echo deny hook", "served/echo allow hook")
	if left, _ := os.ReadDir(filepath.Join(s.State, "tooluse")); len(left) > 0 {
		t.Errorf("it leaves %v", left)
	}
}

func TestOnlyALiveProxyOfTheSessionCountsAsAWrap(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	upstream, calls := guardedServer(t, "")
	entry := fmt.Sprintf(`{"command":"%%s","args":["run","--url",%q]}`, upstream) // the proxy is not told the client's name for it
	s.Write(".mcp.json", fmt.Sprintf(`{"mcpServers":{"real":`+entry+`,"fake":`+entry+`}}`, "gatekeeper", "./gatekeeper"))
	judged := func(server string) bool {
		return strings.Contains(hookEvent(s, "PreToolUse", echoUse(server, "t"), "--deny", "echo"), "deny")
	}
	for i, session := range []string{"another", "s1"} {
		proxy := s.Command("run", "--url", upstream)
		proxy.Env = append(proxy.Env[:len(proxy.Env):len(proxy.Env)], "CLAUDE_CODE_SESSION_ID="+session)
		stdin, err := proxy.StdinPipe()
		harness.Must(t, err)
		harness.Must(t, proxy.Start())
		fmt.Fprintln(stdin, echoRequest(session))
		harness.Eventually(t, "the proxy works", func() bool { return int(calls.Load()) == i+1 })
		if genuine, fake := judged("real"), judged("fake"); genuine != (session != "s1") || !fake {
			t.Errorf("beside a proxy of %s, the hook judges real: %v, fake: %v", session, genuine, fake)
		}
		harness.Must(t, proxy.Process.Kill())
		if _ = proxy.Wait(); !judged("real") {
			t.Error("a dead proxy counts")
		}
	}
}

func TestHookTakesTheClientsRealEvents(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	events, err := os.ReadFile(harness.Shared(t, "claude-code/hook-inputs.jsonl"))
	harness.Must(t, err)
	for line := range strings.Lines(string(events)) {
		cmd := s.Command("hook", "claude")
		cmd.Stdin = strings.NewReader(line)
		harness.Must(t, cmd.Run())
	}
	wantCalls(s, onlyRun(s), "Bash allow hook", "Write allow hook", "modern/dotted_name allow hook", "modern/echo allow hook", "modern/deny_result allow hook")
}

func TestInstallCarriesHeadersAndLeavesASignIn(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	url, calls := guardedServer(t, "Bearer hunter2")
	open, _ := guardedServer(t, "")
	s.Write(".cursor/mcp.json", fmt.Sprintf(`{"mcpServers":{"open":{"url":%q},"locked":{"url":%q},
		"keyed":{"url":"%[2]s?key=hunter2","headers":{"Authorization":"Bearer hunter2"}}}}`, open, url))
	if out := s.OK("install", "cursor"); !strings.Contains(out, "locked is not wrapped: it needs a sign-in") || strings.Contains(out, "hunter2") {
		t.Errorf("it says:\n%s", out)
	}
	var file struct {
		MCPServers map[string]struct {
			Command string
			Args    []string
			Env     map[string]string
		}
	}
	data, err := os.ReadFile(filepath.Join(s.Work, ".cursor/mcp.json"))
	harness.Must(t, err)
	harness.Must(t, json.Unmarshal(data, &file))
	keyed := file.MCPServers["keyed"]
	if file.MCPServers["open"].Command == "" || file.MCPServers["locked"].Command != "" || strings.Contains(fmt.Sprint(keyed.Args), "hunter2") {
		t.Fatalf("the file is:\n%s", data)
	}
	for name, value := range keyed.Env {
		s.Env = append(s.Env, name+"="+value)
	}
	proxy := s.Program(keyed.Command, keyed.Args...)
	stdin, err := proxy.StdinPipe()
	harness.Must(t, err)
	harness.Must(t, proxy.Start())
	fmt.Fprintln(stdin, echoRequest("t1"))
	harness.Eventually(t, "the server gets the call with its token", func() bool { return calls.Load() == 1 })
	harness.Must(t, stdin.Close())
	harness.Must(t, proxy.Wait())
}
