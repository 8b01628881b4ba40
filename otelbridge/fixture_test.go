package otelbridge

import (
	"encoding/hex"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	metricspb "go.opentelemetry.io/proto/otlp/metrics/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	testRun     = "run-1"
	agentTrace  = "0af7651916cd43dd8448eb211c80319c"
	agentSpan   = "b7ad6b7169203331"
	agentParent = "00-" + agentTrace + "-" + agentSpan + "-01"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(2 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}

// A writer writes a run into a real store, whose clock moves 30 ms with each write.
type writer struct {
	t       testing.TB
	store   *recorder.Store
	journal *recorder.Journal
	policy  recorder.Policy
}

func newWriter(t testing.TB) *writer {
	var ticks atomic.Int64
	store := must(recorder.OpenStore(recorder.Options{Home: t.TempDir(), Now: func() time.Time {
		return time.Unix(1_800_000_000, ticks.Add(1)*int64(30*time.Millisecond))
	}}))
	w := &writer{t, store, must(store.Journal(testRun, recorder.OwnerProxy)), recorder.Policy{
		Digest: "d1", Hash: "0011223344556677", Mode: "approved", Content: "hashes",
	}}
	t.Cleanup(func() { check(t, w.journal.Close()) })
	return w
}

func (w *writer) add(records ...*recorder.Record) *recorder.Record {
	w.t.Helper()
	check(w.t, w.journal.Update(func(tx *recorder.Tx) error {
		for _, r := range records {
			tx.Use(&w.policy)
			tx.Append(r)
		}
		return nil
	}))
	return records[0]
}

func mcpCall(tool string, verdict recorder.Verdict, edits ...func(*recorder.Call)) *recorder.Record {
	c := &recorder.Call{
		Method: toolsCall, Server: "files", Tool: tool, Args: recorder.Commit([]byte(`{}`)), Verdict: verdict, Policy: "d1",
		Origin: recorder.Origin{Transport: "pipe", Upstream: "pipe", RequestID: `"r1"`},
	}
	for _, edit := range edits {
		edit(c)
	}
	return &recorder.Record{Call: c}
}

func resultOf(call *recorder.Record, status recorder.Status, edits ...func(*recorder.Result)) *recorder.Record {
	r := &recorder.Result{Call: call.ID, Status: status, Body: recorder.Commit([]byte(`{}`)), LatencyMicros: 15_000}
	for _, edit := range edits {
		edit(r)
	}
	return &recorder.Record{Result: r}
}

// calls writes allowed calls with their results: two spans for each.
func (w *writer) calls(n int) {
	for range n {
		w.add(resultOf(w.add(mcpCall("read", recorder.Allowed)), recorder.StatusOK))
	}
}

func (w *writer) seal() { check(w.t, w.store.Seal(testRun)) }

// A receiver is an OTLP/HTTP endpoint that keeps what it acknowledges.
type receiver struct {
	url string

	mu       sync.Mutex
	answer   func(http.ResponseWriter, *http.Request) (answered bool)
	requests int
	spans    []*tracepb.Span
	resource []*commonpb.KeyValue
	metrics  []*metricspb.ResourceMetrics
	warnings []string
}

func newReceiver(t testing.TB) *receiver {
	r := &receiver{}
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		body, err := io.ReadAll(request.Body)
		r.mu.Lock()
		answer := r.answer
		r.requests++
		r.mu.Unlock()
		if len(body) > 4<<20 {
			t.Errorf("a request of %d bytes is more than a collector takes", len(body))
		}
		if err != nil || answer != nil && answer(w, request) {
			return
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		var traces tracepb.TracesData
		var metrics metricspb.MetricsData
		if request.URL.Path == "/v1/metrics" && proto.Unmarshal(body, &metrics) == nil {
			r.metrics = append(r.metrics, metrics.ResourceMetrics...)
		} else if err := proto.Unmarshal(body, &traces); err == nil && request.URL.Path == "/v1/traces" {
			r.spans = append(r.spans, traces.ResourceSpans[0].ScopeSpans[0].Spans...)
			r.resource = traces.ResourceSpans[0].Resource.Attributes
		} else {
			t.Errorf("a bad request to %s: %v", request.URL, err)
		}
	}))
	t.Cleanup(server.Close)
	r.url = server.URL
	return r
}

func (r *receiver) answerWith(answer func(http.ResponseWriter, *http.Request) bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.answer = answer
}

func status(code int) func(http.ResponseWriter, *http.Request) bool {
	return func(w http.ResponseWriter, _ *http.Request) bool { w.WriteHeader(code); return true }
}

func (r *receiver) counts() (requests, spans int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.requests, len(r.spans)
}

func (r *receiver) waitFor(t *testing.T, spans int) {
	t.Helper()
	eventually(t, "the spans arrive", func() bool { _, n := r.counts(); return n >= spans })
}

// bridge returns a Bridge that sends to the receiver, with variables given as NAME=VALUE.
func (r *receiver) bridge(t testing.TB, store *recorder.Store, variables ...string) *Bridge {
	defaults := []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + r.url, "OTEL_BSP_SCHEDULE_DELAY=2", "OTEL_METRICS_EXPORTER=none"}
	b := must(New(store, Options{Version: "1.2.3", Getenv: environment(append(defaults, variables...)...), Warn: func(message string) {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.warnings = append(r.warnings, message)
	}}))
	t.Cleanup(b.Close)
	return b
}

func environment(variables ...string) func(string) string {
	env := map[string]string{}
	for _, v := range variables {
		name, value, _ := strings.Cut(v, "=")
		env[name] = value
	}
	return func(name string) string { return env[name] }
}

// export sends the run to a new receiver.
func (w *writer) export(variables ...string) (*receiver, *mappingloss.Report) {
	w.t.Helper()
	r := newReceiver(w.t)
	report, err := r.bridge(w.t, w.store, variables...).Export(w.t.Context(), testRun, nil)
	check(w.t, err)
	return r, report
}

func (r *receiver) find(t *testing.T, name string, kind tracepb.Span_SpanKind) *tracepb.Span {
	t.Helper()
	for _, s := range r.spans {
		if s.Name == name && s.Kind == kind {
			return s
		}
	}
	t.Fatalf("no %v span is named %q", kind, name)
	return nil
}

// attribute returns a value as a string, an int64 or a bool, or nil. A list is joined with commas.
func attribute(list []*commonpb.KeyValue, key string) any {
	for _, a := range list {
		if a.Key != key {
			continue
		}
		switch v := a.Value.Value.(type) {
		case *commonpb.AnyValue_IntValue:
			return v.IntValue
		case *commonpb.AnyValue_BoolValue:
			return v.BoolValue
		case *commonpb.AnyValue_ArrayValue:
			var items []string
			for _, item := range v.ArrayValue.Values {
				items = append(items, item.GetStringValue())
			}
			return strings.Join(items, ",")
		}
		return a.Value.GetStringValue()
	}
	return nil
}

func wantAttributes(t *testing.T, s *tracepb.Span, want map[string]any) {
	t.Helper()
	for key, value := range want {
		if got := attribute(s.Attributes, key); got != value {
			t.Errorf("%v %q: %s = %#v, want %#v", s.Kind, s.Name, key, got, value)
		}
	}
}

func lost(list []mappingloss.Loss, field string, why reason) uint64 {
	for _, l := range list {
		if l.Field == field && l.Reason == string(why) {
			return l.Count
		}
	}
	return 0
}

func id(raw []byte) string { return hex.EncodeToString(raw) }
