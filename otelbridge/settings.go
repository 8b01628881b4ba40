package otelbridge

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"

	"github.com/gatekeeper/gatekeeper/otelbridge/internal/otlp"
)

const (
	// maxValue keeps a span well under the 4 MiB that a collector takes by default.
	maxValue = 256 << 10
	// batchBytes of text end a batch early.
	batchBytes = 1 << 20
)

// The settings that shape spans and their delivery.
type settings struct {
	sampler sampler
	content bool

	valueLength                 int // characters
	attributes, eventAttributes int
	events, links               int

	batch          int
	delay          time.Duration
	metricInterval time.Duration
	delta          bool // metrics start again after each export
}

func isTrue(text string) bool { return strings.EqualFold(strings.TrimSpace(text), "true") }

// readSettings follows the specification in passing over a bad value, with a warning.
func (b *Bridge) readSettings() settings {
	env := func(name string) string { return strings.ToLower(strings.TrimSpace(b.options.getenv(name))) }
	number := func(name string, least, otherwise int) int {
		text := env(name)
		n, err := strconv.ParseInt(text, 10, 32)
		if err == nil && int(n) >= least {
			return int(n)
		}
		if text != "" {
			b.warn(name, "%s=%q is ignored: it must be a whole number, %d or more", name, text, least)
		}
		return otherwise
	}
	attributes := number("OTEL_ATTRIBUTE_COUNT_LIMIT", 0, 128)
	capture := env("OTEL_INSTRUMENTATION_GENAI_CAPTURE_MESSAGE_CONTENT")
	s := settings{
		content:         b.options.Content || slices.Contains([]string{"true", "span_only", "span_and_event"}, capture),
		valueLength:     number("OTEL_SPAN_ATTRIBUTE_VALUE_LENGTH_LIMIT", 0, number("OTEL_ATTRIBUTE_VALUE_LENGTH_LIMIT", 0, 64<<10)),
		attributes:      number("OTEL_SPAN_ATTRIBUTE_COUNT_LIMIT", 0, attributes),
		eventAttributes: number("OTEL_EVENT_ATTRIBUTE_COUNT_LIMIT", 0, attributes),
		events:          number("OTEL_SPAN_EVENT_COUNT_LIMIT", 0, 128),
		links:           number("OTEL_SPAN_LINK_COUNT_LIMIT", 0, 128),
		batch:           number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1, 512),
		delay:           time.Duration(number("OTEL_BSP_SCHEDULE_DELAY", 1, 1000)) * time.Millisecond,
		metricInterval:  time.Duration(number("OTEL_METRIC_EXPORT_INTERVAL", 1, 60000)) * time.Millisecond,
		delta:           slices.Contains([]string{"delta", "lowmemory"}, env("OTEL_EXPORTER_OTLP_METRICS_TEMPORALITY_PREFERENCE")),
	}
	s.valueLength = min(s.valueLength, maxValue)
	var err error
	if s.sampler, err = parseSampler(env("OTEL_TRACES_SAMPLER"), env("OTEL_TRACES_SAMPLER_ARG")); err != nil {
		b.warn("sampler", "%v", err)
	}
	return s
}

// readResource names no host and no process: a span must not depend on who sends it.
func (b *Bridge) readResource() (resource []*commonpb.KeyValue) {
	pairs, err := otlp.ParsePairs(b.options.getenv("OTEL_RESOURCE_ATTRIBUTES"))
	if err != nil {
		b.warn("resource", "OTEL_RESOURCE_ATTRIBUTES is ignored: %v", err)
		pairs = map[string]string{}
	}
	pairs["service.name"] = cmp.Or(strings.TrimSpace(b.options.getenv("OTEL_SERVICE_NAME")), pairs["service.name"], "gatekeeper")
	pairs["service.version"] = cmp.Or(pairs["service.version"], b.options.Version, "unknown")
	for _, key := range slices.Sorted(maps.Keys(pairs)) {
		resource = append(resource, &commonpb.KeyValue{Key: validText(key), Value: stringValue(validText(pairs[key]))})
	}
	return resource
}
