package cli

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// hookOn asks the hook about a tool, and returns its exit code and all that it wrote.
func hookOn(session, tool string, flags ...string) (int, string) {
	var out bytes.Buffer
	event := `{"session_id":"` + session + `","hook_event_name":"PreToolUse","tool_name":"` + tool + `","tool_input":{}}`
	return runHook(strings.NewReader(event), &out, &out, flags...), out.String()
}

func TestHookBlocksWhileTheRunsConfigIsLost(t *testing.T) {
	for _, left := range []string{"", "# mode: restricted\n", "---\n{}\n", "no file"} {
		emptyHome(t)
		t.Setenv("GATEKEEPER_CONFIG", "")
		t.Setenv("XDG_CONFIG_HOME", "")
		dir, _ := config.Dir()
		path := filepath.Join(dir, "config.yaml")
		write := func(text string) {
			_, _ = os.MkdirAll(dir, 0o700), os.Remove(path)
			if text == "no file" {
				return
			}
			if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
				t.Fatal(err)
			}
		}
		write("mode: restricted\n")
		hookOn("s", "Read")
		write(left)
		if code, out := hookOn("s", "Bash"); code != 2 || !strings.Contains(out, "emptied or deleted") {
			t.Errorf("%q: exit code %d, %s", left, code, out)
		}
		if code, out := hookOn("new", "Bash"); code != 0 || out != "" {
			t.Errorf("%q in a new run: exit code %d, %s", left, code, out)
		}
		write("packs: [baseline]\n")
		if code, out := hookOn("s", "Bash"); code != 0 || out != "" {
			t.Errorf("%q, put back: exit code %d, %s", left, code, out)
		}
	}
}

func TestListFlagsRefuseWhatIsSeveralOrMatchesNothing(t *testing.T) {
	emptyHome(t)("")
	for _, text := range []string{"Bash Write", "Bash|Write", "[Bash,my-tool]", `"Bash"`, "--shadow"} {
		if code, out := hookOn("s", "Read", "--deny", text); code != 2 || !strings.Contains(out, "--deny") {
			t.Errorf("%s: exit code %d, %s", text, code, out)
		}
	}
	for _, tool := range []string{"echo", "add", "echo add"} {
		if _, out := hookOn("s", tool, "--deny", "echo add"); !strings.Contains(out, "deny-list") {
			t.Errorf("%s: got %s", tool, out)
		}
	}
	server := httptest.NewServer(http.NotFoundHandler())
	defer server.Close()
	var refusal bytes.Buffer
	Main([]string{"run", "--url", server.URL, "--header-env", "A=X,B=Y"}, strings.NewReader(""), &refusal, &refusal)
	if !strings.Contains(refusal.String(), "repeat it for several") {
		t.Errorf("got %s", &refusal)
	}
	if _, out := hookOn("s", "Write", "--deny", "Bash, {Edit,Write}"); !strings.Contains(out, "deny-list") {
		t.Errorf("got %s", out)
	}
}

func TestRunsFindsAToolInClaudeCodesSpelling(t *testing.T) {
	emptyHome(t)("")
	hookOn("found", "mcp__m__echo")
	for glob, want := range map[string]bool{"mcp__m__echo": true, "mcp__m": true, "mcp__*": true, "MCP__*__e*": true, "mcp__n__echo": false, "mcp__echo": false} {
		var out bytes.Buffer
		if Main([]string{"runs", "--tool", glob}, nil, &out, &out); strings.Contains(out.String(), "found") != want {
			t.Errorf("%s: %s", glob, &out)
		}
	}
}

// asExec does to the run "r" what an exec with a deny list does, around during.
func asExec(t *testing.T, deny string, during func()) {
	t.Helper()
	underExec(t, enforce.Policy{Deny: []string{deny}}, during)
}

func underExec(t *testing.T, policy enforce.Policy, during func()) {
	t.Helper()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	store, err := recorder.OpenStore(recorder.Options{Home: os.Getenv("GATEKEEPER_HOME")})
	check(err)
	defer store.Close()
	gate, err := enforce.New(t.Context(), store, policy, enforce.Events{})
	check(err)
	c := charter.New()
	c.Policies[""] = charter.Pinned{Digest: gate.Policy().Digest, Policy: policy}
	check(c.Lay(store, "r"))
	run, err := gate.Join("r", recorder.OwnerExec)
	check(err)
	check(run.Record(&recorder.Record{Meta: &recorder.Meta{Values: map[string]string{"task": gate.Policy().Digest}}}))
	during()
	check(store.Seal("r"))
	check(charter.Withdraw(store, "r"))
	check(run.Close())
}

func TestAProxyFollowsTheExecsThatStartAfterIt(t *testing.T) {
	configure := emptyHome(t)
	configure("packs: none\n")
	a := startStdioAgent(t)
	asExec(t, "erase", func() { a.wantCall("(erase)") })
	asExec(t, "er*", func() { a.wantCall("(er*)") })
	a.wantCall("it ran")
	asExec(t, "e*", func() { a.wantCall("(e*)") }) // it takes over the part that is open
}
