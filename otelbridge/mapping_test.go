package otelbridge

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/santhosh-tekuri/jsonschema/v6"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

const (
	internal = tracepb.Span_SPAN_KIND_INTERNAL
	server   = tracepb.Span_SPAN_KIND_SERVER
	client   = tracepb.Span_SPAN_KIND_CLIENT
)

func denied(c *recorder.Call) {
	c.Findings = []recorder.Finding{{Effect: "deny", Rule: "team@1:no", Message: "no"}}
}

// validate checks a report against its published schema.
func validate(t *testing.T, report *mappingloss.Report) {
	t.Helper()
	schema := must(jsonschema.NewCompiler().Compile("../docs/schemas/mapping-loss-v1.schema.json"))
	check(t, schema.Validate(must(jsonschema.UnmarshalJSON(bytes.NewReader(must(json.Marshal(report)))))))
	if n := report.MappingLoss.Spans; n.Total != n.Acknowledged+n.SampledOut+n.Rejected+n.Dropped {
		t.Errorf("the counts do not add up: %+v", n)
	}
}

func TestHowEachCallEnds(t *testing.T) {
	w := newWriter(t)
	hook := func(c *recorder.Call) {
		c.Server, c.Origin = "", recorder.Origin{Transport: "hook", ToolUseID: "toolu_1"}
	}
	forward := func(tool string, status recorder.Status, edits ...func(*recorder.Result)) {
		w.add(resultOf(w.add(mcpCall(tool, recorder.Allowed)), status, edits...))
	}
	forward("ok", recorder.StatusOK)
	forward("bad", recorder.StatusToolError)
	forward("rpc", recorder.StatusError, func(r *recorder.Result) { r.Code = -32602 })
	forward("dead", recorder.StatusCrashed)
	forward("kept", recorder.StatusOK, func(r *recorder.Result) { r.Findings = []recorder.Finding{{Effect: "withhold", Rule: "r"}} })
	w.add(mcpCall("lost", recorder.Allowed), mcpCall("no", recorder.Denied, denied), mcpCall("later", recorder.Pending), mcpCall("left", recorder.Abandoned))
	w.add(resultOf(w.add(mcpCall("Read", recorder.Allowed, hook)), recorder.StatusOK), mcpCall("Bash", recorder.Denied, hook, denied))
	w.add(mcpCall("prompts/get", recorder.Denied, func(c *recorder.Call) { c.Method, c.Origin.Prompt = "prompts/get", "greet" }))
	w.seal()
	r, report := w.export()
	validate(t, report)
	run := r.find(t, "invoke_agent", internal)
	for _, want := range []struct {
		name             string
		kind             tracepb.Span_SpanKind
		agent, forwarded any // error.type; false if there is no CLIENT span
	}{
		{"tools/call ok", server, nil, nil},
		{"tools/call bad", server, "tool_error", "tool_error"},
		{"tools/call rpc", server, "-32602", "-32602"},
		{"tools/call dead", server, "crashed", "crashed"},
		{"tools/call kept", server, "tool_error", nil},
		{"tools/call lost", server, nil, nil},
		{"tools/call no", server, "tool_error", false},
		{"tools/call later", server, "tool_error", false},
		{"tools/call left", server, "cancelled", false},
		{"execute_tool Read", internal, nil, false},
		{"execute_tool Bash", internal, "denied", false},
		{"prompts/get greet", server, "denied", false},
	} {
		s := r.find(t, want.name, want.kind)
		wantAttributes(t, s, map[string]any{"error.type": want.agent, "gatekeeper.mode": "approved", "gatekeeper.policy.hash": w.policy.Hash})
		if id(s.ParentSpanId) != id(run.SpanId) || id(s.TraceId) != report.TraceID || (s.Status != nil) != (want.agent != nil) {
			t.Errorf("%s has parent %x in trace %x, and status %v", s.Name, s.ParentSpanId, s.TraceId, s.Status)
		}
		child := slices.IndexFunc(r.spans, func(c *tracepb.Span) bool { return id(c.ParentSpanId) == id(s.SpanId) && c.Kind == client })
		if (child >= 0) != (want.forwarded != false) {
			t.Errorf("%s: has a CLIENT span is %v", s.Name, child >= 0)
		} else if child >= 0 {
			wantAttributes(t, r.spans[child], map[string]any{"error.type": want.forwarded, "mcp.method.name": toolsCall, "jsonrpc.request.id": "r1"})
		}
	}
	wantAttributes(t, r.find(t, "tools/call lost", server), map[string]any{"gatekeeper.result.status": "unknown"})
	wantAttributes(t, r.find(t, "tools/call no", server), map[string]any{"gatekeeper.decision": "deny", "gatekeeper.rules": "team@1:no"})
	wantAttributes(t, r.find(t, "execute_tool Read", internal), map[string]any{"gen_ai.tool.call.id": "toolu_1", "mcp.method.name": nil})
	wantAttributes(t, run, map[string]any{"gen_ai.conversation.id": testRun, "gatekeeper.journal.head": report.Journal.Hash, "gatekeeper.run.sealed": true})
	if n := lost(report.MappingLoss.EstimatedValues, "span.end_time", noResult); n != 1 {
		t.Errorf("%d ends are estimated, want 1", n)
	}
}

func TestAnApprovedCallStartsWhenItArrived(t *testing.T) {
	w := newWriter(t)
	call := w.add(mcpCall("write", recorder.Confirmed, func(c *recorder.Call) { c.Approval = &recorder.Approval{Hold: "h", By: "op", WaitMS: 7000} }))
	result := w.add(resultOf(call, recorder.StatusOK))
	r, report := w.export()
	s, c := r.find(t, "tools/call write", server), r.find(t, "tools/call write", client)
	got := []uint64{s.StartTimeUnixNano, c.StartTimeUnixNano, c.EndTimeUnixNano, s.EndTimeUnixNano}
	if want := []uint64{nanos(call.Time.Add(-7 * time.Second)), nanos(call.Time), nanos(call.Time.Add(15 * time.Millisecond)), nanos(result.Time)}; !slices.Equal(got, want) {
		t.Errorf("the times are %v, want %v", got, want)
	}
	wantAttributes(t, s, map[string]any{
		"gatekeeper.approval.wait_ms": int64(7000), "gatekeeper.approval.approver": "op",
		"gatekeeper.record.hash": call.Hash, "gatekeeper.result.record.hash": result.Hash,
	})
	wantAttributes(t, r.find(t, "invoke_agent", internal), map[string]any{"gatekeeper.run.sealed": false})
	if report.Sealed || lost(report.MappingLoss.EstimatedValues, "span.end_time", notSealed) != 1 {
		t.Errorf("the report does not say that the run is still going: %+v", report)
	}
}

func TestTheAgentsContextIsTheParent(t *testing.T) {
	const header = "00-11111111111111111111111111111111-2222222222222222-01"
	w := newWriter(t)
	calls := map[string]*recorder.Record{}
	for tool, parent := range map[string]string{"theirs": agentParent, "none": "", "broken": strings.ToUpper(agentParent), "unsampled": agentParent[:53] + "00"} {
		calls[tool] = w.add(mcpCall(tool, recorder.Allowed, func(c *recorder.Call) {
			if c.Origin.Traceparent = parent; tool == "theirs" {
				c.Origin.Tracestate, c.Origin.Link = "a=b", header
			}
		}))
	}
	r, report := w.export()
	run, s := r.find(t, "invoke_agent", internal), r.find(t, "tools/call theirs", server)
	if id(s.TraceId) != agentTrace || id(s.ParentSpanId) != agentSpan || s.TraceState != "a=b" || s.Flags != 0x301 {
		t.Errorf("the span is not under the agent's: %v", s)
	}
	if len(s.Links) != 2 || id(s.Links[0].SpanId) != id(run.SpanId) || id(s.Links[0].TraceId) != id(run.TraceId) || id(s.Links[1].SpanId) != header[36:52] {
		t.Errorf("the links are %v, want the run and the header", s.Links)
	}
	b, task := r.bridge(t, w.store), must(w.store.State(testRun)).Task
	for _, tool := range []string{"theirs", "none", "broken"} {
		c := r.find(t, "tools/call "+tool, client)
		if got, want := b.Traceparent(task, calls[tool]), "00-"+id(c.TraceId)+"-"+id(c.SpanId)+"-01"; got != want {
			t.Errorf("%s: the server gets %s, want %s", tool, got, want)
		}
	}
	if got := b.Traceparent(task, calls["unsampled"]); !strings.HasSuffix(got, "-00") || report.MappingLoss.Spans.SampledOut != 2 {
		t.Errorf("an unsampled parent gives %s and %+v", got, report.MappingLoss.Spans)
	}
	if lost(report.MappingLoss.DroppedAttributes, "call.origin.traceparent", invalid) != 1 {
		t.Error("the invalid traceparent is not reported")
	}
	for sampler, out := range map[string]uint64{"always_on": 0, "always_off": 9, "parentbased_always_off": 7, "TraceIdRatio": 0, "nonsense": 2} {
		r, report := w.export("OTEL_TRACES_SAMPLER=" + sampler)
		if n := report.MappingLoss.Spans; n.SampledOut != out || len(r.spans) != int(9-out) || (len(r.warnings) == 1) != (sampler == "nonsense") {
			t.Errorf("%s: %+v, %d arrived, warnings %q", sampler, n, len(r.spans), r.warnings)
		}
	}
}

func TestTheRatioSamplerAgreesWithTheSDK(t *testing.T) {
	for _, ratio := range []float64{0, 0.1, 0.5, 1} {
		ours, theirs, kept := must(parseSampler("traceidratio", fmt.Sprint(ratio))), sdktrace.TraceIDRatioBased(ratio), 0
		for i := range 2000 {
			c := ours.runContext(strconv.Itoa(i), 1)
			if c.sampled != (theirs.ShouldSample(sdktrace.SamplingParameters{ParentContext: t.Context(), TraceID: c.trace}).Decision == sdktrace.RecordAndSample) {
				t.Fatalf("at %v they disagree on %x", ratio, c.trace)
			} else if c.sampled {
				kept++
			}
		}
		if off := float64(kept)/2000 - ratio; off < -0.03 || off > 0.03 {
			t.Errorf("at %v, %d of 2000 runs are kept", ratio, kept)
		}
	}
}

func TestContentNeedsItsOwnOptIn(t *testing.T) {
	token := "ghp_" + strings.Repeat("aB3", 12)
	w := newWriter(t)
	call := w.add(mcpCall("read", recorder.Allowed, func(c *recorder.Call) {
		c.Args.Text = `{"path":"private","auth":"` + token + `"}`
		c.Findings = []recorder.Finding{{Effect: "warn", Rule: "r", Message: "saw " + token}}
	}))
	w.add(resultOf(call, recorder.StatusOK, func(r *recorder.Result) { r.Body.Text, r.Body.Truncated = "private result", true }))
	w.add(resultOf(w.add(mcpCall("kept", recorder.Allowed)), recorder.StatusOK, func(r *recorder.Result) {
		r.Body.Text, r.Delivered = "never", new(recorder.Commit([]byte("refusal")))
	}))
	r, report := w.export()
	if text := fmt.Sprint(r.spans); strings.Contains(text, "private") || strings.Contains(text, token) {
		t.Errorf("content is in the spans: %s", text)
	}
	if withheld := report.MappingLoss.WithheldValues; lost(withheld, "call.args.text", contentOff) != 1 || lost(withheld, "call.args.text", notRecorded) != 1 {
		t.Errorf("withheld: %v", withheld)
	}
	r, report = w.export("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=True")
	validate(t, report)
	if text := fmt.Sprint(r.spans); !strings.Contains(text, "private result") || !strings.Contains(text, "[redacted:") || strings.Contains(text, token) || strings.Contains(text, "never") {
		t.Errorf("with content on, the spans are %s", text)
	}
	if loss := report.MappingLoss; lost(loss.WithheldValues, "call.args.text", secretMasked) != 1 || lost(loss.TruncatedValues, "result.body.text", recordedHead) != 1 {
		t.Errorf("the loss is %+v", loss)
	}
}

func TestLimits(t *testing.T) {
	w := newWriter(t)
	w.add(mcpCall("éééééé", recorder.Denied, denied, func(c *recorder.Call) { c.Origin.Link = agentParent }))
	r, report := w.export("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT=4", "OTEL_ATTRIBUTE_COUNT_LIMIT=100", "OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT=5",
		"OTEL_SPAN_EVENT_COUNT_LIMIT=0", "OTEL_SPAN_LINK_COUNT_LIMIT=0", "OTEL_SERVICE_NAME=edge", "OTEL_RESOURCE_ATTRIBUTES=service.name=x, team=a%20b")
	validate(t, report)
	s, loss := r.spans[0], report.MappingLoss
	wantAttributes(t, s, map[string]any{"gen_ai.tool.name": "éééé"})
	dropped := uint32(0)
	for _, l := range loss.DroppedAttributes {
		if l.Reason == string(attributeLimit) {
			dropped += uint32(l.Count)
		}
	}
	if len(s.Attributes) != 5 || dropped == 0 || dropped != s.DroppedAttributesCount+r.spans[1].DroppedAttributesCount || s.DroppedEventsCount != 1 || s.DroppedLinksCount != 1 {
		t.Errorf("%d attributes are reported as dropped from %v", dropped, r.spans)
	}
	if lost(loss.TruncatedValues, "gen_ai.tool.name", lengthLimit) != 1 || lost(loss.DroppedAttributes, "call.findings", eventLimit) != 1 {
		t.Errorf("the loss is %+v", loss)
	}
	if attribute(r.resource, "service.name") != "edge" || attribute(r.resource, "team") != "a b" {
		t.Errorf("the resource is %v", r.resource)
	}
}

func TestLargeRecordsFitInARequest(t *testing.T) {
	t.Parallel()
	w, big := newWriter(t), strings.Repeat("𝄞", 300<<10)
	for range 3 {
		call := w.add(mcpCall("big", recorder.Allowed, func(c *recorder.Call) {
			c.Args.Text, c.Findings = big, slices.Repeat([]recorder.Finding{{Effect: "warn", Rule: "r", Message: big}}, 3)
		}))
		w.add(resultOf(call, recorder.StatusOK))
	}
	r, report := w.export("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT=true", "OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT=99999999")
	if len(r.spans) != 7 || lost(report.MappingLoss.TruncatedValues, "gen_ai.tool.call.arguments", lengthLimit) != 3 {
		t.Errorf("%d spans arrived, and the truncated values are %v", len(r.spans), report.MappingLoss.TruncatedValues)
	}
}

func TestPartsAreOneTrace(t *testing.T) {
	w := newWriter(t)
	w.add(&recorder.Record{Meta: &recorder.Meta{Values: map[string]string{"agent": "coder"}}})
	call := w.add(mcpCall("slow", recorder.Allowed))
	w.seal()
	w.add(resultOf(call, recorder.StatusOK), &recorder.Record{Outcome: &recorder.Outcome{Status: "failed"}})
	w.seal()
	r, _ := w.export()
	first, late, second := r.find(t, "invoke_agent coder", internal), r.find(t, "gatekeeper.result", internal), r.spans[len(r.spans)-1]
	if first.ParentSpanId != nil || id(second.ParentSpanId) != id(first.SpanId) || id(late.ParentSpanId) != id(second.SpanId) || id(second.TraceId) != id(first.TraceId) {
		t.Errorf("the parts are not nested: %v", r.spans)
	}
	wantAttributes(t, late, map[string]any{"gatekeeper.result.call": call.ID})
	wantAttributes(t, second, map[string]any{"gatekeeper.run.part": int64(2), "error.type": "task_failed"})
}

func TestUnknownAndDamagedRecords(t *testing.T) {
	w := newWriter(t)
	last := w.add(mcpCall("no", recorder.Denied))
	path := filepath.Join(w.store.Home(), recorder.RunFile(testRun, "journal.jsonl"))
	journal, prev := must(os.ReadFile(path)), last.Hash
	for i := range uint64(2) {
		line := fmt.Appendf(nil, `{"v":1,"seq":%d,"id":"u%[1]d","prev":%q,"time":"2030-01-01T00:00:00Z","type":"teleport","teleport":{}}`, last.Seq+1+i, prev)
		journal, prev = append(append(journal, line...), '\n'), fmt.Sprintf("%x", sha256.Sum256(line))
	}
	check(t, os.WriteFile(path, journal, 0o600))
	w.seal()
	r, report := w.export()
	if validate(t, report); !slices.Equal(report.MappingLoss.UnknownEvents, []mappingloss.UnknownEvent{{Type: "teleport", Count: 2}}) {
		t.Errorf("the unknown events are %v", report.MappingLoss.UnknownEvents)
	}
	check(t, os.WriteFile(path, bytes.Replace(must(os.ReadFile(path)), []byte(`"tool":"no"`), []byte(`"tool":"ok"`), 1), 0o600))
	_, err := r.bridge(t, w.store).Export(t.Context(), testRun, nil)
	if _, damaged := errors.AsType[*recorder.DamageError](err); !damaged {
		t.Errorf("an edited journal gives %v", err)
	}
}

func TestAForeignBundle(t *testing.T) {
	bundle := must(witness.Parse(must((&witness.Bundle{
		Created: 1e18, Mode: witness.Approved,
		Calls:    []witness.Call{{Action: "Read", LatencyMS: 5}},
		Sections: []witness.Section{{Tag: witness.TagSpec, Value: []byte("private")}, {Tag: 0x99}},
	}).Encode(nil))))
	bundle.Calls = append(bundle.Calls, witness.Call{Action: "Bad\xff", Check: witness.Denied}, witness.Call{Action: "Edit", Check: witness.Confirmed, LatencyMS: 7})
	r := newReceiver(t)
	report := must(r.bridge(t, nil).ExportBundle(t.Context(), bundle, false, nil))
	validate(t, report)
	run, edit := r.find(t, "invoke_agent", internal), r.find(t, "execute_tool Edit", internal)
	if id(edit.ParentSpanId) != id(run.SpanId) || edit.StartTimeUnixNano != 1e18+5e6 || run.EndTimeUnixNano != 1e18+12e6 {
		t.Errorf("the spans are %v", r.spans)
	}
	wantAttributes(t, edit, map[string]any{"gatekeeper.decision": "confirmed", "gatekeeper.time.estimated": true})
	wantAttributes(t, r.find(t, "execute_tool Bad\uFFFD", internal), map[string]any{"error.type": "denied"})
	loss := report.MappingLoss
	if !slices.Equal(loss.UnknownEvents, []mappingloss.UnknownEvent{{Type: "section 0x0099", Count: 1}}) || lost(loss.DroppedAttributes, "bundle.spec", noMapping) != 1 || lost(loss.EstimatedValues, "span.end_time", noCallTime) != 4 {
		t.Errorf("the loss is %+v", loss)
	}
}

func BenchmarkExportOf1000Calls(b *testing.B) {
	w := newWriter(b)
	w.calls(1000)
	r := newReceiver(b)
	r.answerWith(status(http.StatusOK))
	bridge := r.bridge(b, w.store)
	for b.Loop() {
		must(bridge.Export(b.Context(), testRun, nil))
	}
}
