// Package scorecard adds witness bundles up to the metrics of the RVWW
// specification, its acceptance criteria and a table by week.
//
// Check each bundle's signature, pass it to [Tally.Add], and call [Tally.Card].
// A Tally keeps a few hundred bytes for each task, and no bundle.
package scorecard

import (
	"fmt"
	"slices"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Card holds the metrics under the specification's names, and then our own.
type Card struct {
	TotalTasks       int     `json:"total_tasks"`
	Solved           int     `json:"solved"`
	Failed           int     `json:"failed"`
	Skipped          int     `json:"skipped"`
	Errors           int     `json:"errors"`
	PolicyViolations int     `json:"policy_violations"` // of the tasks that are not Unknown
	RollbackCount    int     `json:"rollback_count"`    // likewise
	TotalCost        uint64  `json:"total_cost_microdollars"`
	MedianLatencyMS  uint64  `json:"median_latency_ms"`
	P95LatencyMS     uint64  `json:"p95_latency_ms"`
	TotalTokens      uint64  `json:"total_tokens"`
	TotalRetries     uint64  `json:"total_retries"`
	EvidenceCoverage float32 `json:"evidence_coverage"`
	// CostPerSolve is 32 bits wide in the specification, and wraps as its
	// reference implementation does. CostPerSolveExact does not.
	CostPerSolve        uint32   `json:"cost_per_solve"`
	SolveRate           float32  `json:"solve_rate"`
	RollbackCorrectness *float32 `json:"rollback_correctness"` // 1 with no rollback; nil if Unknown hides it

	CostPerSolveExact uint64 `json:"cost_per_solve_exact"`
	ViolatingTasks    int    `json:"violating_tasks"`
	// Unknown counts the tasks whose violations and rollbacks the bundles do not
	// tell: another implementation wrote them, or a part is missing.
	Unknown         int      `json:"violations_unknown_tasks"`
	Shadow          int      `json:"shadow_tasks"` // whose policy was not enforced
	Unsealed        int      `json:"unsealed_tasks"`
	TokensEstimated bool     `json:"tokens_estimated"`
	Policies        []string `json:"policy_hashes"`

	Criteria []Criterion `json:"criteria"`
	Weeks    []Week      `json:"weeks"`
}

// A Criterion is one of the four acceptance criteria.
type Criterion struct {
	Metric    string `json:"metric"`
	Threshold string `json:"threshold"`
	Value     string `json:"value"`
	Result    string `json:"result"` // "pass", "fail" or "unknown"
}

// Accepted reports whether every criterion is known to hold.
func (c *Card) Accepted() bool {
	return !slices.ContainsFunc(c.Criteria, func(c Criterion) bool { return c.Result != "pass" })
}

// Card returns the scorecard of the bundles so far.
func (t *Tally) Card() *Card {
	c := &Card{TotalTasks: len(t.tasks), Policies: []string{}, Weeks: weeks(t.tasks)}
	latencies := make([]uint64, 0, len(t.tasks))
	complete, restored := 0, 0
	for _, k := range t.tasks {
		c.count(k)
		latencies, restored = append(latencies, k.latency), restored+k.restored
		if k.outcome == witness.Solved && k.spec && k.diff && k.testLog {
			complete++
		}
	}
	for hash := range t.policies {
		c.Policies = append(c.Policies, fmt.Sprintf("%x", hash))
	}
	slices.Sort(c.Policies)
	if slices.Sort(latencies); len(latencies) > 0 {
		c.MedianLatencyMS, c.P95LatencyMS = latencies[len(latencies)/2], latencies[95*len(latencies)/100]
	}
	c.CostPerSolveExact = per(c.TotalCost, c.Solved)
	c.CostPerSolve = uint32(c.CostPerSolveExact)
	c.SolveRate, c.EvidenceCoverage = ratio(c.Solved, c.TotalTasks), ratio(complete, c.Solved)
	if c.RollbackCount > 0 && (c.Unknown == 0 || restored < c.RollbackCount) {
		c.RollbackCorrectness = new(ratio(restored, c.RollbackCount))
	} else if c.Unknown == 0 {
		c.RollbackCorrectness = new(float32(1))
	}
	c.judge(complete, restored)
	return c
}

func (c *Card) count(k *task) {
	*[...]*int{&c.Solved, &c.Failed, &c.Skipped, &c.Errors}[k.outcome]++
	c.PolicyViolations += k.violations
	c.RollbackCount += k.rollbacks
	c.TotalCost += k.cost
	c.TotalTokens += k.tokens
	c.TotalRetries += k.retries
	c.TokensEstimated = c.TokensEstimated || k.estimated
	c.ViolatingTasks += one(k.violations > 0)
	c.Unknown += one(k.parts == 0 || k.parts < k.lastPart)
	c.Shadow += one(k.shadow)
	c.Unsealed += one(k.unsealed)
}

// judge compares whole numbers: a rate can round to its threshold.
func (c *Card) judge(complete, restored int) {
	add := func(metric, threshold, value string, holds, known bool) {
		result := "pass"
		if !holds {
			result = "fail"
		} else if !known {
			result, value = "unknown", "unknown"
		}
		c.Criteria = append(c.Criteria, Criterion{metric, threshold, value, result})
	}
	of := func(part, whole int) string { return fmt.Sprintf("%.2f (%d of %d)", ratio(part, whole), part, whole) }
	rollbacks := of(restored, c.RollbackCount)
	if c.RollbackCount == 0 {
		rollbacks = "1.00 (no rollback)"
	}
	add("solve_rate", ">= 0.60", of(c.Solved, c.TotalTasks), c.Solved > 0 && c.Solved*5 >= c.TotalTasks*3, true)
	add("policy_violations", "== 0", fmt.Sprint(c.PolicyViolations), c.PolicyViolations == 0, c.Unknown == 0)
	add("evidence_coverage", "== 1.00", of(complete, c.Solved), c.Solved > 0 && complete == c.Solved, true)
	add("rollback_correctness", "== 1.00", rollbacks, restored == c.RollbackCount, c.Unknown == 0)
}

func one(counts bool) int {
	if counts {
		return 1
	}
	return 0
}

func ratio(part, whole int) float32 {
	if whole == 0 {
		return 0
	}
	return float32(part) / float32(whole)
}

func per(total uint64, n int) uint64 {
	if n == 0 {
		return 0
	}
	return total / uint64(n)
}
