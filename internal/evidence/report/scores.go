package report

import (
	"fmt"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
)

// Scores are what scorecard writes as JSON.
type Scores struct {
	SchemaVersion int `json:"schema_version"`
	*scorecard.Card
	Accepted  bool              `json:"accepted"`
	Unchecked []string          `json:"unchecked"` // targets whose signature was not checked
	Unsigned  []string          `json:"unsigned"`
	Problems  evidence.Problems `json:"problems"`
	Notes     []string          `json:"notes"`
}

// Score verifies targets, and adds them up.
func Score(reader evidence.Reader, targets []string) *Scores {
	r := &Scores{SchemaVersion: 1, Unchecked: []string{}, Unsigned: []string{}}
	var tally scorecard.Tally
	r.Problems = reader.Visit(targets, func(t *evidence.Task) error {
		switch t.Proof {
		case evidence.Unchecked:
			r.Unchecked = append(r.Unchecked, t.Target)
		case evidence.Unsigned:
			r.Unsigned = append(r.Unsigned, t.Target)
		}
		for _, p := range t.Parts {
			if err := tally.Add(p.Bundle); err != nil {
				return err
			}
		}
		return nil
	})
	r.Card = tally.Card()
	r.Accepted, r.Notes = len(r.Unmet()) == 0, r.notes()
	return r
}

// Unmet says why the scores are not accepted.
func (r *Scores) Unmet() (reasons []string) {
	for _, c := range r.Criteria {
		if c.Result != "pass" {
			reasons = append(reasons, fmt.Sprintf("%s is %s, and must be %s", c.Metric, c.Value, c.Threshold))
		}
	}
	if n := len(r.Unchecked) + len(r.Unsigned); n > 0 {
		reasons = append(reasons, "no signature was checked for "+plain.Count(n, "bundle"))
	}
	if r.Unsealed > 0 {
		reasons = append(reasons, "no seal proves the end of "+plain.Count(r.Unsealed, "task"))
	}
	if len(r.Problems) > 0 {
		reasons = append(reasons, plain.Count(len(r.Problems), "target")+" could not be counted")
	}
	return reasons
}

func (r *Scores) notes() []string {
	notes := []string{}
	add := func(applies bool, format string, values ...any) {
		if applies {
			notes = append(notes, fmt.Sprintf(format, values...))
		}
	}
	add(r.Shadow > 0, "%s ran in shadow mode: the policy was not enforced, and what it would have refused counts as violations", plain.Count(r.Shadow, "task"))
	add(r.Unknown > 0, "violations and rollbacks are unknown for %s: another implementation wrote the bundle, or a part of the run is missing", plain.Count(r.Unknown, "task"))
	add(len(r.Unchecked) > 0, "signature not checked, for want of --key-file: %s", plain.Some(r.Unchecked))
	add(len(r.Unsigned) > 0, "unsigned: %s", plain.Some(r.Unsigned))
	add(r.Unsealed > 0, "unsealed, and so perhaps still going: %s", plain.Count(r.Unsealed, "task"))
	add(len(r.Policies) > 1, "the tasks ran under %d different policies", len(r.Policies))
	add(r.TokensEstimated, "some tokens are estimates from size")
	add(uint64(r.CostPerSolve) != r.CostPerSolveExact, "in JSON, cost_per_solve has wrapped at 32 bits, as the format defines it; read cost_per_solve_exact")
	for _, p := range r.Problems {
		add(true, "not counted: %v", p.Err)
	}
	return notes
}
