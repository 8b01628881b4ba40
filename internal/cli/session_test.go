package cli

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

// emptyHome gives a test a state folder of its own, and returns what writes its config.
func emptyHome(t *testing.T) (configure func(text string)) {
	home := t.TempDir()
	config := filepath.Join(home, "config.yaml")
	for _, name := range []string{"GATEKEEPER_RUN", "CLAUDE_CODE_SESSION_ID", "CLAUDE_PROJECT_DIR", "CLAUDE_CONFIG_DIR", "OTEL_EXPORTER_OTLP_ENDPOINT"} {
		t.Setenv(name, "")
	}
	t.Setenv("HOME", home)
	t.Setenv("GATEKEEPER_HOME", filepath.Join(home, "state"))
	t.Setenv("GATEKEEPER_CONFIG", config)
	return func(text string) {
		if err := os.WriteFile(config, []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

// A stdioAgent is the client of a `run` in this process, whose server answers "it ran".
type stdioAgent struct {
	t      *testing.T
	input  *os.File
	lines  *bufio.Reader
	code   chan int
	stderr bytes.Buffer // to be read after leave
}

func startStdioAgent(t *testing.T) *stdioAgent {
	return startStdioAgentOf(t, func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":{"protocolVersion":"2025-11-25","content":[{"type":"text","text":"it ran"}]}}`)
	})
}

func startStdioAgentOf(t *testing.T, upstream http.HandlerFunc) *stdioAgent {
	server := httptest.NewServer(upstream)
	t.Cleanup(server.Close)
	in, input, err := os.Pipe()
	if err != nil {
		t.Fatal(err)
	}
	output, out := io.Pipe()
	watchdog := time.AfterFunc(time.Minute, func() { out.CloseWithError(context.DeadlineExceeded) })
	a := &stdioAgent{t: t, input: input, lines: bufio.NewReader(output), code: make(chan int, 1)}
	go func() {
		defer close(a.code)
		a.code <- Main([]string{"run", "--run", "r", "--name", "notes", "--url", server.URL}, in, out, &a.stderr)
		out.Close()
	}()
	t.Cleanup(func() { watchdog.Stop(); output.Close(); a.leave() })
	a.ask("initialize")
	return a
}

func (a *stdioAgent) next() string {
	a.t.Helper()
	line, err := a.lines.ReadString('\n')
	if err != nil {
		a.t.Fatalf("%v; exit code %d:\n%s", err, a.leave(), &a.stderr)
	}
	return line
}

func (a *stdioAgent) ask(method string) string {
	a.t.Helper()
	fmt.Fprintf(a.input, `{"jsonrpc":"2.0","id":1,"method":%q,"params":{"name":"erase"}}`+"\n", method)
	return a.next()
}

func (a *stdioAgent) wantCall(part string) {
	a.t.Helper()
	if answer := a.ask("tools/call"); !strings.Contains(answer, part) {
		a.t.Fatalf("want %q in %s", part, answer)
	}
}

func (a *stdioAgent) leave() (code int) {
	a.input.Close()
	return <-a.code
}

func TestReloadReachesAServerThatHadNoRules(t *testing.T) {
	configure := emptyHome(t)
	configure("packs: none\n")
	a := startStdioAgent(t)
	a.wantCall("it ran")
	for _, step := range [][2]string{{"servers: {notes: {policy: {deny: [erase]}}}", "deny-list"}, {"", "it ran"}} {
		configure("packs: none\n" + step[0])
		if note := a.next(); !strings.Contains(note, "tools/list_changed") {
			t.Fatalf("the client got %s", note)
		}
		a.wantCall(step[1])
	}
}

func TestRunOutlastsAStoreThatIsDownAtItsStart(t *testing.T) {
	pg := pgtest.Start(t)
	t.Setenv("DATABASE_URL", pg.Database(t))
	emptyHome(t)("packs: none\nstore: ${DATABASE_URL}\n")
	t.Setenv("CLAUDE_CODE_SESSION_ID", "s")
	pg.Crash()
	a := startStdioAgent(t)
	a.wantCall(`"isError":true`)
	pg.Recover()
	for !strings.Contains(a.ask("tools/call"), "it ran") { // the store pauses after a failure
		time.Sleep(20 * time.Millisecond)
	}
	var out bytes.Buffer
	event := `{"session_id":"s","hook_event_name":"PreToolUse","tool_name":"mcp__notes__erase","tool_input":{}}`
	if code := runHook(strings.NewReader(event), &out, &out, "--deny", "erase"); code != 0 || out.Len() > 0 {
		t.Errorf("the hook did not leave the call to the proxy: exit code %d, %s", code, &out)
	}
	if code := a.leave(); code != 0 || !strings.Contains(a.stderr.String(), "calls are denied until") {
		t.Errorf("exit code %d:\n%s", code, &a.stderr)
	}
	if Main([]string{"verify", "r", "--require-sealed"}, nil, &out, &out) != 0 {
		t.Error(&out)
	}
}
