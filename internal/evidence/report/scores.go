package report

import (
	"cmp"
	"fmt"
	"slices"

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
	Checks    []Check           `json:"checks"`
	Violating []string          `json:"violating"` // the targets that have a violation

	unsealed, contradicted []string
}

// A Check is what the gate asks of each task, beside the four criteria.
type Check struct {
	Name   string   `json:"name"`
	Result string   `json:"result"` // "pass" or "fail"
	Runs   []string `json:"runs"`   // the targets that fail it
}

func check(name string, failing []string) Check {
	if len(failing) > 0 {
		return Check{name, "fail", failing}
	}
	return Check{name, "pass", []string{}}
}

// Score verifies targets, and adds them up.
func Score(reader evidence.Reader, targets []string) *Scores {
	r := &Scores{SchemaVersion: 1, Unchecked: []string{}, Unsigned: []string{}, Violating: []string{}}
	var unsealed, contradicted, uncounted []string
	var tally scorecard.Tally
	r.Problems = reader.Visit(targets, func(t *evidence.Task) error {
		switch t.Proof {
		case evidence.Unchecked:
			r.Unchecked = append(r.Unchecked, t.Target)
		case evidence.Unsigned:
			r.Unsigned = append(r.Unsigned, t.Target)
		}
		if !t.Sealed() {
			unsealed = append(unsealed, t.Target)
		}
		if t.Outcome().Status == "solved" && t.Agreement().Result == "contradicted" {
			contradicted = append(contradicted, t.Target)
		}
		if slices.ContainsFunc(t.Parts, func(p evidence.Part) bool { return p.Manifest != nil && p.Manifest.ViolationCount > 0 }) {
			r.Violating = append(r.Violating, t.Target)
		}
		for _, p := range t.Parts {
			if err := tally.Add(p.Bundle); err != nil {
				return err
			}
		}
		return nil
	})
	for _, p := range r.Problems {
		uncounted = append(uncounted, cmp.Or(p.Target, p.Problem))
	}
	r.Card, r.contradicted, r.unsealed = tally.Card(), contradicted, unsealed
	r.Checks = []Check{
		check("every target can be counted", uncounted),
		check("every signature was checked", slices.Concat(r.Unchecked, r.Unsigned)),
		check("every task is sealed", unsealed),
		check("no tests contradict a solved task", contradicted),
	}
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
		reasons = append(reasons, "no seal proves the end of "+plain.Count(r.Unsealed, "task")+": "+plain.Some(r.unsealed))
	}
	if len(r.contradicted) > 0 {
		reasons = append(reasons, "recorded as solved, against what its tests show: "+plain.Some(r.contradicted))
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
