package otelbridge

import (
	"context"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
)

const probeTimeout = 3 * time.Second

// Probe sends the collector a request with no spans, and returns why it was not accepted.
// It does nothing if spans go nowhere, or to a file.
func (b *Bridge) Probe(ctx context.Context) error {
	if b.spans == nil || b.options.Output != nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, probeTimeout)
	defer cancel()
	return b.spans.Send(ctx, &tracepb.TracesData{})
}
