# An OpenTelemetry Collector that takes Gatekeeper's spans and metrics on this
# machine and passes them on to any OTLP/HTTP backend:
#
#   BACKEND_OTLP_ENDPOINT=https://otlp.example.com otelcol --config configs/otel-collector.yaml
#   export OTEL_EXPORTER_OTLP_ENDPOINT=http://127.0.0.1:4318
#
# This file is for the collector. It is not a Gatekeeper config.

receivers:
  otlp:
    protocols:
      grpc:
        endpoint: 127.0.0.1:4317
      http:
        endpoint: 127.0.0.1:4318

exporters:
  otlp_http:
    endpoint: ${env:BACKEND_OTLP_ENDPOINT}
    # With no queue here, the collector acknowledges a span only when the
    # backend has it, so mapping_loss is true from end to end. Gatekeeper
    # batches and retries, and its journal is a queue that survives a restart.
    sending_queue:
      enabled: false
    retry_on_failure:
      enabled: false

service:
  pipelines:
    traces:
      receivers: [otlp]
      exporters: [otlp_http]
    metrics:
      receivers: [otlp]
      exporters: [otlp_http]
