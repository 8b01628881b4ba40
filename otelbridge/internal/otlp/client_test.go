package otlp

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	collector "go.opentelemetry.io/proto/otlp/collector/trace/v1"
	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials"
	_ "google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// config takes the variables without their common prefix, as NAME=VALUE.
func config(variables ...string) Config {
	env := map[string]string{}
	for _, v := range variables {
		name, value, _ := strings.Cut(v, "=")
		env["OTEL_EXPORTER_OTLP_"+name] = value
	}
	return Config{Signal: Traces, Getenv: func(name string) string { return env[name] }}
}

func message(name string) *tracepb.TracesData {
	return &tracepb.TracesData{ResourceSpans: []*tracepb.ResourceSpans{{ScopeSpans: []*tracepb.ScopeSpans{{Spans: []*tracepb.Span{{Name: name}}}}}}}
}

// send returns the zero Error for success.
func send(t *testing.T, c *Client, name string) Error {
	defer c.Close()
	if fault, failed := errors.AsType[*Error](c.Send(t.Context(), message(name))); failed {
		return *fault
	}
	return Error{}
}

func partly() *collector.ExportTraceServiceResponse {
	return &collector.ExportTraceServiceResponse{PartialSuccess: &collector.ExportTracePartialSuccess{RejectedSpans: 2, ErrorMessage: "old\x1b"}}
}

// A service answers as the name of the span tells it to.
type service struct {
	collector.UnimplementedTraceServiceServer
}

func (service) Export(ctx context.Context, r *collector.ExportTraceServiceRequest) (*collector.ExportTraceServiceResponse, error) {
	if key := metadata.ValueFromIncomingContext(ctx, "api-key"); len(key) != 1 || key[0] != "a b=" {
		return nil, status.Error(codes.Unauthenticated, "who are you? 100%")
	}
	switch r.ResourceSpans[0].ScopeSpans[0].Spans[0].Name {
	case "partly":
		return partly(), nil
	case "down":
		return nil, status.Error(codes.Unavailable, "")
	case "large":
		return nil, status.Error(codes.ResourceExhausted, "")
	case "throttled":
		return nil, must(status.New(codes.ResourceExhausted, "").WithDetails(&errdetails.RetryInfo{RetryDelay: durationpb.New(1500 * time.Millisecond)})).Err()
	}
	return &collector.ExportTraceServiceResponse{}, nil
}

func serveGRPC(t *testing.T, options ...grpc.ServerOption) (address string) {
	listener, server := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer(options...)
	collector.RegisterTraceServiceServer(server, service{})
	go server.Serve(listener) //nolint:errcheck // it ends with Stop
	t.Cleanup(server.Stop)
	return listener.Addr().String()
}

func TestGRPC(t *testing.T) {
	base := []string{"PROTOCOL=grpc", "INSECURE=true", "ENDPOINT=" + serveGRPC(t)}
	for _, compression := range []string{"none", "gzip"} {
		for name, want := range map[string]Error{
			strings.Repeat("long", 100_000): {},
			"partly":                        {Message: `it rejected 2 of a batch: old\u001b`, Refused: true, Rejected: 2},
			"down":                          {Message: "gRPC status 14", Busy: true},
			"large":                         {Message: "gRPC status 8", Refused: true},
			"throttled":                     {Message: "gRPC status 8", Busy: true, After: 1500 * time.Millisecond},
		} {
			if got := send(t, must(New(config(append(base, "HEADERS=x=y, Api-Key=a%20b=", "COMPRESSION="+compression)...))), name); got != want {
				t.Errorf("%.20s with %s: %#v, want %#v", name, compression, got, want)
			}
		}
	}
	if got, want := send(t, must(New(config(base...))), "ok"), (Error{Message: "gRPC status 16: who are you? 100%", Refused: true}); got != want {
		t.Errorf("without a key: %#v", got)
	}
}

func TestHTTP(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var request collector.ExportTraceServiceRequest
		if proto.Unmarshal(must(io.ReadAll(r.Body)), &request) != nil || r.URL.Path != "/v1/traces" {
			t.Errorf("a bad request to %s", r.URL)
			return
		}
		w.Header().Set("Content-Type", "application/x-protobuf")
		switch request.ResourceSpans[0].ScopeSpans[0].Spans[0].Name {
		case "partly":
			_, _ = w.Write(must(proto.Marshal(partly())))
		case "throttled":
			w.Header().Set("Retry-After", "7")
			w.WriteHeader(http.StatusTooManyRequests)
		case "bad":
			w.WriteHeader(http.StatusBadRequest)
			_, _ = w.Write(must(proto.Marshal(status.New(codes.InvalidArgument, "no id").Proto())))
		case "moved":
			http.Redirect(w, r, "/elsewhere", http.StatusTemporaryRedirect)
		case "page":
			w.Header().Set("Content-Type", "text/html")
		}
	}))
	for name, want := range map[string]Error{
		"ok":        {},
		"partly":    {Message: `it rejected 2 of a batch: old\u001b`, Refused: true, Rejected: 2},
		"throttled": {Message: "HTTP 429 Too Many Requests", Busy: true, After: 7 * time.Second},
		"bad":       {Message: "HTTP 400 Bad Request: no id", Refused: true},
		"moved":     {Message: "HTTP 307 Temporary Redirect", Refused: true},
		"page":      {Message: "it answered with a web page, so it is not an OTLP endpoint", Refused: true},
	} {
		if got := send(t, must(New(config("ENDPOINT="+server.URL))), name); got != want {
			t.Errorf("%s: %#v, want %#v", name, got, want)
		}
	}
	c := must(New(config("ENDPOINT=" + strings.Replace(server.URL, "//", "//user:hush@", 1) + "?key=hush")))
	server.Close()
	if got := send(t, c, "ok"); got.Message == "" || got.Refused || strings.Contains(got.Message+c.String(), "hush") {
		t.Errorf("with the server gone: %#v from %s", got, c)
	}
}

func TestMutualTLS(t *testing.T) {
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	server.TLS = &tls.Config{ClientAuth: tls.RequireAnyClientCert}
	server.StartTLS()
	defer server.Close()
	write := func(kind string, der []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}), 0o600); err != nil {
			t.Fatal(err)
		}
		return path
	}
	cert, key := write("CERTIFICATE", server.Certificate().Raw), write("PRIVATE KEY", must(x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)))
	for protocol, endpoint := range map[string]string{HTTPProto: server.URL, GRPC: serveGRPC(t, grpc.Creds(credentials.NewTLS(server.TLS)))} {
		all := []string{"PROTOCOL=" + protocol, "ENDPOINT=" + endpoint, "HEADERS=api-key=a b=", "CERTIFICATE=" + cert, "CLIENT_CERTIFICATE=" + cert, "CLIENT_KEY=" + key}
		for n, works := range map[int]bool{3: false, 4: false, 6: true} {
			if got := send(t, must(New(config(all[:n]...))), "ok"); (got == Error{}) != works {
				t.Errorf("%v: %#v", all[:n], got)
			}
		}
	}
}

func TestEndpoints(t *testing.T) {
	for want, variables := range map[string][]string{
		"http://c.invalid:4318/v1/traces":  {"ENDPOINT=http://c.invalid:4318"},
		"https://c.invalid/otlp/v1/traces": {"ENDPOINT=https://c.invalid/otlp/"},
		"http://c.invalid/v1/traces":       {"ENDPOINT=http://c.invalid/v1/traces"},
		"http://t.invalid/":                {"ENDPOINT=http://c.invalid", "TRACES_ENDPOINT=http://t.invalid"},
		"https://c.invalid:4317 (gRPC)":    {"ENDPOINT=c.invalid:4317", "PROTOCOL=http/json", "TRACES_PROTOCOL=GRPC"},
	} {
		if got := must(New(config(variables...))).String(); got != want {
			t.Errorf("%v: %s, want %s", variables, got, want)
		}
	}
}

func TestAVariablesHeadersStayWithItsEndpoint(t *testing.T) {
	for named, want := range map[string]string{"": "hush", "https://Ours.invalid": "hush", "ours.invalid:4317": "hush", "https://agents.invalid": ""} {
		c := config("ENDPOINT="+named, "HEADERS=api-key=hush")
		c.Endpoint = "https://ours.invalid:4318"
		if got := must(New(c)).header.Get("Api-Key"); got != want {
			t.Errorf("with the variable at %q, the header is %q", named, got)
		}
	}
}

func TestABadVariableIsNamedAndNotQuoted(t *testing.T) {
	for _, variable := range []string{
		"ENDPOINT=c.invalid:4318/hush", "PROTOCOL=udp", "HEADERS=Bearer hush", "TIMEOUT=10s", "COMPRESSION=zip", "CERTIFICATE=missing.pem", "CLIENT_KEY=missing.pem",
	} {
		name, _, _ := strings.Cut(variable, "=")
		_, err := New(config("ENDPOINT=http://c.invalid", variable))
		if err == nil || !strings.Contains(err.Error(), "OTEL_EXPORTER_OTLP_"+name) || strings.Contains(err.Error(), "hush") {
			t.Errorf("%s: %v", variable, err)
		}
	}
}

func TestJSON(t *testing.T) {
	got := AppendJSON(nil, &tracepb.Span{
		TraceId: []byte{0xab, 1}, Name: "a\"\n", Kind: tracepb.Span_SPAN_KIND_SERVER, EndTimeUnixNano: 1<<63 + 1, Flags: 257,
		Attributes: []*commonpb.KeyValue{
			{Key: "n", Value: &commonpb.AnyValue{Value: &commonpb.AnyValue_IntValue{}}},
			{Key: "b", Value: &commonpb.AnyValue{Value: &commonpb.AnyValue_BoolValue{}}},
		},
	})
	const want = `{"traceId":"ab01","flags":257,"name":"a\"\n","kind":2,"endTimeUnixNano":"9223372036854775809",` +
		`"attributes":[{"key":"n","value":{"intValue":"0"}},{"key":"b","value":{"boolValue":false}}]}`
	if string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}
