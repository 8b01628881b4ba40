package otelbridge

import (
	"cmp"
	"encoding/hex"
	"slices"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
)

const (
	reportVersion = 1
	// maxNames bounds each list of a report. Further names are counted together.
	maxNames   = 256
	otherNames = "(other)"
)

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
	Spans     mappingloss.SpanCounts       `json:"spans"`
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

func (t *tally) list(reasons ...reason) []mappingloss.Loss {
	losses := []mappingloss.Loss{}
	for _, why := range reasons {
		for field, count := range t.Losses[why] {
			losses = append(losses, mappingloss.Loss{Field: field, Reason: string(why), Count: count})
		}
	}
	slices.SortFunc(losses, func(a, b mappingloss.Loss) int {
		return cmp.Or(cmp.Compare(a.Field, b.Field), cmp.Compare(a.Reason, b.Reason))
	})
	return losses
}

func (m *mapper) report(source string) *mappingloss.Report {
	t, trace := m.tally, m.settings.sampler.runContext(m.at.Task, 1).trace
	loss := mappingloss.Losses{
		ConventionVersion: conventions, SchemaURL: schemaURL, Spans: t.Spans,
		DroppedAttributes: t.list(journalOnly, summary, noMapping, superseded, invalid, attributeLimit, eventLimit, linkLimit),
		UnknownEvents:     []mappingloss.UnknownEvent{},
		TruncatedValues:   t.list(recordedHead, lengthLimit),
		WithheldValues:    t.list(notRecorded, contentOff, refused, secretMasked),
		EstimatedValues:   t.list(fromSize, noResult, notSealed, noCallTime),
		NoStandardHome:    t.list(noConvention),
	}
	if t.Spans.Rejected+t.Spans.Dropped > 0 {
		loss.LastError = t.LastError
	}
	for _, l := range t.list(unknownType) {
		loss.UnknownEvents = append(loss.UnknownEvents, mappingloss.UnknownEvent{Type: l.Field, Count: l.Count})
	}
	return &mappingloss.Report{
		SchemaVersion: reportVersion, Source: source, Run: m.at.Run, TraceID: hex.EncodeToString(trace[:]),
		Sealed: m.at.Sealed, Journal: m.at.Head, MappingLoss: loss,
	}
}
