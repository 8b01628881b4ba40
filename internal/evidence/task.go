// Package evidence reads and verifies what a run left, wherever it lies: in the
// store, or as a bundle, a journal, an attested folder or an archive. Start
// with [Reader]. Every report is a view of the [Task] that it returns.
package evidence

import (
	"crypto/sha256"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Proof is what vouches for a task's contents.
type Proof string

// The proofs. The last two are none.
const (
	ByAttestation Proof = "attestation"
	ByJournal     Proof = "journal"
	ByHMAC        Proof = "hmac"
	Unchecked     Proof = "unchecked" // signed, with a key that is not at hand
	Unsigned      Proof = "unsigned"
)

// Checked reports whether a signature was checked.
func (p Proof) Checked() bool { return p != Unchecked && p != Unsigned }

// A Task is a run with all its parts, or one bundle. Close it after use.
type Task struct {
	Target  string
	Parts   []Part
	Proof   Proof
	Journal *recorder.Report // nil for a bundle alone
	Signer  string           // the id of the key that signed its attestation

	records iter.Seq2[*recorder.Record, error]
	export  func(io.Writer) error // the journal's bytes
	folder  *folder               // if the journal is a file
	detail  *Detail
}

// A Part is one bundle.
type Part struct {
	Data     []byte
	Bundle   *witness.Bundle
	Manifest *recorder.Manifest // nil if another implementation wrote it
}

func parsePart(name string, data []byte) (Part, error) {
	p := Part{Data: data}
	var err error
	if p.Bundle, err = witness.Parse(data); err == nil {
		p.Manifest, err = recorder.ManifestOf(p.Bundle)
	}
	if err != nil {
		return p, &recorder.DamageError{Where: name, Err: err}
	}
	return p, nil
}

// Close releases the task's files.
func (t *Task) Close() {
	if t.folder != nil {
		t.folder.close()
	}
}

// Manifests yields the manifests of the parts that have one.
func (t *Task) Manifests() iter.Seq[*recorder.Manifest] {
	return func(yield func(*recorder.Manifest) bool) {
		for _, p := range t.Parts {
			if p.Manifest != nil && !yield(p.Manifest) {
				return
			}
		}
	}
}

// Foreign reports whether another implementation wrote the bundle. It then holds no violations.
func (t *Task) Foreign() bool { return t.Parts[0].Manifest == nil }

// Whole reports whether the task starts with its run's first part.
func (t *Task) Whole() bool { return t.Foreign() || t.Parts[0].Manifest.Part == 1 }

// ID returns the task's UUID.
func (t *Task) ID() string { return uuid.UUID(t.Parts[0].Bundle.TaskID).String() }

// Run returns the run's id, or the UUID of a foreign bundle.
func (t *Task) Run() string {
	if t.Foreign() {
		return t.ID()
	}
	return t.Parts[0].Manifest.Run
}

// Name returns the name that the user gave the task, or else [Task.Run].
func (t *Task) Name() string {
	if name := t.Meta()["task"]; name != "" {
		return name
	}
	return t.Run()
}

// Mode returns the mode that the task opened with.
func (t *Task) Mode() string { return t.Parts[0].Bundle.Mode.String() }

// PolicyHash returns the hash, in hex, of the policy that the task opened with.
func (t *Task) PolicyHash() string { return fmt.Sprintf("%x", t.Parts[0].Bundle.PolicyHash) }

// Started returns when the task began.
func (t *Task) Started() time.Time {
	ns := t.Parts[0].Bundle.Created
	return time.Unix(int64(ns/1e9), int64(ns%1e9)).UTC()
}

// Ended returns the time of the last record, or the zero time for a foreign bundle.
func (t *Task) Ended() (end time.Time) {
	for m := range t.Manifests() {
		end = m.Ended
	}
	return end
}

// Sealed reports whether the task's end is signed.
func (t *Task) Sealed() bool { return t.Foreign() || t.Parts[len(t.Parts)-1].Manifest.Sealed }

// Shadow reports whether a policy of the task was not enforced.
func (t *Task) Shadow() bool {
	return slices.ContainsFunc(t.Parts, func(p Part) bool { return p.Manifest != nil && p.Manifest.Shadow })
}

// Meta returns what the run noted of itself.
func (t *Task) Meta() map[string]string {
	meta := map[string]string{}
	for m := range t.Manifests() {
		maps.Copy(meta, m.Meta)
	}
	return meta
}

// Outcome returns the last outcome that a part recorded.
func (t *Task) Outcome() recorder.Outcome {
	outcome := recorder.Outcome{Status: t.Parts[0].Bundle.Outcome.String()}
	for _, p := range t.Parts {
		if p.Manifest != nil && p.Manifest.Outcome != nil {
			outcome = *p.Manifest.Outcome
			outcome.Status = p.Bundle.Outcome.String()
		}
	}
	return outcome
}

// Rollbacks returns the rollbacks of all parts.
func (t *Task) Rollbacks() []recorder.Rollback {
	list := []recorder.Rollback{}
	for m := range t.Manifests() {
		list = append(list, m.Rollbacks...)
	}
	return list
}

// Assay returns the packs that judged the task, and their mappings.
func (t *Task) Assay() recorder.Assay {
	all := recorder.Assay{PacksApplied: []recorder.Pack{}, Mappings: []recorder.Mapping{}}
	for m := range t.Manifests() {
		for _, pack := range m.Assay.PacksApplied {
			if !slices.ContainsFunc(all.PacksApplied, func(p recorder.Pack) bool { return p.Digest == pack.Digest }) {
				all.PacksApplied = append(all.PacksApplied, pack)
			}
		}
		for _, mapping := range m.Assay.Mappings {
			if !slices.Contains(all.Mappings, mapping) {
				all.Mappings = append(all.Mappings, mapping)
			}
		}
	}
	return all
}

// Totals returns the sums over all calls.
func (t *Task) Totals() (costMicros, latencyMS, tokens uint64) {
	for _, p := range t.Parts {
		c, l, k := p.Bundle.Totals()
		costMicros, latencyMS, tokens = costMicros+uint64(c), latencyMS+uint64(l), tokens+uint64(k)
	}
	return costMicros, latencyMS, tokens
}

// TokensEstimated reports whether some tokens are guesses from size.
func (t *Task) TokensEstimated() bool {
	return slices.ContainsFunc(t.Parts, func(p Part) bool { return p.Manifest != nil && p.Manifest.TokensEstimated })
}

// Digest returns "sha256:" and the digest of the task's bundles, one after the other.
func (t *Task) Digest() string {
	h := sha256.New()
	for _, p := range t.Parts {
		h.Write(p.Data)
	}
	return fmt.Sprintf("sha256:%x", h.Sum(nil))
}

// A Document is a text of the task, such as its diff.
type Document struct {
	recorder.Content
	Held bool `json:"held"` // else only its hash was recorded
}

// Whole reports whether all of the document's text is at hand.
func (d *Document) Whole() bool { return d != nil && d.Held && !d.Truncated }

// String returns as much of the text as is at hand.
func (d *Document) String() string {
	if d == nil {
		return ""
	}
	return d.Text
}

// Document returns the "spec", "plan", "diff", "test_log" or "postmortem", or
// nil. The specs of several parts are joined, and otherwise the last counts.
func (t *Task) Document(kind string) (doc *Document) {
	tag := map[string]witness.Tag{
		"spec": witness.TagSpec, "plan": witness.TagPlan, "diff": witness.TagDiff,
		"test_log": witness.TagTestLog, "postmortem": witness.TagPostmortem,
	}[kind]
	for _, p := range t.Parts {
		text, held := p.Bundle.Section(tag)
		next, noted := &Document{recorder.Commit(text), held}, false
		if p.Manifest != nil {
			if content, found := p.Manifest.Artifacts[kind]; found {
				next.Content, noted = content, true
			}
		}
		if next.Text = string(text); !held && !noted {
			continue
		}
		if kind == "spec" && doc != nil && doc.Held {
			next.Text, next.Truncated, next.Held = doc.Text+"\n\n"+next.Text, doc.Truncated || !next.Whole(), true
		}
		doc = next
	}
	return doc
}

// Notes returns what a reader must know before relying on the task.
func (t *Task) Notes() []string {
	notes := []string{}
	add := func(applies bool, note string) {
		if applies {
			notes = append(notes, note)
		}
	}
	add(t.Shadow(), "the run was in shadow mode: its policy was not enforced")
	add(!t.Sealed(), "the run is unsealed, so its tail is unproven")
	add(t.Proof == Unchecked, "the signature was not checked; give its key with --key-file")
	add(t.Proof == Unsigned, "the bundle is unsigned: anyone could have written it")
	add(t.Foreign(), "another implementation wrote the bundle, so its violations and rollbacks are unknown")
	add(!t.Whole(), "the bundle is a later part of its run, and the earlier ones are not here")
	return notes
}

// IntegrityEvents counts the stored approvals that had a bad signature. It is nil for a foreign bundle.
func (t *Task) IntegrityEvents() (events *int) {
	if !t.Foreign() {
		events = new(0)
	}
	for m := range t.Manifests() {
		*events += m.IntegrityEvents
	}
	return events
}
