// Package otelbridge sends a run to an OpenTelemetry collector as one trace, and
// reports what the spans leave out.
//
// Start with [Export]. docs/telemetry.md lists the spans and their attributes.
package otelbridge

import (
	"context"
	"io"

	"github.com/gatekeeper/gatekeeper/internal/otel"
	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// ErrUndelivered is the error of an export of which some spans were not acknowledged.
var ErrUndelivered = otel.ErrUndelivered

// Options say where spans go. What they leave out comes from the standard OTEL_* variables.
type Options struct {
	Endpoint string            // the base URL of a collector
	Protocol string            // "http/protobuf" (the default), "http/json" or "grpc"
	Headers  map[string]string // sent with each request
	Output   io.Writer         // gets the spans as lines of OTLP JSON, in place of any endpoint
	Content  bool              // include the arguments and results that the journal holds, with secrets masked
	Warn     func(string)      // is told of each variable that is ignored for its bad value; may be nil
}

// Export sends the whole of a run, whatever has been sent before. A span has the
// same ids each time. A run that is not sealed is sent as far as it goes.
//
// It tries a batch for three seconds if the collector cannot be reached, and for
// a minute if it is busy. With [ErrUndelivered] there is still a report, which
// counts the spans that are missing.
func Export(ctx context.Context, store *recorder.Store, run string, o Options) (*mappingloss.Report, error) {
	bridge, err := otel.New(store, otel.Options{
		Endpoint: o.Endpoint, Protocol: o.Protocol, Headers: o.Headers, Output: o.Output, Content: o.Content, Warn: o.Warn,
	})
	if err != nil {
		return nil, err
	}
	defer bridge.Close()
	return bridge.Export(ctx, run, nil)
}
