// Package otelbridge turns the records of a run into OpenTelemetry spans and
// metrics, and reports what the spans leave out.
//
// [Export] sends one run in one call. For more, start with [New]:
// [Bridge.Follow] sends a run as it is written, and [Bridge.Export] sends it
// afterwards. Both read the journal through one mapping, so both give the same
// spans, and neither is on the path of a call. docs/telemetry.md lists the
// spans, their attributes and the metrics.
package otelbridge

import (
	"context"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Export sends the whole of a run, whatever has been sent before. A span has the
// same ids each time. A run that is not sealed is sent as far as it goes.
//
// It tries a batch for three seconds if the collector cannot be reached, and for
// a minute if it is busy. With [ErrUndelivered] there is still a report, which
// counts the spans that are missing.
func Export(ctx context.Context, store *recorder.Store, run string, o Options) (*mappingloss.Report, error) {
	bridge, err := New(store, o)
	if err != nil {
		return nil, err
	}
	defer bridge.Close()
	return bridge.Export(ctx, run, nil)
}
