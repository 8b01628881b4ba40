package evidence

import (
	"maps"
	"slices"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/signals"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// The least scores, in hundredths, of each confidence above low.
const (
	MediumConfidence = 50
	HighConfidence   = 80
)

// A ClosureReport is a closure-v1 document. Its schema allows no other field.
type ClosureReport struct {
	SchemaVersion string       `json:"schema_version"`
	BundleDigest  string       `json:"bundle_digest"`
	PackContext   []PackRef    `json:"pack_context"`
	Completeness  Completeness `json:"completeness"`
	Closure       Closure      `json:"closure"`
}

// A PackRef names a pack.
type PackRef struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Kind    string `json:"kind,omitzero"`
	Digest  string `json:"digest,omitzero"`
}

// Completeness sorts the signals that some packs require.
type Completeness struct {
	Required []string          `json:"required"`
	Captured []string          `json:"captured"`
	Redacted []string          `json:"redacted"`
	Unknown  []string          `json:"unknown"`
	BySignal map[string]Signal `json:"by_signal"` // all of the registry
}

// A Signal says whether, and where, the evidence holds some kind of information.
type Signal struct {
	Status     string      `json:"status"` // "captured", "redacted" or "unknown"
	Reason     string      `json:"reason,omitzero"`
	Paths      []string    `json:"evidence_paths,omitempty"`
	Commitment *Commitment `json:"commitment,omitzero"`
}

// A Commitment is the hash of what is redacted.
type Commitment struct {
	Alg    string `json:"alg"`
	Digest string `json:"digest"`
	Size   int    `json:"size_bytes,omitzero"`
}

// Closure says how much of a run can be reconstructed from its bundles alone.
type Closure struct {
	Score        float64  `json:"score"`
	Confidence   string   `json:"confidence"`
	Captured     []string `json:"captured"`
	Missing      []string `json:"missing"`
	Uncontrolled []string `json:"uncontrolled_dependencies"`
	Scoring      struct {
		Method  string             `json:"method"`
		Weights map[string]float64 `json:"weights"`
	} `json:"scoring"`
}

// Closure scores the task's bundles, and checks its evidence against what packs
// require. Only completeness looks at the journal, so a run and its bundle score alike.
func (t *Task) Closure(packs []recorder.Pack) (*ClosureReport, error) {
	held := t.signals()
	r := &ClosureReport{SchemaVersion: "closure-v1", BundleDigest: t.Digest(), PackContext: []PackRef{}, Closure: t.score(held)}
	if t.Journal != nil {
		if whole, err := t.holdsBodies(); err != nil {
			return nil, err
		} else if whole {
			held["tool_io_bodies"] = Signal{Status: "captured", Paths: []string{"journal.jsonl"}}
		}
	}
	c := Completeness{[]string{}, []string{}, []string{}, []string{}, held}
	for _, p := range packs {
		r.PackContext = append(r.PackContext, PackRef{p.Name, p.Version, p.Kind, p.Digest})
		for _, name := range p.RequiresSignals {
			if signals.Check(name) == nil { // the schema refuses other text
				c.Required = append(c.Required, name)
			}
		}
	}
	slices.Sort(c.Required)
	c.Required = slices.Compact(c.Required)
	lists := map[string]*[]string{"captured": &c.Captured, "redacted": &c.Redacted, "unknown": &c.Unknown}
	for _, name := range c.Required {
		*lists[held[name].Status] = append(*lists[held[name].Status], name)
	}
	r.Completeness = c
	return r, nil
}

func (t *Task) score(held map[string]Signal) Closure {
	c := Closure{Confidence: "low", Captured: []string{}, Missing: []string{}, Uncontrolled: []string{}}
	c.Scoring.Method, c.Scoring.Weights = "weighted_ratio_v1", map[string]float64{}
	score := 0
	for _, s := range signals.Registry() {
		if c.Scoring.Weights[s.Name] = float64(s.Weight) / 100; held[s.Name].Status == "captured" {
			score, c.Captured = score+s.Weight, append(c.Captured, s.Name)
		} else {
			c.Missing = append(c.Missing, s.Name)
		}
	}
	if c.Score = float64(score) / 100; score >= HighConfidence {
		c.Confidence = "high"
	} else if score >= MediumConfidence {
		c.Confidence = "medium"
	}
	live := map[string]bool{}
	for _, p := range t.Parts {
		for _, call := range p.Bundle.Calls {
			if call.Check != witness.Denied {
				live["live tool: "+call.Action] = true
			}
		}
	}
	c.Uncontrolled = append(c.Uncontrolled, slices.Sorted(maps.Keys(live))...)
	return c
}

// signals says what the bundles themselves hold.
func (t *Task) signals() map[string]Signal {
	seen := func(held bool, path string) Signal {
		if held {
			return Signal{Status: "captured", Paths: []string{path}}
		}
		return Signal{Status: "unknown", Reason: "it was not recorded"}
	}
	text := func(kind string) Signal {
		doc := t.Document(kind)
		if doc == nil || doc.Whole() {
			return seen(doc != nil, "bundle/"+strings.ToUpper(kind))
		}
		return Signal{Status: "redacted", Reason: "only its hash or its head was recorded", Commitment: &Commitment{"sha256", doc.SHA256, doc.Size}}
	}
	meta := t.Meta()
	held := map[string]Signal{
		"prompt_lineage": text("spec"), "workspace_diff": text("diff"), "test_results": text("test_log"),
		"tool_calls": seen(t.Whole(), "bundle/TRACE"), "policy_decisions": seen(t.Whole(), "bundle/TRACE"),
		"human_approvals": seen(t.Whole() && !t.Foreign(), "bundle/TRACE"), // elsewhere, Confirmed asks nobody
		"model_identity":  seen(meta["model"] != "", "bundle/manifest/meta/model"),
		"rng_seeds":       seen(meta["seed"] != "", "bundle/manifest/meta/seed"),
		"tool_io_bodies":  seen(t.Whole(), "bundle/TRACE"),
	}
	if slices.ContainsFunc(t.Parts, func(p Part) bool { return len(p.Bundle.Calls) > 0 }) {
		digest := strings.TrimPrefix(t.Digest(), "sha256:")
		for m := range t.Manifests() {
			digest = m.Journal.Hash
		}
		held["tool_io_bodies"] = Signal{Status: "redacted", Reason: "only their hashes or their heads were recorded", Commitment: &Commitment{Alg: "sha256", Digest: digest}}
	}
	if t.Shadow() {
		decisions := held["policy_decisions"]
		decisions.Reason = "shadow mode: the decisions were recorded, but not enforced"
		held["policy_decisions"] = decisions
	}
	return held
}

// Holds reports whether a signal counts towards the score.
func (c Closure) Holds(signal string) bool { return slices.Contains(c.Captured, signal) }
