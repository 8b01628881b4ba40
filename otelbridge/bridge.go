package otelbridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	resourcepb "go.opentelemetry.io/proto/otlp/resource/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/protobuf/proto"

	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// conventions is the version of the semantic conventions that the spans follow.
	conventions = "1.41.0"
	schemaURL   = "https://opentelemetry.io/schemas/" + conventions
	scopeName   = "github.com/gatekeeper/gatekeeper/otelbridge"
)

// Options configure a Bridge. What they leave out comes from the standard OTEL_* variables.
type Options struct {
	Endpoint string            // the base URL of a collector
	Protocol string            // "http/protobuf" (the default), "http/json" or "grpc"
	Headers  map[string]string // sent with each request
	Output   io.Writer         // gets the spans as lines of OTLP JSON, in place of any endpoint
	Content  bool              // export the arguments and results that the journal holds, with secrets masked
	Version  string            // of the program, for service.version

	Getenv func(string) string // by default os.Getenv
	Warn   func(string)        // is told of each kind of fault once; may be nil
}

func (o Options) target(signal otlp.Signal) otlp.Config {
	return otlp.Config{
		Signal: signal, Getenv: o.getenv, Endpoint: o.Endpoint, Protocol: o.Protocol, Headers: o.Headers,
		UserAgent: "gatekeeper/" + cmp.Or(o.Version, "unknown"),
	}
}

func (o Options) getenv(name string) string {
	if o.Getenv == nil {
		return os.Getenv(name)
	}
	return o.Getenv(name)
}

// Enabled reports whether spans or metrics have somewhere to go.
func (o Options) Enabled() bool {
	traces, metrics := o.target(otlp.Traces), o.target(otlp.Metrics)
	return !isTrue(o.getenv("OTEL_SDK_DISABLED")) && (o.Output != nil || traces.Named() || metrics.Named())
}

// A sink takes batches of spans. Its errors are like those of an OTLP client.
type sink interface {
	fmt.Stringer
	Send(context.Context, proto.Message) error
}

// A Bridge exports the runs of one store. It is safe for concurrent use.
type Bridge struct {
	store    *recorder.Store
	options  Options
	settings settings
	resource []*commonpb.KeyValue
	spans    sink // nil if spans go nowhere
	clients  []*otlp.Client
	meter    *meter
	slots    chan struct{} // bounds the batches being sent, however many runs there are
	warned   sync.Map
}

// New returns a Bridge. If the options are not Enabled it sends nothing, but can
// still serve [Bridge.MetricsHandler]. A Bridge that only exports bundles needs no store.
func New(store *recorder.Store, o Options) (*Bridge, error) {
	b := &Bridge{store: store, options: o, slots: make(chan struct{}, 4)}
	b.settings, b.resource = b.readSettings(), b.readResource()
	b.meter = newMeter(b)
	if !o.Enabled() {
		return b, nil
	}
	if o.Output != nil {
		b.spans = &writerSink{w: o.Output}
		return b, nil
	}
	for _, signal := range []otlp.Signal{otlp.Traces, otlp.Metrics} {
		target := o.target(signal)
		if !target.Named() {
			continue
		}
		target.Warn = func(remark string) { b.warn("remark "+string(signal), "%s", remark) }
		client, err := otlp.New(target)
		if err != nil {
			return nil, err
		}
		if b.clients = append(b.clients, client); signal == otlp.Traces {
			b.spans = client
		} else {
			b.meter.client = client
		}
	}
	return b, nil
}

// Destination says where spans go, for a person. It is empty if they go nowhere.
func (b *Bridge) Destination() string {
	if b.spans == nil {
		return ""
	}
	return b.spans.String()
}

// Close sends the last metrics, for about a second at most. Stop following runs first.
func (b *Bridge) Close() {
	b.meter.close()
	for _, c := range b.clients {
		c.Close()
	}
}

// warn reports a kind of fault, unless it has been reported.
func (b *Bridge) warn(kind, format string, args ...any) {
	if _, again := b.warned.LoadOrStore(kind, true); !again && b.options.Warn != nil {
		b.options.Warn(fmt.Sprintf(format, args...))
	}
}

func (b *Bridge) scope() *commonpb.InstrumentationScope {
	return &commonpb.InstrumentationScope{Name: scopeName, Version: b.options.Version}
}

// send makes one attempt to deliver the mapper's batch. Unless the error is
// worth a retry, the batch is counted and cleared.
func (b *Bridge) send(ctx context.Context, m *mapper) *otlp.Error {
	count := uint64(len(m.batch))
	if count == 0 {
		return nil
	}
	err := b.spans.Send(ctx, &tracepb.TracesData{ResourceSpans: []*tracepb.ResourceSpans{{
		Resource:   &resourcepb.Resource{Attributes: b.resource},
		SchemaUrl:  schemaURL,
		ScopeSpans: []*tracepb.ScopeSpans{{Scope: b.scope(), SchemaUrl: schemaURL, Spans: m.batch}},
	}}})
	fault, _ := errors.AsType[*otlp.Error](err)
	rejected := uint64(0)
	if fault != nil {
		if m.tally.LastError = fault.Message; !fault.Refused {
			return fault
		}
		rejected = min(cmp.Or(uint64(fault.Rejected), count), count)
	}
	m.tally.Spans.Rejected += rejected
	m.tally.Spans.Acknowledged += count - rejected
	m.clear()
	return fault
}

// A writerSink writes each batch as one line.
type writerSink struct {
	mu sync.Mutex
	w  io.Writer
}

func (s *writerSink) String() string {
	if file, named := s.w.(interface{ Name() string }); named {
		return file.Name()
	}
	return "the output"
}

func (s *writerSink) Send(_ context.Context, m proto.Message) error {
	line := append(otlp.AppendJSON(nil, m), '\n')
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, err := s.w.Write(line); err != nil {
		return &otlp.Error{Message: err.Error()}
	}
	return nil
}
