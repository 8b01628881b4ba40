package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"reflect"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// tracedHooks run the hook for the session "r". Each holds a pipe open, which a
// background sender inherits, so the end of the pipes is the end of the senders.
type tracedHooks struct {
	*harness.Sandbox
	pipes  []*os.File
	stderr strings.Builder
}

func (h *tracedHooks) event(name, fields string) {
	h.T.Helper()
	r, w, err := os.Pipe()
	harness.Must(h.T, err)
	defer w.Close()
	hook := h.Command("hook", "claude", "--deny", "WebFetch")
	hook.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":"r","cwd":%q,"hook_event_name":%q%s}`, h.Work, name, fields))
	hook.Stderr, hook.ExtraFiles, h.pipes = &h.stderr, []*os.File{w}, append(h.pipes, r)
	if err := hook.Run(); err != nil && hook.ProcessState.ExitCode() != 2 {
		h.T.Fatalf("the hook failed on %s: %v\n%s", name, err, &h.stderr)
	}
}

func (h *tracedHooks) bash(id int) {
	call := fmt.Sprintf(`,"tool_name":"Bash","tool_input":{"command":"echo hello"},"tool_use_id":"toolu_%d"`, id)
	h.event("PreToolUse", call)
	h.event("PostToolUse", call+`,"tool_response":{"stdout":"hello"}`)
}

func (h *tracedHooks) awaitSenders() {
	for _, pipe := range h.pipes {
		harness.Must(h.T, pipe.SetReadDeadline(time.Now().Add(harness.Patience)))
		if _, err := io.ReadAll(pipe); err != nil {
			h.T.Fatal("a background sender has not exited: ", err)
		}
		pipe.Close()
	}
	h.pipes = nil
}

func TestHooksSpansAreSentOnce(t *testing.T) {
	t.Parallel()
	c, s := startCollector(t), harness.New(t)
	s.Env = append(s.Env, c.env("grpc")...)
	h := &tracedHooks{Sandbox: s}
	defer h.awaitSenders()
	h.event("SessionStart", `,"source":"startup"`)
	h.bash(1)
	harness.Eventually(t, "a background sender sends the span", func() bool { return len(c.spans().named("execute_tool Bash", kindInternal)) == 1 })
	h.awaitSenders()
	// Now a proxy is the run's sender.
	client := s.Connect(mirrorServer(s), "--run", "r")
	client.Call("echo", "{}")
	h.bash(2)
	harness.Eventually(t, "the proxy sends the span", func() bool { return len(c.spans().named("execute_tool Bash", kindInternal)) == 2 })
	client.Close()
	h.event("PreToolUse", `,"tool_name":"WebFetch","tool_input":{},"tool_use_id":"toolu_3"`)
	h.event("SessionEnd", `,"reason":"other"`)
	loss, live := readLoss(t, liveLoss(s, "r")), c.take()
	run := live[len(live)-1]
	for _, span := range append(live.named("execute_tool Bash", kindInternal), live.one(t, "tools/call echo", kindServer), live.one(t, "execute_tool WebFetch", kindInternal)) {
		if span.ParentSpanID != run.SpanID || span.Kind == kindInternal && !strings.HasPrefix(span.get("gen_ai.tool.call.id"), "toolu_") ||
			(span.get("error.type") == "denied") != (span.get("gen_ai.tool.name") == "WebFetch") {
			t.Errorf("under the run %s is %+v", run.SpanID, span)
		}
	}
	s.OK("otel", "export", "r")
	if later := c.take(); !reflect.DeepEqual(live, later) || loss != (spanCounts{Total: len(live), Acknowledged: len(live)}) {
		t.Errorf("live export gave %d spans and the report %+v, and a later export gives %d", len(live), loss, len(later))
	}
}

func TestHooksDoNotWaitForTheCollectorAndWarnOnce(t *testing.T) {
	t.Parallel()
	var asked atomic.Bool
	answer := make(chan struct{})
	slow := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Store(true)
		select {
		case <-answer:
		case <-t.Context().Done():
		}
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(slow.Close)
	s := harness.New(t)
	s.Env = append(s.Env, "OTEL_EXPORTER_OTLP_TRACES_ENDPOINT="+slow.URL, "OTEL_EXPORTER_OTLP_TIMEOUT=0")
	h := &tracedHooks{Sandbox: s}
	h.bash(1)
	harness.Eventually(t, "the collector is asked", asked.Load)
	h.bash(2) // it returns, although the collector has not answered
	close(answer)
	h.awaitSenders()
	h.bash(3)
	h.bash(4)
	h.event("SessionEnd", `,"reason":"other"`)
	loss := readLoss(t, liveLoss(s, "r"))
	h.awaitSenders()
	if strings.Count(h.stderr.String(), "403 Forbidden") != 1 || loss.Rejected != loss.Total || loss.Total < 5 {
		t.Errorf("the report has %+v, and the hooks printed:\n%s", loss, &h.stderr)
	}
}
