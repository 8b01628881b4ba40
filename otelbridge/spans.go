package otelbridge

import (
	"github.com/gatekeeper/gatekeeper/internal/otel"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Span is the outline of a span, for display.
type Span = otel.Span

// Spans lists the spans that a run maps to, in the order in which they end.
func Spans(store *recorder.Store, run string) ([]Span, error) { return otel.Spans(store, run) }
