package otelbridge

import (
	"cmp"
	"maps"
	"slices"
	"strings"

	commonpb "go.opentelemetry.io/proto/otlp/common/v1"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A mapper is the visitor that makes spans. This file maps a run and the
// records that stand alone; mapping_call.go maps calls.
type mapper struct {
	settings *settings
	at       *position
	meta     map[string]string
	tally    *tally

	batch            []*tracepb.Span
	bytes, spanStart int    // of text in the batch, and before its last span
	forwarded        uint64 // tool calls seen, as a measure of progress
	// latest has each attribute of the batch as it last was. Most repeat, and are shared.
	latest map[string]*commonpb.KeyValue
}

func newMapper(s *settings, p *progress) *mapper {
	if p.Meta == nil {
		p.Meta = map[string]string{}
	}
	return &mapper{settings: s, at: &p.Position, meta: p.Meta, tally: &p.Tally, latest: map[string]*commonpb.KeyValue{}}
}

func (m *mapper) full() bool { return len(m.batch) >= m.settings.batch || m.bytes >= batchBytes }

func (m *mapper) clear() {
	m.batch, m.bytes = nil, 0
	clear(m.latest)
}

// drop counts the batch as not acknowledged.
func (m *mapper) drop() {
	m.tally.Spans.Dropped += uint64(len(m.batch))
	m.clear()
}

// lose tallies a field that has a value and no attribute.
func (m *mapper) lose(set bool, why reason, field string) {
	if set {
		m.tally.add(why, field)
	}
}

// loseChain tallies the fields that no record's span has.
func (m *mapper) loseChain(r *recorder.Record) {
	m.tally.add(journalOnly, "record.v")
	m.lose(r.Prev != "", journalOnly, "record.prev")
	m.lose(r.Key != "", journalOnly, "record.key")
	m.lose(r.Sig != "", journalOnly, "record.sig")
}

// evidence adds what leads from a span to its record.
func (s *span) evidence(r *recorder.Record) {
	s.text("gen_ai.conversation.id", s.m.at.Run)
	s.word("gatekeeper.record.hash", r.Hash)
	s.count("gatekeeper.record.seq", r.Seq)
	s.word("gatekeeper.record.id", r.ID)
	s.text("gatekeeper.caller", r.Caller)
}

func (m *mapper) record(r *recorder.Record) {
	if !r.Known() {
		name, _ := head(validText(string(r.Type)), maxName)
		m.tally.add(unknownType, name)
		return
	}
	m.loseChain(r)
	switch {
	case r.Open != nil, r.Call != nil, r.Seal != nil: // each is mapped when its span ends
	case r.Checkpoint != nil:
		m.tally.add(summary, "checkpoint")
	case r.Meta != nil:
		m.learnMeta(r)
	default:
		parent := m.settings.sampler.runContext(m.at.Task, m.at.Open.Part)
		self := m.settings.sampler.child(parent, "record", r.ID)
		if s := m.start("gatekeeper."+string(r.Type), tracepb.Span_SPAN_KIND_INTERNAL, self, parent, r.Time, r.Time); s != nil {
			s.evidence(r)
			s.body(r)
		}
	}
}

// learnMeta keeps values for the run's span. The record has no span of its own.
func (m *mapper) learnMeta(r *recorder.Record) {
	m.tally.add(journalOnly, "meta.record")
	m.lose(r.Meta.Owner != "", journalOnly, "meta.owner")
	for _, key := range slices.Sorted(maps.Keys(r.Meta.Values)) {
		old, known := m.meta[key]
		m.lose(known && old != r.Meta.Values[key], superseded, "meta.values")
		if m.lose(!known && len(m.meta) >= maxNames, attributeLimit, "meta.values"); known || len(m.meta) < maxNames {
			m.meta[key] = r.Meta.Values[key]
		}
	}
}

// body maps a record that has a span of its own, of no duration.
func (s *span) body(r *recorder.Record) {
	switch {
	case r.Policy != nil:
		s.policy("policy", r.Policy)
	case r.Result != nil: // its call had been given up on
		s.word("gatekeeper.result.call", r.Result.Call)
		s.result(r)
	case r.Reject != nil:
		s.fail("rejected", "")
		s.text("gatekeeper.server", r.Reject.Server)
		s.text("gatekeeper.reason", r.Reject.Reason)
		s.content("reject.message", "gatekeeper.message", "", r.Reject.Message)
	case r.Hold != nil:
		s.hold(r)
	case r.Answer != nil:
		s.answer(r.Answer)
	case r.Revoke != nil:
		s.word("gatekeeper.approval.grant", r.Revoke.Grant)
		s.text("gatekeeper.operator", r.Revoke.By)
	case r.Halt != nil:
		s.text("gatekeeper.operator", r.Halt.By)
		if r.Halt.Rule != "" {
			s.texts("gatekeeper.rules", []string{r.Halt.Rule})
		}
		s.text("gatekeeper.reason", r.Halt.Reason)
	case r.Resume != nil:
		s.text("gatekeeper.operator", r.Resume.By)
		s.text("gatekeeper.reason", r.Resume.Reason)
		s.budget(r.Resume.Budget)
	case r.Artifact != nil:
		s.word("gatekeeper.artifact.kind", r.Artifact.Kind)
		s.flag("gatekeeper.artifact.reported", r.Artifact.Reported)
		s.content("artifact.content", "gatekeeper.artifact", "gatekeeper.artifact.text", r.Artifact.Content)
	case r.Outcome != nil:
		s.word("gatekeeper.outcome", r.Outcome.Status)
		if exit := r.Outcome.AgentExit; exit != nil {
			s.int("gatekeeper.outcome.agent_exit", int64(*exit))
		}
		if exit := r.Outcome.TestExit; exit != nil {
			s.int("gatekeeper.outcome.test_exit", int64(*exit))
		}
	case r.Snapshot != nil:
		s.word("gatekeeper.snapshot.id", r.Snapshot.ID)
		s.text("gatekeeper.snapshot.workspace", r.Snapshot.Workspace)
		s.int("gatekeeper.snapshot.files", int64(r.Snapshot.Files))
	case r.Rollback != nil:
		s.rollback(r.Rollback)
	case r.Notice != nil:
		s.word("gatekeeper.notice.kind", r.Notice.Kind)
		s.text("gatekeeper.reason", r.Notice.Message)
		s.m.lose(r.Notice.Rollback != nil, noMapping, "notice.rollback")
	default:
		s.m.tally.add(noMapping, string(r.Type))
	}
}

func (s *span) policy(field string, p *recorder.Policy) {
	s.word("gatekeeper.mode", p.Mode)
	s.word("gatekeeper.policy.hash", p.Hash)
	s.word("gatekeeper.policy.digest", p.Digest)
	s.flag("gatekeeper.shadow", p.Shadow)
	s.word("gatekeeper.policy.content", p.Content)
	s.budget(p.Budget)
	var names, digests []string
	for _, pack := range p.Packs {
		names, digests = append(names, pack.Name+"@"+pack.Version), append(digests, pack.Digest)
		s.m.lose(pack.Kind != "", noMapping, field+".packs.kind")
		s.m.lose(len(pack.RequiresSignals) > 0, noMapping, field+".packs.requires_signals")
		s.m.lose(len(pack.Mappings) > 0, noMapping, field+".packs.mappings")
	}
	s.texts("gatekeeper.policy.packs", names)
	s.texts("gatekeeper.policy.pack_digests", digests)
}

func (s *span) budget(b recorder.Budget) {
	if b.Calls != nil {
		s.count("gatekeeper.budget.calls", *b.Calls)
	}
	if b.CostMicros != nil {
		s.count("gatekeeper.budget.cost_micros", *b.CostMicros)
	}
}

func (s *span) hold(r *recorder.Record) {
	h := r.Hold
	s.word("gatekeeper.approval.id", r.ID)
	s.text("gatekeeper.approval.tool", h.Tool)
	s.text("gatekeeper.server", h.Server)
	s.word("gatekeeper.policy.digest", h.Policy)
	s.texts("gatekeeper.rules", ruleIDs(h.Findings))
	s.int("gatekeeper.approval.approvers", int64(h.Approvers))
	s.time("gatekeeper.approval.expires", h.Expires)
	s.content("hold.args", "gatekeeper.args", "gen_ai.tool.call.arguments", h.Args)
	s.findings("hold.findings", h.Findings, r.Time)
	s.m.lose(h.Key != "", journalOnly, "hold.key")
}

func (s *span) answer(a *recorder.Answer) {
	s.word("gatekeeper.approval.id", a.Hold)
	s.bool("gatekeeper.approval.approved", a.Approve)
	s.text("gatekeeper.operator", a.By)
	s.word("gatekeeper.approval.via", a.Via)
	s.text("gatekeeper.reason", a.Reason)
	if a.Grant != nil {
		s.word("gatekeeper.approval.grant", a.Hold)
		s.time("gatekeeper.approval.expires", a.Grant.Until)
	}
	s.m.lose(a.Run != "", journalOnly, "answer.run")
	s.m.lose(a.Key != "", journalOnly, "answer.key")
}

func (s *span) rollback(r *recorder.Rollback) {
	if !r.Verified || len(r.Failed) > 0 {
		s.fail("incomplete", "")
	}
	s.word("gatekeeper.snapshot.id", r.Snapshot)
	s.word("gatekeeper.rollback.undo", r.Undo)
	s.word("gatekeeper.rollback.trigger", r.Trigger)
	s.int("gatekeeper.rollback.changed", int64(r.Changed))
	s.bool("gatekeeper.rollback.verified", r.Verified)
	s.texts("gatekeeper.rollback.failed", r.Failed)
}

func (m *mapper) seal(open, seal *recorder.Record) {
	m.tally.add(summary, "seal.state")
	m.lose(seal.Seal.BundleKey != "", journalOnly, "seal.bundle_key")
	if s := m.part(open, &seal.Seal.State); s != nil {
		s.word("gatekeeper.seal.id", seal.ID)
		s.text("gatekeeper.seal.caller", seal.Caller)
	}
}

// part makes the span of a part that ends at the head. Later parts are children
// of the first, which keeps a run one trace with one root.
func (m *mapper) part(open *recorder.Record, state *recorder.State) *span {
	var parent spanContext
	if open.Open.Part > 1 {
		parent = m.settings.sampler.runContext(m.at.Task, 1)
	}
	self := m.settings.sampler.runContext(m.at.Task, open.Open.Part)
	s := m.start(agentSpanName(m.meta), tracepb.Span_SPAN_KIND_INTERNAL, self, parent, open.Time, m.at.Time)
	if s == nil {
		return nil
	}
	s.agent(m.meta, state.Outcome)
	s.evidence(open)
	s.word("gatekeeper.journal.head", m.at.Head.Hash)
	s.count("gatekeeper.journal.seq", m.at.Head.Seq)
	s.word("gatekeeper.run.task", m.at.Task)
	s.int("gatekeeper.run.part", int64(open.Open.Part))
	s.bool("gatekeeper.run.sealed", m.at.Sealed)
	s.count("gatekeeper.run.calls", state.Calls)
	s.count("gatekeeper.run.cost_micros", state.CostMicros)
	s.count("gatekeeper.run.tokens", state.Tokens)
	s.count("gatekeeper.run.violations", state.Violations)
	s.flag("gatekeeper.run.halted", state.Halt != nil)
	s.texts("gatekeeper.labels", state.Labels)
	s.policy("open.policy", &open.Open.Policy)
	s.metaValues(m.meta)
	m.lose(open.Open.Owner != "", journalOnly, "open.owner")
	m.lose(!m.at.Sealed, notSealed, "span.end_time")
	return s
}

func agentSpanName(meta map[string]string) string {
	return strings.TrimSpace("invoke_agent " + meta["agent"])
}

func (s *span) agent(meta map[string]string, outcome string) {
	s.word("gen_ai.operation.name", "invoke_agent")
	// The conventions require a provider, which a proxy does not see.
	s.text("gen_ai.provider.name", cmp.Or(meta["provider"], "unknown"))
	s.text("gen_ai.agent.name", meta["agent"])
	s.text("gen_ai.request.model", meta["model"])
	s.word("gatekeeper.outcome", outcome)
	if outcome == "failed" || outcome == "error" {
		s.fail("task_"+outcome, "")
	}
}

func (s *span) metaValues(meta map[string]string) {
	for _, key := range slices.Sorted(maps.Keys(meta)) {
		if key != "agent" && key != "model" && key != "provider" {
			s.text("gatekeeper.meta."+s.m.clip("meta.values", s.m.mask("meta.values", key), maxName), meta[key])
		}
	}
}
