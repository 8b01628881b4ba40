package recorder

import (
	"fmt"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

const (
	manifestVersion = 1
	maxManifest     = 10 << 20 // bytes
	// maxListed bounds each list in a manifest. The journal has them all.
	maxListed = 2000
)

// A Manifest is what a bundle holds beyond the RVWW format.
type Manifest struct {
	SchemaVersion int       `json:"schema_version"`
	Run           string    `json:"run"`
	Part          int       `json:"part"`
	Sealed        bool      `json:"sealed"` // false in a bundle taken from a live run
	Shadow        bool      `json:"shadow"` // a policy of the part was not enforced
	Ended         time.Time `json:"ended"`
	Journal       Head      `json:"journal"`
	PolicyDigest  string    `json:"policy_digest"` // the policy that the part opened with
	Policies      []string  `json:"policies"`      // the digests of later ones
	Assay         Assay     `json:"x-assay"`

	ViolationCount  int                `json:"violation_count"`
	Violations      []Violation        `json:"violations"`
	Rollbacks       []Rollback         `json:"rollbacks"`
	IntegrityEvents int                `json:"integrity_events"`
	Signals         map[string]Signal  `json:"signals"`
	Meta            map[string]string  `json:"meta"`
	Artifacts       map[string]Content `json:"artifacts"` // by kind, without their text
	// Unanswered counts held calls that were neither run nor denied. They are not in the trace.
	Unanswered int `json:"unanswered"`
	// UnknownResults counts forwarded calls whose end this part did not see.
	UnknownResults  int  `json:"unknown_results"`
	TokensEstimated bool `json:"tokens_estimated"`
	// Outcome is nil if the part recorded none. Its header then says skipped.
	Outcome *Outcome `json:"outcome,omitzero"`
}

// A Head names a record of a journal, and so all before it.
type Head struct {
	Seq  uint64 `json:"seq"`
	Hash string `json:"hash"`
}

// An Assay lists the packs that judged a part.
type Assay struct {
	PacksApplied []Pack    `json:"packs_applied"`
	Mappings     []Mapping `json:"mappings"` // each Rule is pack@version:rule
}

// A Violation is a denial or an overrun.
type Violation struct {
	Seq      uint64 `json:"seq"`
	Rule     string `json:"rule"`
	Severity string `json:"severity"`
	Tool     string `json:"tool"`
	Message  string `json:"message"`
}

// A Signal says whether the evidence holds some kind of information.
type Signal struct {
	State      string `json:"state"`               // "captured", "redacted" or "unknown"
	Commitment string `json:"commitment,omitzero"` // a hash that covers what is redacted
}

// ManifestOf returns a bundle's manifest, or nil if another implementation wrote it.
func ManifestOf(b *witness.Bundle) (*Manifest, error) {
	data, found := b.Section(witness.TagManifest)
	if !found {
		return nil, nil
	}
	if len(data) > maxManifest {
		return nil, fmt.Errorf("the manifest is over the limit of %d MiB", maxManifest>>20)
	}
	m := &Manifest{}
	if err := json.Unmarshal(data, m); err != nil {
		return nil, fmt.Errorf("the manifest is not valid: %w", err)
	}
	if m.SchemaVersion != manifestVersion {
		return nil, fmt.Errorf("the manifest's version is %d, and this release of Gatekeeper reads version %d", m.SchemaVersion, manifestVersion)
	}
	return m, nil
}
