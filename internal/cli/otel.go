package cli

import (
	"net/http"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) otelCommand() *cobra.Command { return nil }

// A telemetry exports spans and metrics. A nil one exports nothing.
type telemetry struct{}

func (a *app) startTelemetry(s *session) (*telemetry, error) { return nil, nil }

// traceparent returns what gives a forwarded call its trace context, or nil while export is off.
func (t *telemetry) traceparent() func(task string, call *recorder.Record) string { return nil }

func (t *telemetry) follow(run string) (stop func()) { return func() {} }

func (t *telemetry) kick(run string) {}

func (t *telemetry) metricsHandler() http.Handler { return nil }

func (t *telemetry) close() {}
