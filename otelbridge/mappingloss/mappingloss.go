// Package mappingloss is the report of what a run's evidence holds and its spans
// do not. Start at [Report]. docs/schemas/mapping-loss-v1.schema.json describes
// its JSON, and docs/telemetry.md lists the reasons.
package mappingloss

import "github.com/gatekeeper/gatekeeper/recorder"

// A Report is the account of one export.
type Report struct {
	SchemaVersion int           `json:"schema_version"`
	Source        string        `json:"source"` // "live", "export" or "bundle"
	Run           string        `json:"run"`
	TraceID       string        `json:"trace_id"` // in hex
	Sealed        bool          `json:"sealed"`
	Journal       recorder.Head `json:"journal,omitzero"` // the last record that it covers
	MappingLoss   Losses        `json:"mapping_loss"`
}

// Losses say what became of the spans, and what was left out of them.
type Losses struct {
	ConventionVersion string     `json:"convention_version"`
	SchemaURL         string     `json:"schema_url"`
	Spans             SpanCounts `json:"spans"`
	LastError         string     `json:"last_error,omitzero"` // why spans were rejected or dropped

	DroppedAttributes []Loss         `json:"dropped_attributes"` // in no span
	UnknownEvents     []UnknownEvent `json:"unknown_events"`
	TruncatedValues   []Loss         `json:"truncated_values"`
	WithheldValues    []Loss         `json:"withheld_values"`  // kept back for privacy
	EstimatedValues   []Loss         `json:"estimated_values"` // sent, but not measured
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
