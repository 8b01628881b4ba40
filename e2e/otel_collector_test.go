package e2e

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A collector is a real OpenTelemetry Collector under configs/otel-collector.yaml.
// Its backend is the test, which gets OTLP JSON as the collector has understood it.
type collector struct {
	t          *testing.T
	grpc, http string // addresses
	stop       func()

	mu      sync.Mutex
	keep    func(traces []byte) // by default it keeps them in traces
	traces  [][]byte
	metrics []byte
}

func collectorBinary(t *testing.T) string {
	source, key := filepath.Join(harness.Root(), "e2e", "collector"), ""
	for _, name := range []string{"main.go", "go.mod"} {
		text, err := os.ReadFile(filepath.Join(source, name))
		harness.Must(t, err)
		key += string(text)
	}
	return filepath.Join(harness.Fetch(t, "the collector "+filepath.Base(harness.Cache(key)), func(dir string) error {
		build := exec.Command("go", "build", "-ldflags=-s -w", "-o", dir, ".")
		build.Dir = source
		if out, err := build.CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	}), "collector")
}

func startCollector(t *testing.T) *collector {
	c, s, program := &collector{t: t}, harness.New(t), collectorBinary(t)
	c.keep = func(traces []byte) { c.traces = append(c.traces, traces) }
	backend := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body) // what is cut short fails to decode
		c.mu.Lock()
		defer c.mu.Unlock()
		if r.URL.Path == "/v1/metrics" {
			c.metrics = body
		} else {
			c.keep(body)
		}
	}))
	t.Cleanup(backend.Close)
	s.Env = append(s.Env, "BACKEND_OTLP_ENDPOINT="+backend.URL)
	// Another test may take a port between its choice and its use.
	for attempt := 1; ; attempt++ {
		c.grpc, c.http = unusedAddress(t), unusedAddress(t)
		changes := s.Write("changes.yaml", fmt.Sprintf("receivers: {otlp: {protocols: {grpc: {endpoint: %q}, http: {endpoint: %q}}}}\n"+
			"exporters: {otlp_http: {encoding: json, compression: none}}\n", c.grpc, c.http))
		cmd := s.Program(program, "--config", filepath.Join(harness.Root(), "configs", "otel-collector.yaml"), "--config", changes)
		log, ended := &harness.Buffer{}, make(chan struct{})
		cmd.Stderr = log
		harness.Must(t, cmd.Start())
		go func() { _ = cmd.Wait(); close(ended) }()                      // its log says how it ended
		c.stop = func() { _ = cmd.Process.Signal(os.Interrupt); <-ended } // it may have ended
		t.Cleanup(c.stop)
		ready := func() bool { return strings.Contains(log.String(), "Everything is ready") }
		harness.Eventually(t, "the collector starts", func() bool {
			select {
			case <-ended:
				return true
			default:
				return ready()
			}
		})
		if ready() {
			return c
		} else if attempt == 3 {
			t.Fatalf("the collector did not start:\n%s", log)
		}
	}
}

func unusedAddress(t *testing.T) string {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	harness.Must(t, err)
	defer l.Close()
	return l.Addr().String()
}

// goDown stops the collector, and hangs up on whoever calls its ports, so that no other test gets them.
func (c *collector) goDown() {
	c.stop()
	for _, address := range []string{c.grpc, c.http} {
		l, err := net.Listen("tcp", address)
		harness.Must(c.t, err)
		c.t.Cleanup(func() { l.Close() })
		go func() {
			for conn, err := l.Accept(); err == nil; conn, err = l.Accept() {
				conn.Close()
			}
		}()
	}
}

// env returns the variables that point at the collector.
func (c *collector) env(protocol string) []string {
	address := c.http
	if protocol == "grpc" {
		address = c.grpc
	}
	return []string{"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + address, "OTEL_EXPORTER_OTLP_PROTOCOL=" + protocol, "OTEL_BSP_SCHEDULE_DELAY=20"}
}

// spans returns what has arrived so far.
func (c *collector) spans() otlpSpans {
	c.mu.Lock()
	defer c.mu.Unlock()
	return decodeSpans(c.t, bytes.Join(c.traces, nil))
}

// take waits for a run's own span, which comes last, and then returns and forgets what has arrived.
func (c *collector) take() (spans otlpSpans) {
	harness.Eventually(c.t, "the run's span arrives", func() bool {
		spans = c.spans()
		return slices.ContainsFunc(spans, func(s otlpSpan) bool { return strings.HasPrefix(s.Name, "invoke_agent") })
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	c.traces = nil
	return spans
}

// The kinds of span in OTLP.
const (
	kindInternal = 1
	kindServer   = 2
	kindClient   = 3
)

type otlpSpan struct {
	TraceID, SpanID, ParentSpanID      string
	Name                               string
	Kind                               int
	StartTimeUnixNano, EndTimeUnixNano string
	Status                             struct{ Code int }
	Links                              []struct{ TraceID, SpanID string }
	Attributes                         []struct {
		Key   string
		Value map[string]any
	}
}

// get returns an attribute as text, or "".
func (s otlpSpan) get(key string) string {
	for _, a := range s.Attributes {
		for _, value := range a.Value {
			if a.Key == key {
				return fmt.Sprint(value)
			}
		}
	}
	return ""
}

type otlpSpans []otlpSpan

func decodeSpans(t *testing.T, stream []byte) (spans otlpSpans) {
	for in := json.NewDecoder(bytes.NewReader(stream)); ; {
		var data struct {
			ResourceSpans []struct {
				ScopeSpans []struct {
					SchemaURL string
					Spans     otlpSpans
				}
			}
		}
		err := in.Decode(&data)
		if errors.Is(err, io.EOF) {
			return spans
		}
		harness.Must(t, err)
		scope := data.ResourceSpans[0].ScopeSpans[0]
		if scope.SchemaURL != "https://opentelemetry.io/schemas/1.41.0" {
			t.Errorf("the schema URL is %q", scope.SchemaURL)
		}
		spans = append(spans, scope.Spans...)
	}
}

func (spans otlpSpans) named(name string, kind int) otlpSpans {
	return slices.DeleteFunc(slices.Clone(spans), func(s otlpSpan) bool { return s.Name != name || s.Kind != kind })
}

func (spans otlpSpans) one(t *testing.T, name string, kind int) otlpSpan {
	t.Helper()
	found := spans.named(name, kind)
	if len(found) != 1 {
		t.Fatalf("%d spans of kind %d are named %q, among %+v", len(found), kind, name, spans)
	}
	return found[0]
}

type spanCounts struct{ Total, Acknowledged, Rejected, Dropped int }

// readLoss waits for a mapping_loss report, and returns its counts.
func readLoss(t *testing.T, path string) spanCounts {
	var text []byte
	harness.Eventually(t, "the report is written", func() bool {
		text, _ = os.ReadFile(path) // it may not be there yet
		return len(text) > 0
	})
	var report struct {
		Loss struct{ Spans spanCounts } `json:"mapping_loss"`
	}
	harness.Must(t, json.Unmarshal(text, &report))
	return report.Loss.Spans
}

func liveLoss(s *harness.Sandbox, run string) string {
	return filepath.Join(s.State, "runs", run, "mapping_loss.json")
}
