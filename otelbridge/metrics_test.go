package otelbridge

import (
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// scrape returns the page, once Prometheus's own parser has accepted it.
func scrape(t *testing.T, handler http.Handler) string {
	t.Helper()
	page := httptest.NewRecorder()
	handler.ServeHTTP(page, httptest.NewRequest(http.MethodGet, "/metrics", nil))
	parser := expfmt.NewTextParser(model.LegacyValidation)
	_, err := parser.TextToMetricFamilies(strings.NewReader(page.Body.String()))
	check(t, err)
	return page.Body.String()
}

func wantLines(t *testing.T, page string, lines ...string) {
	t.Helper()
	for _, line := range lines {
		if !strings.Contains(page, "\n"+line+"\n") {
			t.Fatalf("no line %s in\n%s", line, page)
		}
	}
}

func TestPrometheusNeedsNoCollector(t *testing.T) {
	w := newWriter(t)
	b := must(New(w.store, Options{Getenv: environment()}))
	defer b.Close()
	handler, stop := b.MetricsHandler(), b.Follow(testRun)
	wantLines(t, scrape(t, handler), "gatekeeper_approvals_pending 0")
	w.add(resultOf(w.add(mcpCall("read", recorder.Allowed)), recorder.StatusOK, func(r *recorder.Result) { r.CostMicros, r.Tokens = 2500, 40 }))
	w.add(mcpCall("a\"b\\c\nd", recorder.Denied, denied), &recorder.Record{Hold: &recorder.Hold{Tool: "write", Expires: w.store.Now().Add(time.Hour)}})
	const labels = `{mcp_method_name="tools/call",gatekeeper_server="files",gen_ai_operation_name="execute_tool",gen_ai_tool_name="read",network_transport="pipe"`
	counted := []string{
		`gatekeeper_decisions_total{gatekeeper_decision="allow",gatekeeper_mode="approved"} 1`,
		`gatekeeper_decisions_total{gatekeeper_decision="deny",gatekeeper_mode="approved"} 1`,
		`gatekeeper_violations_total{gatekeeper_finding_rule="team@1:no",gatekeeper_finding_effect="deny"} 1`,
		`gatekeeper_cost_total{gatekeeper_server="files"} 0.0025`,
		`gatekeeper_tokens_total{gatekeeper_server="files",gatekeeper_tokens_estimated="false"} 40`,
		`mcp_client_operation_duration_seconds_bucket` + labels + `,le="0.01"} 0`,
		`mcp_client_operation_duration_seconds_bucket` + labels + `,le="0.02"} 1`,
		`mcp_server_operation_duration_seconds_bucket` + labels + `,le="0.02"} 0`,
		`mcp_server_operation_duration_seconds_sum` + labels + `} 0.03`,
	}
	wantLines(t, scrape(t, handler), append(counted, "gatekeeper_approvals_pending 1")...)
	w.seal()
	stop()
	wantLines(t, scrape(t, handler), append(counted, "gatekeeper_approvals_pending 0", `mcp_server_session_duration_seconds_count{network_transport="pipe"} 1`)...)
	if len(b.meter.runs) != 0 {
		t.Error("a run that has ended is still held")
	}
}

func TestSeriesAreBounded(t *testing.T) {
	w := newWriter(t)
	b := must(New(w.store, Options{Getenv: environment()}))
	defer b.Close()
	handler := b.MetricsHandler()
	defer b.Follow(testRun)()
	var calls []*recorder.Record
	for i := range maxSeries + 30 {
		calls = append(calls, mcpCall("tool"+strconv.Itoa(i), recorder.Denied))
	}
	w.add(calls...)
	page := scrape(t, handler)
	wantLines(t, page, `mcp_server_operation_duration_seconds_count{otel_metric_overflow="true"} 30`)
	if n := strings.Count(page, "\nmcp_server_operation_duration_seconds_count"); n != maxSeries+1 {
		t.Errorf("%d series", n)
	}
}

// decisions returns the number of decisions in each push.
func (r *receiver) decisions() (counts []float64) {
	for _, push := range r.metrics {
		n := 0.0
		for _, m := range push.ScopeMetrics[0].Metrics {
			if m.Name == "gatekeeper.decisions" {
				n += m.GetSum().DataPoints[0].GetAsDouble()
			}
		}
		counts = append(counts, n)
	}
	return counts
}

func TestEachRecordIsCountedByOneProcess(t *testing.T) {
	for temporality, want := range map[string][4]float64{"cumulative": {2, 0, 6, 4}, "delta": {2, 0, 4, 4}} {
		w, r := newWriter(t), newReceiver(t)
		follow := func() (*Bridge, func() bool) {
			b := r.bridge(t, w.store, "OTEL_TRACES_EXPORTER=none", "OTEL_METRICS_EXPORTER=otlp", "OTEL_METRIC_EXPORT_INTERVAL=999999999",
				"OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE="+temporality)
			return b, b.Follow(testRun)
		}
		push := func(b *Bridge) { b.meter.push(t.Context(), time.Hour) }
		first, stop := follow()
		w.calls(2)
		push(first)
		second, _ := follow()
		push(second)
		w.calls(3)
		r.answerWith(status(http.StatusServiceUnavailable))
		push(first)
		r.answerWith(nil)
		w.calls(1)
		stop()
		push(first)
		w.calls(4)
		push(second)
		if got := [4]float64(r.decisions()); got != want {
			t.Errorf("%s: the pushes count %v, want %v", temporality, got, want)
		}
		instance := func(push int) any { return attribute(r.metrics[push].Resource.Attributes, "service.instance.id") }
		if distinct := instance(0) != instance(1); distinct != (temporality == "cumulative") || instance(0) != instance(2) {
			t.Errorf("%s: the instances are %v, %v and %v", temporality, instance(0), instance(1), instance(2))
		}
	}
}
