package otelbridge

import (
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	metricspb "go.opentelemetry.io/proto/otlp/metrics/v1"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// An agent chooses the names of tools, so each instrument has at most
	// maxSeries, with labels of maxLabel characters. The rest share one series.
	maxSeries = 500
	maxLabel  = 128
	overflow  = "otel.metric.overflow"
)

// bounds are the buckets that the MCP conventions advise, in seconds.
func bounds() []float64 {
	return []float64{0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300}
}

// A shape is a kind of instrument, as Prometheus names it.
type shape string

const (
	sum       shape = "counter"
	gauge     shape = "gauge"
	histogram shape = "histogram"
)

type instrument struct {
	name, unit, help string
	shape            shape
	series           map[string]*series
}

type series struct {
	labels  []string // keys and values, in turn
	sum     float64
	count   uint64
	buckets [15]uint64 // one for each bound, and one for the rest
}

type metrics struct {
	serverOperation, clientOperation, serverSession, clientSession *instrument
	decisions, violations, pending, cost, tokens                   *instrument
}

func newMetrics() *metrics {
	define := func(name, unit string, s shape, help string) *instrument {
		return &instrument{name, unit, help, s, map[string]*series{}}
	}
	return &metrics{
		define("mcp.server.operation.duration", "s", histogram, "Time from receiving an MCP request to answering it, with any wait for approval."),
		define("mcp.client.operation.duration", "s", histogram, "Time from forwarding an MCP request to the server's answer."),
		define("mcp.server.session.duration", "s", histogram, "Time from opening to sealing a run that received MCP requests."),
		define("mcp.client.session.duration", "s", histogram, "Time from opening to sealing a run that forwarded MCP requests."),
		define("gatekeeper.decisions", "{decision}", sum, "Calls that were judged."),
		define("gatekeeper.violations", "{violation}", sum, "Denials, overruns and withheld results."),
		define("gatekeeper.approvals.pending", "{request}", gauge, "Requests that wait for an operator."),
		define("gatekeeper.cost", "{USD}", sum, "Cost of the calls that have ended, in dollars."),
		define("gatekeeper.tokens", "{token}", sum, "Tokens of the calls that have ended."),
	}
}

func (m *metrics) all() []*instrument {
	return []*instrument{m.serverOperation, m.clientOperation, m.serverSession, m.clientSession, m.decisions, m.violations, m.pending, m.cost, m.tokens}
}

// at returns the series with some labels, of which empty ones are left out.
func (in *instrument) at(pairs ...string) *series {
	labels := make([]string, 0, len(pairs))
	for pair := range slices.Chunk(pairs, 2) {
		if value, _ := head(validText(secrets.Mask(pair[1])), maxLabel); value != "" {
			labels = append(labels, pair[0], value)
		}
	}
	// Valid UTF-8 never holds the separator.
	key := strings.Join(labels, "\xff")
	if in.series[key] == nil && len(in.series) >= maxSeries {
		key, labels = overflow, []string{overflow, "true"}
	}
	if in.series[key] == nil {
		in.series[key] = &series{labels: labels}
	}
	return in.series[key]
}

func (in *instrument) sorted() (list []*series) {
	for _, key := range slices.Sorted(maps.Keys(in.series)) {
		list = append(list, in.series[key])
	}
	return list
}

func (s *series) observe(d time.Duration) {
	seconds := max(d.Seconds(), 0)
	i, _ := slices.BinarySearch(bounds(), seconds)
	s.buckets[i]++
	s.sum, s.count = s.sum+seconds, s.count+1
}

// since returns a copy that holds only what was added after an earlier state.
func (m *metrics) since(earlier *metrics) *metrics {
	delta := newMetrics()
	for i, in := range m.all() {
		for key, s := range in.series {
			d := *s
			if old := earlier.all()[i].series[key]; old != nil && in.shape != gauge {
				if d.sum, d.count = d.sum-old.sum, d.count-old.count; d.sum == 0 && d.count == 0 {
					continue
				}
				for j, n := range old.buckets {
					d.buckets[j] -= n
				}
			}
			delta.all()[i].series[key] = &d
		}
	}
	return delta
}

func (m *metrics) otlp(start, now time.Time, delta bool) (list []*metricspb.Metric) {
	temporality := metricspb.AggregationTemporality_AGGREGATION_TEMPORALITY_CUMULATIVE
	if delta {
		temporality = metricspb.AggregationTemporality_AGGREGATION_TEMPORALITY_DELTA
	}
	for _, in := range m.all() {
		if len(in.series) == 0 {
			continue
		}
		var numbers []*metricspb.NumberDataPoint
		var histograms []*metricspb.HistogramDataPoint
		for _, s := range in.sorted() {
			if in.shape == histogram {
				histograms = append(histograms, &metricspb.HistogramDataPoint{
					Attributes: s.attributes(), StartTimeUnixNano: nanos(start), TimeUnixNano: nanos(now),
					Count: s.count, Sum: new(s.sum), BucketCounts: slices.Clone(s.buckets[:]), ExplicitBounds: bounds(),
				})
			} else {
				numbers = append(numbers, &metricspb.NumberDataPoint{
					Attributes: s.attributes(), StartTimeUnixNano: nanos(start), TimeUnixNano: nanos(now),
					Value: &metricspb.NumberDataPoint_AsDouble{AsDouble: s.sum},
				})
			}
		}
		metric := &metricspb.Metric{Name: in.name, Unit: in.unit, Description: in.help}
		switch in.shape {
		case histogram:
			metric.Data = &metricspb.Metric_Histogram{Histogram: &metricspb.Histogram{DataPoints: histograms, AggregationTemporality: temporality}}
		case sum:
			metric.Data = &metricspb.Metric_Sum{Sum: &metricspb.Sum{DataPoints: numbers, AggregationTemporality: temporality, IsMonotonic: true}}
		case gauge:
			metric.Data = &metricspb.Metric_Gauge{Gauge: &metricspb.Gauge{DataPoints: numbers}}
		}
		list = append(list, metric)
	}
	return list
}

func (s *series) attributes() (list []*commonpb.KeyValue) {
	for pair := range slices.Chunk(s.labels, 2) {
		value := stringValue(pair[1])
		if pair[0] == overflow || pair[0] == "gatekeeper.tokens.estimated" {
			value.Value = &commonpb.AnyValue_BoolValue{BoolValue: pair[1] == "true"}
		}
		list = append(list, &commonpb.KeyValue{Key: pair[0], Value: value})
	}
	return list
}

// A counter is the visitor that makes metrics.
type counter struct {
	*metrics
	progress *progress
	deadline time.Time
}

func (c *counter) full() bool { return time.Now().After(c.deadline) }

func (c *counter) record(r *recorder.Record) {
	switch {
	case r.Call != nil:
		c.decisions.at("gatekeeper.decision", string(r.Call.Verdict), "gatekeeper.mode", c.progress.Position.policy(r.Call.Policy).Mode).sum++
		c.findings(r.Call.Findings)
		if overMCP(r.Call) {
			if c.progress.Transport = r.Call.Origin.Transport; r.Call.Verdict.Runs() {
				c.progress.Upstream = r.Call.Origin.Upstream
			}
		}
	case r.Result != nil:
		c.result("", r.Result)
	}
}

func (c *counter) findings(findings []recorder.Finding) {
	for _, f := range findings {
		if f.Violation() {
			c.violations.at("gatekeeper.finding.rule", f.Rule, "gatekeeper.finding.effect", f.Effect).sum++
		}
	}
}

func (c *counter) result(server string, r *recorder.Result) {
	c.findings(r.Findings)
	c.cost.at("gatekeeper.server", server).sum += float64(r.CostMicros) / 1e6
	c.tokens.at("gatekeeper.server", server, "gatekeeper.tokens.estimated", strconv.FormatBool(r.Estimated)).sum += float64(r.Tokens)
}

func (c *counter) call(e ended) {
	call := e.call.Call
	if e.result != nil {
		c.result(call.Server, e.result.Result)
	}
	if !overMCP(call) || e.result == nil && call.Verdict.Runs() { // how long that took is not known
		return
	}
	labels := []string{"mcp.method.name", call.Method, "gen_ai.prompt.name", call.Origin.Prompt, "gatekeeper.server", call.Server}
	if call.Method == toolsCall {
		labels = append(labels, "gen_ai.operation.name", "execute_tool", "gen_ai.tool.name", call.Tool)
	}
	if e.result != nil && e.result.Result.Code != 0 {
		labels = append(labels, "rpc.response.status_code", strconv.Itoa(e.result.Result.Code))
	}
	errorType, _ := e.agentError()
	c.serverOperation.at(append(labels, "network.transport", call.Origin.Transport, "error.type", errorType)...).observe(e.at.Sub(e.start()))
	if e.result != nil {
		c.clientOperation.at(append(labels, "network.transport", call.Origin.Upstream, "error.type", e.serverError())...).observe(e.answered().Sub(e.call.Time))
	}
}

func (c *counter) seal(open, seal *recorder.Record) {
	p := c.progress
	if p.Transport != "" {
		c.serverSession.at("network.transport", p.Transport).observe(seal.Time.Sub(open.Time))
	}
	if p.Upstream != "" {
		c.clientSession.at("network.transport", p.Upstream).observe(seal.Time.Sub(open.Time))
	}
	p.Transport, p.Upstream = "", ""
}
