package scorecard

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Tally collects bundles, in any order. The zero Tally is ready.
type Tally struct {
	tasks    []*task
	runs     map[[16]byte]*task
	seen     map[partID]recorder.Head
	policies map[[8]byte]bool
}

// A partID names a part of a run, or with part 0 a foreign bundle by its contents.
type partID struct {
	task [16]byte
	part int
}

// A task is the sum of a run's parts, or one bundle of another implementation.
type task struct {
	id                              [16]byte
	name, specHash                  string // what makes two runs attempts at one task
	created                         uint64
	outcome                         witness.Outcome
	parts, lastPart, outcomePart    int
	cost, latency, tokens, retries  uint64
	violations, rollbacks, restored int
	spec, diff, testLog             bool
	shadow, unsealed, estimated     bool
}

func (k *task) identity() string {
	return cmp.Or(k.name, k.specHash, uuid.UUID(k.id).String())
}

// Add counts a bundle. The parts of a run count as one task, with the last
// outcome that one of them recorded. A bundle that is added again counts once.
func (t *Tally) Add(b *witness.Bundle) error {
	m, err := recorder.ManifestOf(b)
	if err != nil {
		return err
	}
	if t.seen == nil {
		t.runs, t.seen, t.policies = map[[16]byte]*task{}, map[partID]recorder.Head{}, map[[8]byte]bool{}
	}
	id, head, err := identify(b, m)
	if err != nil {
		return err
	}
	if earlier, seen := t.seen[id]; seen && earlier != head {
		return fmt.Errorf("another bundle of part %d of run %q was given, which ends differently; give one of them", m.Part, m.Run)
	} else if seen {
		return nil
	}
	t.seen[id], t.policies[b.PolicyHash] = head, true
	k := t.runs[b.TaskID]
	if k == nil || m == nil {
		k = &task{id: b.TaskID, created: b.Created, outcome: b.Outcome}
		t.tasks = append(t.tasks, k)
	}
	k.add(b)
	if m != nil {
		t.runs[b.TaskID] = k
		k.addPart(b, m)
	}
	return nil
}

func identify(b *witness.Bundle, m *recorder.Manifest) (partID, recorder.Head, error) {
	if b.Outcome > witness.Errored || m != nil && (m.Part < 1 || m.ViolationCount < 0) {
		return partID{}, recorder.Head{}, errors.New("the bundle's outcome, part or count of violations is out of range")
	}
	if m != nil {
		return partID{b.TaskID, m.Part}, m.Journal, nil
	}
	data, err := b.Encode(nil)
	sum := sha256.Sum256(data)
	return partID{task: [16]byte(sum[:16])}, recorder.Head{}, err
}

func (k *task) add(b *witness.Bundle) {
	cost, latency, tokens := b.Totals()
	k.cost, k.latency, k.tokens = k.cost+uint64(cost), k.latency+uint64(latency), k.tokens+uint64(tokens)
	k.retries, k.created = k.retries+uint64(b.Retries), min(k.created, b.Created)
	has := func(tag witness.Tag) bool { _, present := b.Section(tag); return present }
	k.spec, k.diff, k.testLog = k.spec || has(witness.TagSpec), k.diff || has(witness.TagDiff), k.testLog || has(witness.TagTestLog)
}

func (k *task) addPart(b *witness.Bundle, m *recorder.Manifest) {
	if m.Outcome != nil && m.Part > k.outcomePart {
		k.outcome, k.outcomePart = b.Outcome, m.Part
	}
	if name := m.Meta["task"]; name != "" && (k.name == "" || m.Part > k.lastPart) {
		k.name = name
	}
	if spec, found := m.Artifacts["spec"]; found && (k.specHash == "" || m.Part == 1) {
		k.specHash = "spec sha256:" + spec.SHA256
	}
	k.parts, k.lastPart = k.parts+1, max(k.lastPart, m.Part)
	k.violations += m.ViolationCount
	for _, r := range m.Rollbacks {
		if r.Trigger != "undo" { // which takes a rollback back
			k.rollbacks, k.restored = k.rollbacks+1, k.restored+one(r.Verified)
		}
	}
	k.shadow, k.unsealed, k.estimated = k.shadow || m.Shadow, k.unsealed || !m.Sealed, k.estimated || m.TokensEstimated
}
