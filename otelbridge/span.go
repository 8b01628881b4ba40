package otelbridge

import (
	"math"
	"strings"
	"time"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/secrets"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	maxName  = 256 // characters, in the name of a span or an attribute
	maxItems = 128 // in a list
	// maxSpanBytes of text fit in a span. Values after that are cut to maxName.
	maxSpanBytes = 2 << 20
)

// An attributes fills the attribute list of a span or an event, within the
// limits, and tallies what it cannot keep. Empty values are left out.
type attributes struct {
	m       *mapper
	list    *[]*commonpb.KeyValue
	dropped *uint32
	limit   int
}

// A span is being built.
type span struct {
	attributes
	pb *tracepb.Span
}

// start adds a span to the batch. It returns nil for one that is sampled out.
func (m *mapper) start(name string, kind tracepb.Span_SpanKind, self, parent spanContext, start, end time.Time) *span {
	if m.tally.Spans.Total++; !self.sampled {
		m.tally.Spans.SampledOut++
		return nil
	}
	m.spanStart = m.bytes
	pb := &tracepb.Span{
		TraceId: self.trace[:], SpanId: self.span[:], Name: m.clip("span.name", m.mask("span.name", name), maxName), Kind: kind,
		StartTimeUnixNano: nanos(start), EndTimeUnixNano: max(nanos(start), nanos(end)),
		Flags: flags(true, parent.remote), Attributes: make([]*commonpb.KeyValue, 0, 32),
	}
	if parent.span != [8]byte{} {
		pb.ParentSpanId = parent.span[:]
	}
	m.batch = append(m.batch, pb)
	return &span{attributes{m, &pb.Attributes, &pb.DroppedAttributesCount, m.settings.attributes}, pb}
}

func nanos(t time.Time) uint64 { return uint64(max(t.UnixNano(), 0)) }

func flags(sampled, remote bool) uint32 {
	f := uint32(tracepb.SpanFlags_SPAN_FLAGS_CONTEXT_HAS_IS_REMOTE_MASK)
	if sampled {
		f |= 1
	}
	if remote {
		f |= uint32(tracepb.SpanFlags_SPAN_FLAGS_CONTEXT_IS_REMOTE_MASK)
	}
	return f
}

// fail marks the span as an error of some type, unless that is empty.
func (s *span) fail(errorType, message string) {
	if errorType != "" {
		s.word("error.type", errorType)
		s.pb.Status = &tracepb.Status{Code: tracepb.Status_STATUS_CODE_ERROR, Message: s.m.clip("span.status", message, maxName)}
	}
}

func (s *span) link(to spanContext) {
	if len(s.pb.Links) >= s.m.settings.links {
		s.pb.DroppedLinksCount++
		s.m.tally.add(linkLimit, "span.links")
		return
	}
	s.pb.Links = append(s.pb.Links, &tracepb.Span_Link{TraceId: to.trace[:], SpanId: to.span[:], Flags: flags(to.sampled, to.remote)})
}

// findings adds an event for each finding of a record's field.
func (s *span) findings(field string, findings []recorder.Finding, at time.Time) {
	for _, f := range findings {
		if len(s.pb.Events) >= s.m.settings.events {
			s.pb.DroppedEventsCount++
			s.m.tally.add(eventLimit, field)
			continue
		}
		event := &tracepb.Span_Event{Name: "gatekeeper.finding", TimeUnixNano: nanos(at)}
		s.pb.Events = append(s.pb.Events, event)
		a := attributes{s.m, &event.Attributes, &event.DroppedAttributesCount, s.m.settings.eventAttributes}
		a.word("gatekeeper.finding.rule", f.Rule)
		a.word("gatekeeper.finding.effect", f.Effect)
		a.text("gatekeeper.finding.message", f.Message)
	}
}

func (a attributes) put(key string, value *commonpb.AnyValue) {
	a.add(&commonpb.KeyValue{Key: key, Value: value})
}

func (a attributes) add(pair *commonpb.KeyValue) {
	key := pair.Key
	if len(*a.list) >= a.limit {
		*a.dropped++
		a.m.tally.add(attributeLimit, key)
		return
	}
	*a.list = append(*a.list, pair)
	if a.m.bytes += len(key); strings.HasPrefix(key, "gatekeeper.") {
		a.m.tally.add(noConvention, key)
	}
}

func stringValue(s string) *commonpb.AnyValue {
	return &commonpb.AnyValue{Value: &commonpb.AnyValue_StringValue{StringValue: s}}
}

// word adds a value that Gatekeeper made, such as a hash or a verdict.
func (a attributes) word(key, value string) {
	if value == "" {
		return
	}
	value = a.m.clip(key, value, a.m.settings.valueLength)
	pair := a.m.latest[key]
	if pair == nil || pair.Value.GetStringValue() != value {
		pair = &commonpb.KeyValue{Key: key, Value: stringValue(value)}
		a.m.latest[key] = pair
	}
	a.add(pair)
}

// text adds a value that came from outside, with its secrets masked.
func (a attributes) text(key, value string) { a.word(key, a.m.mask(key, value)) }

func (a attributes) texts(key string, values []string) {
	if len(values) == 0 {
		return
	}
	if len(values) > maxItems {
		values = values[:maxItems]
		a.m.tally.add(lengthLimit, key)
	}
	array := &commonpb.ArrayValue{}
	for _, v := range values {
		array.Values = append(array.Values, stringValue(a.m.clip(key, a.m.mask(key, v), a.m.settings.valueLength)))
	}
	a.put(key, &commonpb.AnyValue{Value: &commonpb.AnyValue_ArrayValue{ArrayValue: array}})
}

func (a attributes) int(key string, n int64) {
	a.put(key, &commonpb.AnyValue{Value: &commonpb.AnyValue_IntValue{IntValue: n}})
}

func (a attributes) count(key string, n uint64) {
	if n > math.MaxInt64 {
		n = math.MaxInt64
		a.m.tally.add(lengthLimit, key)
	}
	a.int(key, int64(n))
}

func (a attributes) bool(key string, b bool) {
	a.put(key, &commonpb.AnyValue{Value: &commonpb.AnyValue_BoolValue{BoolValue: b}})
}

// flag adds a value only if it is true.
func (a attributes) flag(key string, b bool) {
	if b {
		a.bool(key, true)
	}
}

func (a attributes) time(key string, t time.Time) {
	if !t.IsZero() {
		a.word(key, t.UTC().Format(time.RFC3339Nano))
	}
}

// content adds the hash and size of a record's field under a prefix, and on
// opt-in its text under a key. With no key, the text was refused, and is never sent.
func (a attributes) content(field, prefix, key string, c recorder.Content) {
	a.word(prefix+".sha256", c.SHA256)
	a.int(prefix+".size", int64(c.Size))
	switch t := a.m.tally; {
	case c.Text == "" && c.Size == 0:
	case c.Text == "":
		t.add(notRecorded, field+".text")
	case key == "":
		t.add(refused, field+".text")
	case !a.m.settings.content:
		t.add(contentOff, field+".text")
	default:
		// The writer should have masked it, but may be another program, or an older one.
		text := secrets.Mask(string(secrets.MaskJSON([]byte(c.Text))))
		if c.Masked || text != c.Text {
			t.add(secretMasked, field+".text")
		}
		if c.Truncated {
			t.add(recordedHead, field+".text")
		}
		a.word(key, text)
	}
}

func (m *mapper) mask(field, text string) string {
	masked := secrets.Mask(text)
	if masked != text {
		m.tally.add(secretMasked, field)
	}
	return masked
}

// clip cuts a text to a number of characters, and counts it towards the batch's size.
func (m *mapper) clip(field, text string, limit int) string {
	if m.bytes-m.spanStart+min(len(text), 4*limit) > maxSpanBytes {
		limit = min(limit, maxName)
	}
	text, cut := head(validText(text), limit)
	if cut {
		m.tally.add(lengthLimit, field)
	}
	m.bytes += len(text)
	return text
}

// head returns the first characters of a text, without keeping the rest in memory.
func head(text string, characters int) (start string, cut bool) {
	if len(text) > characters {
		for i := range text {
			if characters--; characters < 0 {
				return strings.Clone(text[:i]), true
			}
		}
	}
	return text, false
}

// validText is needed because one invalid string would fail a whole batch.
func validText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
