package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// mirrorServer answers a tool call with its _meta, and a call of "broken" with a JSON-RPC error.
func mirrorServer(s *harness.Sandbox) []string {
	return []string{"node", s.Write("mirror.js", `
require("node:readline").createInterface({ input: process.stdin }).on("line", (line) => {
  const { id, method, params } = JSON.parse(line);
  const answer = (body) => id === undefined || process.stdout.write(JSON.stringify({ jsonrpc: "2.0", id, ...body }) + "\n");
  if (method === "initialize") answer({ result: { protocolVersion: params.protocolVersion, capabilities: { tools: {} }, serverInfo: { name: "mirror", version: "1" } } });
  else if (method === "tools/list") answer({ result: { tools: [] } });
  else if (params?.name === "broken") answer({ error: { code: -32603, message: "broken" } });
  else answer({ result: { content: [{ type: "text", text: JSON.stringify(params?._meta ?? {}) }] } });
});`)}
}

func TestACollectorReceivesARun(t *testing.T) {
	t.Parallel()
	c := startCollector(t)
	for _, protocol := range []string{"grpc", "http/protobuf", "http/json"} {
		t.Run(protocol, func(t *testing.T) {
			s := harness.New(t)
			s.Env = append(append(s.Env, c.env(protocol)...), "OTEL_EXPORTER_OTLP_TRACES_COMPRESSION=gzip")
			config := s.Write("config.yaml", "mode: approved\ndeny: [move_file]\napproval: {skip: ['@read-only']}\n")
			s.Write("notes.txt", "private words")
			client := s.Connect(s.FileServer(), "--config", config, "--run", "r")
			allowed := client.Call("read_text_file", fmt.Sprintf(`{"path":%q}`, filepath.Join(s.Work, "notes.txt")))
			failed := client.Call("get_file_info", `{"path":"missing"}`)
			denied := client.Call("move_file", `{"source":"a","destination":"b"}`)
			held := client.Start("write_file", fmt.Sprintf(`{"path":%q,"content":"private words"}`, filepath.Join(s.Work, "new.txt")))
			s.OK("approve", s.Pending(1)[0].ID)
			if approved := held.Wait(); !allowed.OK() || !approved.OK() || failed.OK() || denied.OK() {
				t.Fatalf("the calls gave %+v", []harness.Reply{allowed, approved, failed, denied})
			}
			client.Close()

			live := c.take()
			wantConventions(t, s, live)
			if text := fmt.Sprint(live); strings.Contains(text, "private words") || strings.Contains(text, "notes.txt") {
				t.Errorf("content is in the spans: %s", text)
			}
			if got := readLoss(t, liveLoss(s, "r")); got != (spanCounts{Total: len(live), Acknowledged: len(live)}) {
				t.Errorf("%d spans arrived, and the live report has %+v", len(live), got)
			}
			c.mu.Lock()
			metrics := string(c.metrics)
			c.metrics = nil
			c.mu.Unlock()
			for _, name := range []string{"mcp.server.operation.duration", "mcp.client.session.duration", "gatekeeper.decisions", "gatekeeper.violations", "gatekeeper.approvals.pending", "gatekeeper.cost"} {
				if !strings.Contains(metrics, `"name":"`+name+`"`) {
					t.Errorf("the metric %s did not arrive in %s", name, metrics)
				}
			}
			s.OK("otel", "export", "r")
			if later := c.take(); !reflect.DeepEqual(later, live) {
				t.Errorf("a later export gives\n%+v, and live export gave\n%+v", later, live)
			}
			if file := decodeSpans(t, []byte(s.OK("otel", "export", "r", "--out", "-"))); !reflect.DeepEqual(file, live) {
				t.Errorf("the file has\n%+v, and the collector got\n%+v", file, live)
			}
		})
	}
}

func wantConventions(t *testing.T, s *harness.Sandbox, spans otlpSpans) {
	journal, err := os.ReadFile(filepath.Join(s.State, "runs", "r", "journal.jsonl"))
	harness.Must(t, err)
	lines := strings.Split(strings.TrimSpace(string(journal)), "\n")
	records := map[string]string{}
	for _, line := range lines {
		records[fmt.Sprintf("%x", sha256.Sum256([]byte(line)))] = line
	}
	has := func(span otlpSpan, want map[string]string) {
		for key, pattern := range want {
			if !regexp.MustCompile("^(" + pattern + ")$").MatchString(span.get(key)) {
				t.Errorf("%s of kind %d: %s is %q, want %q", span.Name, span.Kind, key, span.get(key), pattern)
			}
		}
	}
	run := spans.one(t, "invoke_agent harness", kindInternal)
	has(run, map[string]string{"gen_ai.operation.name": "invoke_agent", "gen_ai.conversation.id": "r", "gen_ai.agent.name": "harness", "gen_ai.provider.name": ".+"})
	if run.ParentSpanID != "" || records[run.get("gatekeeper.journal.head")] != lines[len(lines)-1] {
		t.Errorf("the run's span is not a root that names the journal's head: %+v", run)
	}
	for tool, want := range map[string]struct {
		decision, errorType string
		status, forwarded   int
	}{
		"read_text_file": {"allow", "", 0, 1},
		"get_file_info":  {"allow", "tool_error", 2, 1},
		"move_file":      {"deny", "tool_error", 2, 0},
		"write_file":     {"confirmed", "", 0, 1},
	} {
		server, clients := spans.one(t, "tools/call "+tool, kindServer), spans.named("tools/call "+tool, kindClient)
		if server.ParentSpanID != run.SpanID || len(clients) != want.forwarded || len(clients) == 1 && clients[0].ParentSpanID != server.SpanID {
			t.Errorf("%s is wrongly nested: %+v over %+v", tool, server, clients)
		}
		has(server, map[string]string{"gatekeeper.decision": want.decision, "gatekeeper.mode": "approved", "gatekeeper.policy.hash": "[0-9a-f]{16}"})
		for _, span := range append(clients, server) {
			has(span, map[string]string{
				"mcp.method.name": "tools/call", "gen_ai.tool.name": tool, "gen_ai.operation.name": "execute_tool", "jsonrpc.request.id": `\d+`,
				"mcp.protocol.version": "2025-11-25", "network.transport": "pipe", "error.type": want.errorType,
			})
			if span.TraceID != run.TraceID || span.Status.Code != want.status || !strings.Contains(records[span.get("gatekeeper.record.hash")], `"tool":"`+tool) {
				t.Errorf("the trace, the status or the record is wrong in %+v", span)
			}
		}
	}
	has(spans.one(t, "tools/call write_file", kindServer), map[string]string{"gatekeeper.approval.approver": ".+", "gatekeeper.approval.wait_ms": `\d+`})
	has(spans.one(t, "tools/call move_file", kindServer), map[string]string{"gatekeeper.rules": ".*deny.*"})
}

func TestTheCollectorStopsInMidRun(t *testing.T) {
	t.Parallel()
	for _, protocol := range []string{"grpc", "http/protobuf"} {
		t.Run(protocol, func(t *testing.T) {
			t.Parallel()
			c, s := startCollector(t), harness.New(t)
			s.Env = append(s.Env, c.env(protocol)...)
			client := s.Connect(mirrorServer(s), "--run", "r")
			calls := func(n int) {
				for range n {
					if reply := client.Call("echo", "{}"); !reply.OK() {
						t.Fatalf("a call failed: %+v", reply)
					}
				}
			}
			calls(5)
			harness.Eventually(t, "the spans arrive", func() bool { return len(c.spans()) == 10 })
			c.goDown()
			calls(4)
			client.Stderr.Await(t, "cannot send spans")
			calls(3)
			client.Close()
			if got, want := readLoss(t, liveLoss(s, "r")), (spanCounts{Total: 25, Acknowledged: 10, Dropped: 15}); got != want {
				t.Errorf("the live report has %+v, want %+v", got, want)
			}
			if n := strings.Count(client.Stderr.String(), "cannot send"); n != 1 {
				t.Errorf("it warned %d times:\n%s", n, client.Stderr)
			}
			out := s.Run("otel", "export", "r", "--report", "loss.json")
			if got := readLoss(t, filepath.Join(s.Work, "loss.json")); out.Code != 2 || !strings.Contains(out.Stderr, "25 of 25 are missing") || got.Dropped != 25 {
				t.Errorf("an export with the collector down gives %+v and %+v", out, got)
			}
			again := startCollector(t)
			s.Env = append(s.Env, again.env(protocol)...)
			s.OK("otel", "export", "r", "--report", "loss.json")
			all := again.take()
			if got := readLoss(t, filepath.Join(s.Work, "loss.json")); len(all) != 25 || got.Acknowledged != 25 || !reflect.DeepEqual(all[:10], c.spans()) {
				t.Errorf("a later export delivers %d spans, and reports %+v", len(all), got)
			}
		})
	}
}

func TestTwoProxiesMakeOneTrace(t *testing.T) {
	t.Parallel()
	c, s := startCollector(t), harness.New(t)
	s.Env = append(s.Env, c.env("grpc")...)
	first, second := s.Connect(mirrorServer(s), "--run", "r"), s.Connect(mirrorServer(s), "--run", "r")
	var calls []*harness.Call
	for range 10 {
		calls = append(calls, first.Start("echo", "{}"), second.Start("echo", "{}"))
	}
	passedOn := map[string]bool{}
	for _, call := range calls {
		var meta struct{ Traceparent string }
		harness.Must(t, json.Unmarshal([]byte(call.Wait().Text()), &meta))
		passedOn[meta.Traceparent] = true
	}
	first.Close()
	second.Call("broken", "{}")
	second.Close()
	spans := c.take()
	run := spans.one(t, "invoke_agent harness", kindInternal)
	for _, span := range spans.named("tools/call echo", kindClient) {
		delete(passedOn, "00-"+run.TraceID+"-"+span.SpanID+"-01")
	}
	if len(spans) != 43 || len(passedOn) != 0 {
		t.Errorf("%d spans arrived, want 43; the servers got these contexts, which no span has: %v", len(spans), passedOn)
	}
	if span := spans.one(t, "tools/call broken", kindServer); span.get("error.type") != "-32603" || span.get("rpc.response.status_code") != "-32603" || span.ParentSpanID != run.SpanID {
		t.Errorf("a JSON-RPC error gives %+v", span)
	}
}

func TestServeContinuesTheAgentsTraceAndHasMetrics(t *testing.T) {
	t.Parallel()
	const trace, parent, other = "0af7651916cd43dd8448eb211c80319c", "b7ad6b7169203331", "11111111111111111111111111111111"
	c, s, log := startCollector(t), harness.New(t), &harness.Buffer{}
	s.Env = append(append(s.Env, c.env("http/protobuf")...), "GATEKEEPER_LOG_FORMAT=json")
	serve := s.Command(append([]string{"serve", "--listen", "127.0.0.1:0", "--deny", "drop", "--"}, mirrorServer(s)...)...)
	serve.Stderr = log
	harness.Must(t, serve.Start())
	var base string
	harness.Eventually(t, "it listens", func() bool {
		base = regexp.MustCompile(`http://127\.0\.0\.1:\d+`).FindString(log.String())
		return base != ""
	})
	session := ""
	request := func(method, path, body string) string {
		r, err := http.NewRequestWithContext(t.Context(), method, base+path, strings.NewReader(body))
		harness.Must(t, err)
		r.Header = http.Header{"Content-Type": {"application/json"}, "Accept": {"application/json, text/event-stream"}, "Traceparent": {"00-" + other + "-" + parent + "-01"}}
		if session != "" {
			r.Header.Set("Mcp-Session-Id", session)
		}
		response, err := http.DefaultClient.Do(r)
		harness.Must(t, err)
		defer response.Body.Close()
		if session == "" {
			session = response.Header.Get("Mcp-Session-Id")
		}
		text, err := io.ReadAll(response.Body)
		harness.Must(t, err)
		return string(text)
	}
	request("POST", "/mcp", `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"raw","version":"1"}}}`)
	request("POST", "/mcp", `{"jsonrpc":"2.0","method":"notifications/initialized"}`)
	echo := request("POST", "/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"echo","_meta":{"traceparent":"00-`+trace+`-`+parent+`-01"}}}`)
	request("POST", "/mcp", `{"jsonrpc":"2.0","id":2,"method":"tools/call","params":{"name":"drop"}}`)
	page := request("GET", "/metrics", "")
	for _, line := range []string{
		`gatekeeper_decisions_total{gatekeeper_decision="allow",gatekeeper_mode="autonomous"} 1`,
		`gatekeeper_decisions_total{gatekeeper_decision="deny",gatekeeper_mode="autonomous"} 1`,
		`gen_ai_tool_name="echo",network_transport="tcp",le="300"} 1`,
	} {
		if !strings.Contains(page, line+"\n") {
			t.Errorf("no %s in\n%s", line, page)
		}
	}
	harness.Must(t, serve.Process.Signal(os.Interrupt))
	harness.Must(t, serve.Wait())
	spans := c.take()
	run, server := spans.one(t, "invoke_agent raw", kindInternal), spans.one(t, "tools/call echo", kindServer)
	if server.TraceID != trace || server.ParentSpanID != parent || len(server.Links) != 2 || server.Links[0].SpanID != run.SpanID || server.Links[1].TraceID != other || server.get("mcp.session.id") == "" {
		t.Errorf("with context in _meta and in the header, the span is %+v", server)
	}
	if client := spans.one(t, "tools/call echo", kindClient); !strings.Contains(echo, trace+"-"+client.SpanID) {
		t.Errorf("the server got %s, not the context of %+v", echo, client)
	}
	if drop := spans.one(t, "tools/call drop", kindServer); drop.TraceID != other || !strings.Contains(log.String(), `"trace_id":"`+other+`"`) {
		t.Errorf("with context only in the header, the span is %+v, and the log is\n%s", drop, log)
	}
}

func TestTheReferenceBundlesAreExported(t *testing.T) {
	t.Parallel()
	bundles, _ := filepath.Glob(filepath.Join(harness.Shared(t, "vectors"), "*.bin")) // the pattern is valid
	if len(bundles) == 0 {
		t.Fatal("there are no vectors")
	}
	c, s := startCollector(t), harness.New(t)
	s.Env = append(s.Env, c.env("grpc")...)
	for _, bundle := range bundles {
		data, err := os.ReadFile(bundle)
		harness.Must(t, err)
		s.OK("otel", "export", bundle)
		// The header counts the calls in the two bytes at offset 42.
		if got, want := len(c.take()), 1+int(data[42])+int(data[43])<<8; got != want {
			t.Errorf("%s gives %d spans, want %d", filepath.Base(bundle), got, want)
		}
	}
}
