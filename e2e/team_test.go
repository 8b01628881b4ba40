package e2e

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A witnessServer is a stateless MCP server that notes the argument n of each
// call that reaches it. Its tool "task" starts a task, and "slow" waits for gate.
type witnessServer struct {
	url  string
	gate chan struct{}

	mu          sync.Mutex
	reached     []int
	credentials []string
}

func startWitness(t *testing.T) *witnessServer {
	w := &witnessServer{gate: make(chan struct{})}
	server := httptest.NewServer(w)
	t.Cleanup(server.Close)
	w.url = server.URL
	return w
}

func (w *witnessServer) ServeHTTP(out http.ResponseWriter, r *http.Request) {
	var m struct {
		ID     json.RawMessage
		Method string
		Params struct {
			Name      string
			Arguments struct{ N int }
		}
	}
	if err := json.NewDecoder(r.Body).Decode(&m); err != nil {
		http.Error(out, err.Error(), http.StatusMethodNotAllowed)
		return
	}
	w.mu.Lock()
	if w.credentials = append(w.credentials, r.Header["Authorization"]...); m.Method == "tools/call" {
		w.reached = append(w.reached, m.Params.Arguments.N)
	}
	w.mu.Unlock()
	result := `{"resultType":"complete","tools":[],"content":[{"type":"text","text":"it ran"}]}`
	switch {
	case m.Params.Name == "task":
		result = `{"resultType":"task","taskId":"t1","status":"working"}`
	case m.Method == "tasks/get":
		result = `{"resultType":"complete","taskId":"t1","status":"completed","result":` + result + `}`
	case m.Params.Name == "slow":
		select {
		case <-w.gate:
		case <-r.Context().Done():
		}
	}
	out.Header().Set("Content-Type", "application/json")
	fmt.Fprintf(out, `{"jsonrpc":"2.0","id":%s,"result":%s}`, m.ID, result)
}

func (w *witnessServer) calls() []int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.reached)
}

// A replica is a `gatekeeper serve` that a test may kill.
type replica struct {
	served
	client *http.Client
	kill   func()
}

func startReplica(t *testing.T, s *harness.Sandbox, args ...string) *replica {
	t.Helper()
	v := &replica{served: served{stderr: &harness.Buffer{}}, client: &http.Client{Timeout: harness.Patience, Transport: &http.Transport{}}}
	cmd := s.Command(append([]string{"serve", "--listen", "0"}, args...)...)
	cmd.Stderr = v.stderr
	harness.Must(t, cmd.Start())
	end := func(signal os.Signal) func() { return func() { _, _ = cmd.Process.Signal(signal), cmd.Wait() } } // it may have ended
	v.stop, v.kill = end(os.Interrupt), end(os.Kill)
	t.Cleanup(func() {
		if v.kill(); t.Failed() {
			t.Logf("the replica at %s said:\n%.2000s", v.base, v.stderr)
		}
	})
	listening := regexp.MustCompile(`listening on (https?://[^/]+)/|(?m)^gatekeeper: `)
	harness.Eventually(t, "serve listens", func() bool { return listening.MatchString(v.stderr.String()) })
	if v.base = listening.FindStringSubmatch(v.stderr.String())[1]; v.base == "" {
		t.FailNow()
	}
	return v
}

// An httpReply is a response or, with status 0, the failure to get one.
type httpReply struct {
	status int
	header http.Header
	text   string
}

func (r httpReply) ran() bool { return strings.Contains(r.text, "it ran") }

// send makes a request with headers as names and values. It is safe in any goroutine.
func (v *replica) send(method, path, body string, headers ...string) httpReply {
	request, err := http.NewRequest(method, v.base+path, strings.NewReader(body))
	if err != nil {
		return httpReply{text: err.Error()}
	}
	request.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Add(headers[i], headers[i+1])
	}
	response, err := v.client.Do(request)
	if err != nil {
		return httpReply{text: err.Error()}
	}
	defer response.Body.Close()
	text, _ := io.ReadAll(response.Body) // what has come is what counts
	return httpReply{response.StatusCode, response.Header, string(text)}
}

// A teamAgent is a client on the stateless revision.
type teamAgent struct{ token, run string }

func (a teamAgent) ask(v *replica, method, name string, id int, params string) httpReply {
	headers := []string{"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", method, "Mcp-Name", name, "Gatekeeper-Run", a.run}
	if a.token != "" {
		headers = append(headers, "Authorization", "Bearer "+a.token)
	}
	return v.send("POST", "/mcp", fmt.Sprintf(`{"jsonrpc":"2.0","id":%d,"method":%q,"params":{%s,"_meta":{`+
		`"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}}}`, id, method, params), headers...)
}

// call calls a tool with n as its argument and as the request's id.
func (a teamAgent) call(v *replica, tool string, n int) httpReply {
	return a.ask(v, "tools/call", tool, n, fmt.Sprintf(`"name":%q,"arguments":{"n":%d}`, tool, n))
}

func newToken(t *testing.T, s *harness.Sandbox) (token, hash string) {
	var made struct{ Token, Hash string }
	harness.Must(t, json.Unmarshal([]byte(s.OK("token", "someone", "--json")), &made))
	return made.Token, made.Hash
}

// configure writes the config of all of a sandbox's commands.
func configure(s *harness.Sandbox, format string, values ...any) {
	s.Env = append(s.Env, "GATEKEEPER_CONFIG="+s.Write("conf/team.yaml", fmt.Sprintf(format, values...)))
}

func TestCallersAreKeptApart(t *testing.T) {
	t.Parallel()
	s, upstream := harness.New(t), startWitness(t)
	build, buildHash := newToken(t, s)
	review, reviewHash := newToken(t, s)
	s.Write("conf/team.rego", `package team
deny contains {"rule": "who", "message": input.caller.id} if input.tool == "whoami"`)
	configure(s, "packs: [./team.rego]\ncallers:\n  build: {token: %s}\n  review: {token: %s, policy: {deny: [deploy]}}\n", buildHash, reviewHash)
	v := startReplica(t, s, "--url", upstream.url)
	first, second := teamAgent{build, "r"}, teamAgent{review, "r"}

	wantParts(t, first.call(v, "deploy", 1).text, "it ran")
	wantParts(t, second.call(v, "deploy", 2).text, "deny-list")
	wantParts(t, second.call(v, "whoami", 3).text, ":who: review")
	wantParts(t, teamAgent{review, "build:r"}.call(v, "echo", 4).text, "it ran")
	for run, want := range map[string]int{"build:r": 1, "review:r": 2, "review:build:r": 1} {
		caller, _, _ := strings.Cut(run, ":")
		if calls := s.Records(run, "call"); len(calls) != want {
			t.Errorf("%s has %d calls, want %d", run, len(calls), want)
		}
		for _, r := range slices.Concat(s.Records(run, "call"), s.Records(run, "result")) {
			wantParts(t, r.Line, `"caller":"`+caller+`"`)
		}
	}

	wantParts(t, first.call(v, "task", 5).text, `"t1"`)
	for _, method := range []string{"tasks/get", "tasks/cancel", "tasks/result"} {
		if r := second.ask(v, method, "t1", 6, `"taskId":"t1"`); r.ran() || !strings.Contains(r.text, `"error"`) {
			t.Errorf("%s on another's task: %+v", method, r)
		}
	}
	wantParts(t, first.ask(v, "tasks/get", "t1", 7, `"taskId":"t1"`).text, "it ran")
	if len(upstream.calls()) != 3 || len(upstream.credentials) != 0 {
		t.Errorf("the server got the calls %v and the credentials %q", upstream.calls(), upstream.credentials)
	}

	pinned := startReplica(t, s, "--run", "one", "--url", upstream.url)
	wantParts(t, first.call(pinned, "echo", 8).text, "it ran")
	wantParts(t, second.call(pinned, "echo", 9).text, "belongs to another caller")

	for _, server := range [][]string{{"--", everythingServer(t)}, {"--url", everythingOnHTTP(t, s, false)}} {
		v := startReplica(t, s, server...)
		session := v.send("POST", "/mcp", helloRequest, "Authorization", "Bearer "+build).header.Get("Mcp-Session-Id")
		in := func(token string) []string {
			return []string{"Authorization", "Bearer " + token, "Mcp-Session-Id", session}
		}
		for _, method := range []string{"POST", "GET", "DELETE"} {
			if r := v.send(method, "/mcp", simpleCall, in(review)...); r.status != http.StatusNotFound {
				t.Errorf("%s on another's session: %+v", method, r)
			}
		}
		wantParts(t, v.send("POST", "/mcp", simpleCall, in(build)...).text, "simple text")
	}
}

func TestAnAgentsTokenNeverApproves(t *testing.T) {
	t.Parallel()
	s, upstream := harness.New(t), startWitness(t)
	agent, agentHash := newToken(t, s)
	operator, operatorHash := newToken(t, s)
	configure(s, "mode: approved\napproval: {hold: 0s}\ncallers: {build: {token: %s}}\nconsole: {operators: {oncall: %s}}\n", agentHash, operatorHash)
	v, console := startReplica(t, s, "--url", upstream.url), startConsole(t, s)
	if r := (teamAgent{operator, "r"}).call(v, "echo", 1); r.status != http.StatusUnauthorized {
		t.Errorf("an operator's token calls tools: %+v", r)
	}
	wantParts(t, teamAgent{agent, "r"}.call(v, "echo", 1).text, "pending")
	approve := []string{"approve", s.Pending(1)[0].ID, "--remote", console.url, "--token-file"}
	wantParts(t, s.Run(append(approve, s.Write("agent", agent))...).Stderr, "does not know this token")
	wantParts(t, teamAgent{agent, "r"}.call(v, "echo", 1).text, "pending")
	s.OK(append(approve, s.Write("operator", operator))...)
	wantParts(t, teamAgent{agent, "r"}.call(v, "echo", 1).text, "it ran")
}
