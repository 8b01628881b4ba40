package otelbridge

import (
	"context"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"time"

	"github.com/google/uuid"
	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"

	"github.com/gatekeeper/gatekeeper/otelbridge/mappingloss"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// ExportBundle sends a witness bundle, which any implementation may have
// written. verified says whether its signature was checked. A bundle has no
// times for its calls, so they are laid end to end, and marked as estimates.
// progress and the error are as for [Bridge.Export].
func (b *Bridge) ExportBundle(ctx context.Context, bundle *witness.Bundle, verified bool, progress func(done, total uint64)) (*mappingloss.Report, error) {
	x, err := b.newExport(ctx)
	if err != nil {
		return nil, err
	}
	manifest, err := recorder.ManifestOf(bundle)
	if err != nil {
		return nil, err
	}
	task := uuid.UUID(bundle.TaskID).String()
	if manifest == nil {
		manifest = &recorder.Manifest{Run: task, Sealed: true}
	}
	// The spans differ from those of the run's journal, so they get a trace of their own.
	*x.at = position{Run: manifest.Run, Task: fmt.Sprintf("bundle %s %d", task, bundle.Created), Sealed: manifest.Sealed, Head: manifest.Journal}
	root := x.settings.sampler.runContext(x.at.Task, 1)
	start := time.Unix(0, int64(min(bundle.Created, math.MaxInt64)))
	end := start
	flush := func(done int) {
		if x.flush(); progress != nil && x.failed == nil {
			progress(uint64(done), uint64(len(bundle.Calls)))
		}
	}
	for i, c := range bundle.Calls {
		from := end
		end = end.Add(time.Duration(c.LatencyMS) * time.Millisecond)
		self := x.settings.sampler.child(root, "entry "+strconv.Itoa(i), x.at.Task)
		if s := x.start("execute_tool "+c.Action, tracepb.Span_SPAN_KIND_INTERNAL, self, root, from, end); s != nil {
			s.entry(bundle, c)
		}
		if x.full() {
			flush(i + 1)
		}
	}
	if s := x.start(agentSpanName(manifest.Meta), tracepb.Span_SPAN_KIND_INTERNAL, root, spanContext{}, start, end); s != nil {
		s.agent(manifest.Meta, bundle.Outcome.String())
		s.word("gatekeeper.run.task", task)
		s.bool("gatekeeper.bundle.verified", verified)
		s.bundle(bundle, manifest)
	}
	flush(len(bundle.Calls))
	return x.finish("bundle")
}

// ofBundle adds what every span of a bundle has.
func (s *span) ofBundle(b *witness.Bundle) {
	s.text("gen_ai.conversation.id", s.m.at.Run)
	s.word("gatekeeper.mode", b.Mode.String())
	s.word("gatekeeper.policy.hash", hex.EncodeToString(b.PolicyHash[:]))
	s.flag("gatekeeper.time.estimated", true)
	s.m.tally.add(noCallTime, "span.end_time")
}

func (s *span) entry(b *witness.Bundle, c witness.Call) {
	s.word("gen_ai.operation.name", "execute_tool")
	s.text("gen_ai.tool.name", c.Action)
	verdict := recorder.Allowed
	switch c.Check {
	case witness.Denied:
		verdict = recorder.Denied
		s.fail("denied", "denied")
	case witness.Confirmed:
		verdict = recorder.Confirmed
	}
	s.word("gatekeeper.decision", string(verdict))
	s.ofBundle(b)
	s.word("gatekeeper.args.sha256_prefix", hex.EncodeToString(c.ArgsHash[:]))
	s.word("gatekeeper.result.sha256_prefix", hex.EncodeToString(c.ResultHash[:]))
	s.count("gatekeeper.cost_micros", uint64(c.CostMicros))
	s.count("gatekeeper.tokens", uint64(c.Tokens))
	s.m.tally.add(notRecorded, "call.args.text")
	s.m.tally.add(notRecorded, "result.body.text")
}

func (s *span) bundle(b *witness.Bundle, manifest *recorder.Manifest) {
	s.ofBundle(b)
	var calls, cost, tokens uint64
	for _, c := range b.Calls {
		if cost, tokens = cost+uint64(c.CostMicros), tokens+uint64(c.Tokens); c.Check != witness.Denied {
			calls++
		}
	}
	s.count("gatekeeper.run.calls", calls)
	s.count("gatekeeper.run.cost_micros", cost)
	s.count("gatekeeper.run.tokens", tokens)
	s.count("gatekeeper.run.retries", uint64(b.Retries))
	s.bool("gatekeeper.run.sealed", manifest.Sealed)
	s.word("gatekeeper.journal.head", manifest.Journal.Hash)
	s.metaValues(manifest.Meta)
	s.m.lose(b.Signed, journalOnly, "bundle.signature")
	names := map[witness.Tag]string{
		witness.TagSpec: "spec", witness.TagPlan: "plan", witness.TagDiff: "diff", witness.TagTestLog: "test_log",
		witness.TagPostmortem: "postmortem", witness.TagManifest: "manifest",
	}
	for _, section := range b.Sections {
		if name, known := names[section.Tag]; known {
			s.m.tally.add(noMapping, "bundle."+name)
		} else {
			s.m.tally.add(unknownType, fmt.Sprintf("section 0x%04x", uint16(section.Tag)))
		}
	}
}
