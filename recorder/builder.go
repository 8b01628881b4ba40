package recorder

import (
	"cmp"
	"encoding/hex"
	"io"
	"maps"
	"math"
	"slices"

	"github.com/go-json-experiment/json"
	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A builder makes the bundle of one part from its records. The same records
// always give the same bytes: verifying without the HMAC key relies on that.
type builder struct {
	bundle   witness.Bundle // without its calls
	trace    trace
	manifest Manifest
	flying   map[string]placed // by call record id
	texts    map[string]string
}

// A placed is a call that waits for its result, and its place in the trace.
type placed struct {
	witness.Call
	place int
}

func newBuilder(r *Record) *builder {
	b := &builder{
		trace: trace{nameOf: map[string]uint16{}}, flying: map[string]placed{}, texts: map[string]string{},
		bundle: witness.Bundle{Created: uint64(r.Time.UnixNano()), Outcome: witness.Skipped, PolicyHash: short(r.Open.Policy.Hash)},
		manifest: Manifest{
			SchemaVersion: manifestVersion, Run: r.Open.Run, Part: r.Open.Part, PolicyDigest: r.Open.Policy.Digest,
			Meta: map[string]string{}, Artifacts: map[string]Content{},
		},
	}
	b.bundle.TaskID, _ = uuid.Parse(r.Open.Task) // the nil UUID if it is malformed
	for mode := witness.Restricted; mode <= witness.Autonomous; mode++ {
		if mode.String() == r.Open.Policy.Mode {
			b.bundle.Mode = mode
		}
	}
	return b
}

func (b *builder) add(r *Record) {
	m := &b.manifest
	m.Journal, m.Ended = Head{r.Seq, r.Hash}, r.Time
	switch {
	case r.Open != nil:
		b.addPolicy(&r.Open.Policy)
	case r.Policy != nil:
		m.Policies = listed(m.Policies, r.Policy.Digest)
		b.addPolicy(r.Policy)
	case r.Call != nil:
		b.addCall(r)
	case r.Result != nil:
		b.addResult(r)
	case r.Artifact != nil:
		b.addArtifact(r.Artifact)
	case r.Meta != nil:
		maps.Copy(m.Meta, r.Meta.Values)
	case r.Outcome != nil:
		m.Outcome = r.Outcome
		for outcome := witness.Solved; outcome <= witness.Errored; outcome++ {
			if outcome.String() == r.Outcome.Status {
				b.bundle.Outcome = outcome
			}
		}
	case r.Rollback != nil:
		m.Rollbacks = listed(m.Rollbacks, *r.Rollback)
	case r.Notice != nil && r.Notice.Kind == "integrity":
		m.IntegrityEvents++
	case r.Seal != nil:
		m.Sealed = true
		maps.Copy(m.Meta, r.Seal.State.Meta) // what earlier parts noted
	}
}

func (b *builder) addPolicy(p *Policy) {
	assay := &b.manifest.Assay
	b.manifest.Shadow = b.manifest.Shadow || p.Shadow
	for _, pack := range p.Packs {
		if slices.ContainsFunc(assay.PacksApplied, func(q Pack) bool { return q.Digest == pack.Digest }) {
			continue
		}
		for _, m := range pack.Mappings {
			m.Rule = pack.Name + "@" + pack.Version + ":" + m.Rule
			assay.Mappings = listed(assay.Mappings, m)
		}
		pack.Mappings = nil
		assay.PacksApplied = listed(assay.PacksApplied, pack)
	}
}

func (b *builder) addCall(r *Record) {
	c := r.Call
	name := c.Name()
	b.addViolations(r.Seq, name, c.Findings)
	entry := witness.Call{Action: name, ArgsHash: short(c.Args.SHA256), ResultHash: short(hexSum(nil)), CostMicros: clamp(c.CostMicros)}
	switch c.Verdict {
	case Allowed:
	case Confirmed:
		entry.Check = witness.Confirmed
	case Denied:
		entry.Check = witness.Denied
	default:
		b.manifest.Unanswered++
		return
	}
	if place := b.trace.add(entry); c.Verdict.Runs() {
		b.flying[r.ID] = placed{entry, place}
	}
	if c.Retry && b.bundle.Retries < math.MaxUint16 {
		b.bundle.Retries++
	}
}

func (b *builder) addResult(r *Record) {
	result := r.Result
	entry, found := b.flying[result.Call]
	if !found { // its call is in an earlier part
		b.addViolations(r.Seq, "", result.Findings)
		return
	}
	delete(b.flying, result.Call)
	b.addViolations(r.Seq, entry.Action, result.Findings)
	entry.ResultHash = short(result.Body.SHA256)
	entry.LatencyMS = clamp(uint64(max(result.LatencyMicros, 0)) / 1000)
	entry.CostMicros, entry.Tokens = clamp(result.CostMicros), clamp(result.Tokens)
	b.trace.replace(entry.place, entry.Call)
	b.manifest.TokensEstimated = b.manifest.TokensEstimated || result.Estimated
	if result.Status == StatusUnknown {
		b.manifest.UnknownResults++
	}
}

func (b *builder) addViolations(seq uint64, tool string, findings []Finding) {
	for _, f := range findings {
		if f.Violation() {
			b.manifest.ViolationCount++
			b.manifest.Violations = listed(b.manifest.Violations, Violation{seq, f.Rule, "error", tool, f.Message})
		}
	}
}

func (b *builder) addArtifact(a *Artifact) {
	content, text := a.Content, a.Content.Text
	content.Text = ""
	b.manifest.Artifacts[a.Kind] = content
	earlier, seen := b.texts[a.Kind]
	switch {
	case text == "" && content.Size > 0: // only its hash was recorded
	case !seen || a.Kind != "spec":
		b.texts[a.Kind] = text
	case len(earlier)+len(text) < MaxText:
		b.texts[a.Kind] = earlier + "\n\n" + text
	}
}

// signals says what the bundle itself holds.
func (b *builder) signals() map[string]Signal {
	m := &b.manifest
	capturedIf := func(seen bool) Signal {
		if seen {
			return Signal{State: "captured"}
		}
		return Signal{State: "unknown"}
	}
	signals := map[string]Signal{
		"policy_decisions": capturedIf(true),
		"tool_calls":       capturedIf(true),
		"human_approvals":  capturedIf(true),
		"tool_io_bodies":   {"redacted", "sha256:" + m.Journal.Hash},
		"model_identity":   capturedIf(m.Meta["model"] != ""),
		"rng_seeds":        capturedIf(m.Meta["seed"] != ""),
		"prompt_lineage":   capturedIf(false),
	}
	if spec, seen := m.Artifacts["spec"]; seen {
		signals["prompt_lineage"] = capturedIf(true)
		if _, held := b.texts["spec"]; !held || spec.Truncated {
			signals["prompt_lineage"] = Signal{"redacted", "sha256:" + spec.SHA256}
		}
	}
	return signals
}

func (b *builder) write(w io.Writer, key []byte) error {
	bundle, manifest := b.bundle, b.manifest
	manifest.Signals = b.signals()
	manifest.UnknownResults += len(b.flying)
	data, err := json.Marshal(manifest, json.Deterministic(true))
	if err != nil {
		return err
	}
	for kind, tag := range map[string]witness.Tag{
		"spec": witness.TagSpec, "plan": witness.TagPlan, "diff": witness.TagDiff,
		"test_log": witness.TagTestLog, "postmortem": witness.TagPostmortem,
	} {
		if text, held := b.texts[kind]; held {
			bundle.Sections = append(bundle.Sections, witness.Section{Tag: tag, Value: []byte(text)})
		}
	}
	bundle.Sections = append(bundle.Sections, witness.Section{Tag: witness.TagManifest, Value: data})
	err = bundle.Stream(w, b.trace.calls, key)
	return cmp.Or(b.trace.err, err)
}

func listed[T any](list []T, item T) []T {
	if len(list) >= maxListed {
		return list
	}
	return append(list, item)
}

// short returns the first 8 bytes of a hex digest.
func short(digest string) (start [8]byte) {
	_, _ = hex.Decode(start[:], []byte(digest[:min(len(digest), 16)])) // zeros if it is malformed
	return start
}

func clamp(n uint64) uint32 { return uint32(min(n, math.MaxUint32)) }
