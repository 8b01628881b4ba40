package otelbridge

import (
	"cmp"
	"encoding/hex"
	"slices"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	reportVersion = 1
	// maxNames bounds each list of a report. Further names are counted together.
	maxNames   = 256
	otherNames = "(other)"
)

// A Report is the account of one export. docs/schemas/mapping-loss-v1.schema.json describes it.
type Report struct {
	SchemaVersion int           `json:"schema_version"`
	Source        string        `json:"source"` // "live", "export" or "bundle"
	Run           string        `json:"run"`
	TraceID       string        `json:"trace_id"`
	Sealed        bool          `json:"sealed"`
	Journal       recorder.Head `json:"journal,omitzero"` // the last record that it covers
	MappingLoss   MappingLoss   `json:"mapping_loss"`
}

// A MappingLoss says what the evidence holds and the spans do not.
type MappingLoss struct {
	ConventionVersion string     `json:"convention_version"`
	SchemaURL         string     `json:"schema_url"`
	Spans             SpanCounts `json:"spans"`
	LastError         string     `json:"last_error,omitzero"` // why spans were rejected or dropped

	DroppedAttributes []Loss         `json:"dropped_attributes"`
	UnknownEvents     []UnknownEvent `json:"unknown_events"`
	TruncatedValues   []Loss         `json:"truncated_values"`
	WithheldValues    []Loss         `json:"withheld_values"`
	EstimatedValues   []Loss         `json:"estimated_values"`
	NoStandardHome    []Loss         `json:"no_standard_home"` // sent, under gatekeeper.*
}

// SpanCounts say what became of the spans. Total is the sum of the others.
type SpanCounts struct {
	Total        uint64 `json:"total"`
	Acknowledged uint64 `json:"acknowledged"`
	SampledOut   uint64 `json:"sampled_out"`
	Rejected     uint64 `json:"rejected"` // the collector refused them
	Dropped      uint64 `json:"dropped"`  // the collector never acknowledged them
}

// A Loss counts how often one field was lost in one way.
type Loss struct {
	Field  string `json:"field"`
	Reason string `json:"reason"`
	Count  uint64 `json:"count"`
}

// An UnknownEvent counts the records, or a bundle's sections, of a type that has no mapping.
type UnknownEvent struct {
	Type  string `json:"type"`
	Count uint64 `json:"count"`
}

// A reason is a way to lose something. Each belongs to one list of the report.
type reason string

const (
	journalOnly    reason = "journal_only" // it serves to verify or run the journal
	summary        reason = "summary"      // it repeats other records
	noMapping      reason = "no_mapping"
	superseded     reason = "superseded"
	invalid        reason = "invalid"
	attributeLimit reason = "attribute_limit"
	eventLimit     reason = "event_limit"
	linkLimit      reason = "link_limit"

	recordedHead reason = "recorded_head"
	lengthLimit  reason = "length_limit"

	notRecorded  reason = "not_recorded"
	contentOff   reason = "content_off"
	refused      reason = "refused" // it was kept from its receiver
	secretMasked reason = "secret_masked"

	fromSize   reason = "from_size"
	noResult   reason = "no_result"
	notSealed  reason = "not_sealed"
	noCallTime reason = "no_call_time"

	noConvention reason = "no_convention"
	unknownType  reason = "unknown_type"
)

// A tally is a report in the making.
type tally struct {
	Spans     SpanCounts                   `json:"spans"`
	Losses    map[reason]map[string]uint64 `json:"losses,omitempty"`
	LastError string                       `json:"last_error,omitzero"`
}

func (t *tally) add(why reason, field string) {
	counts := t.Losses[why]
	if counts == nil {
		if counts = map[string]uint64{}; t.Losses == nil {
			t.Losses = map[reason]map[string]uint64{}
		}
		t.Losses[why] = counts
	}
	if len(counts) >= maxNames && counts[field] == 0 {
		field = otherNames
	}
	counts[field]++
}

func (t *tally) list(reasons ...reason) []Loss {
	losses := []Loss{}
	for _, why := range reasons {
		for field, count := range t.Losses[why] {
			losses = append(losses, Loss{field, string(why), count})
		}
	}
	slices.SortFunc(losses, func(a, b Loss) int { return cmp.Or(cmp.Compare(a.Field, b.Field), cmp.Compare(a.Reason, b.Reason)) })
	return losses
}

func (m *mapper) report(source string) *Report {
	t, trace := m.tally, m.settings.sampler.runContext(m.at.Task, 1).trace
	loss := MappingLoss{
		ConventionVersion: conventions, SchemaURL: schemaURL, Spans: t.Spans,
		DroppedAttributes: t.list(journalOnly, summary, noMapping, superseded, invalid, attributeLimit, eventLimit, linkLimit),
		UnknownEvents:     []UnknownEvent{},
		TruncatedValues:   t.list(recordedHead, lengthLimit),
		WithheldValues:    t.list(notRecorded, contentOff, refused, secretMasked),
		EstimatedValues:   t.list(fromSize, noResult, notSealed, noCallTime),
		NoStandardHome:    t.list(noConvention),
	}
	if t.Spans.Rejected+t.Spans.Dropped > 0 {
		loss.LastError = t.LastError
	}
	for _, l := range t.list(unknownType) {
		loss.UnknownEvents = append(loss.UnknownEvents, UnknownEvent{l.Field, l.Count})
	}
	return &Report{reportVersion, source, m.at.Run, hex.EncodeToString(trace[:]), m.at.Sealed, m.at.Head, loss}
}
