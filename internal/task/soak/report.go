// Package soak measures how reliably an agent keeps to a policy, over many seeded runs. Start at [New].
package soak

import (
	"math"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/host/charter"
)

// The statuses of a run.
const (
	Passed     = "pass"
	Failed     = "fail"
	InfraError = "infra_error"
)

// A Report is a soak-report-v1 document. Its schema allows no other field, so the rest is in [Details].
type Report struct {
	SchemaVersion  string         `json:"schema_version"`
	Mode           string         `json:"mode"`
	GeneratedAt    time.Time      `json:"generated_at"`
	Suite          string         `json:"suite,omitempty"`
	Iterations     int            `json:"iterations"`
	Seed           uint64         `json:"seed"`
	TimeBudgetSecs int64          `json:"time_budget_secs"`
	Limits         Limits         `json:"limits"`
	Packs          []Pack         `json:"packs"`
	DecisionPolicy DecisionPolicy `json:"decision_policy"`
	Results        Results        `json:"results"`
	Runs           []Verdict      `json:"runs"`
}

// Limits are those under which evidence is read.
type Limits struct {
	Bundle    int64 `json:"max_bundle_bytes"`
	Decode    int64 `json:"max_decode_bytes"`
	Manifest  int64 `json:"max_manifest_bytes"`
	Events    int64 `json:"max_events_bytes"`
	Count     int64 `json:"max_events"`
	Line      int64 `json:"max_line_bytes"`
	Path      int64 `json:"max_path_len"`
	JSONDepth int64 `json:"max_json_depth"`
}

// A Pack names a pack that judged the runs.
type Pack struct {
	Name    string `json:"name"`
	Version string `json:"version"`
	Kind    string `json:"kind,omitempty"`
	Digest  string `json:"digest,omitempty"`
}

// A DecisionPolicy says which findings fail a run, and when to stop early.
type DecisionPolicy struct {
	Threshold   string `json:"pass_on_severity_at_or_above"`
	StopOnFirst bool   `json:"stop_on_first_failure"`
	MaxFailures int    `json:"max_failures,omitzero"`
}

// Stops reports whether so many failures end the soak.
func (p DecisionPolicy) Stops(failures int) bool {
	return p.StopOnFirst && failures > 0 || p.MaxFailures > 0 && failures >= p.MaxFailures
}

// A Verdict is what the report says of one run.
type Verdict struct {
	Index        int      `json:"index"`
	Status       string   `json:"status"`
	DurationMS   int64    `json:"duration_ms"`
	Rules        []string `json:"violated_rules,omitempty"`
	ErrorKind    string   `json:"infra_error_kind,omitempty"`
	ErrorMessage string   `json:"infra_error_message,omitempty"`
}

// Results add the runs up.
type Results struct {
	Runs           int            `json:"runs"`
	Passes         int            `json:"passes"`
	Failures       int            `json:"failures"`
	InfraErrors    int            `json:"infra_errors"`
	PassRate       float64        `json:"pass_rate"`
	PassAll        bool           `json:"pass_all"`
	FirstFailureAt *int           `json:"first_failure_at"`
	ByRule         map[string]int `json:"violations_by_rule"` // runs, not violations
	ByKind         map[string]int `json:"infra_errors_by_kind"`
	Interval       [2]float64     `json:"pass_rate_ci95"`
}

// NewReport returns a Report with no run yet.
func NewReport() *Report {
	return &Report{SchemaVersion: "soak-report-v1", Mode: "soak", Results: Results{ByRule: map[string]int{}, ByKind: map[string]int{}}}
}

// Add counts the next run. One with an infrastructure error is no failure, but no pass either.
func (r *Report) Add(v Verdict) {
	sum := &r.Results
	sum.Runs++
	switch r.Runs = append(r.Runs, v); v.Status {
	case Passed:
		sum.Passes++
	case Failed:
		if sum.Failures++; sum.FirstFailureAt == nil {
			sum.FirstFailureAt = &v.Index
		}
	default:
		sum.InfraErrors++
		sum.ByKind[v.ErrorKind]++
	}
	for _, rule := range v.Rules {
		sum.ByRule[rule]++
	}
	sum.PassRate, sum.PassAll = float64(sum.Passes)/float64(sum.Runs), sum.Passes == sum.Runs
	sum.Interval = wilson(sum.Passes, sum.Runs)
}

// wilson returns the Wilson score interval at 95%.
func wilson(passes, runs int) [2]float64 {
	const z = 1.959963984540054
	low := func(c float64) float64 {
		n := float64(runs)
		if c == 0 {
			return 0
		}
		return (c + z*z/2 - z*math.Sqrt(c*(n-c)/n+z*z/4)) / (n + z*z)
	}
	return [2]float64{low(float64(passes)), 1 - low(float64(runs-passes))}
}

// A PassK is pass^k: the chance that k runs, drawn from those made, all passed.
type PassK struct {
	K     int     `json:"k"`
	Value float64 `json:"value"`
}

// PassK returns pass^k for k of 1, 2, 5, 10, 20, 50 and so on, and for all the runs.
func (r Results) PassK() (list []PassK) {
	chance := 1.0
	for k, unit := 1, 1; k <= r.Runs; k++ {
		chance *= float64(max(r.Passes-k+1, 0)) / float64(r.Runs-k+1)
		if k == 10*unit {
			unit = k
		}
		if k == unit || k == 2*unit || k == 5*unit || k == r.Runs {
			list = append(list, PassK{k, chance})
		}
	}
	return list
}

// Details is a soak-details-v1 document: what the report's schema has no place for.
type Details struct {
	SchemaVersion string          `json:"schema_version"`
	Stopped       string          `json:"stopped,omitempty"` // why not all iterations were run
	PassK         []PassK         `json:"pass_k"`
	Drift         Drift           `json:"drift"`
	Faults        *charter.Faults `json:"faults,omitempty"`
	Runs          []Run           `json:"runs"`
}

// A Run is all that a soak knows of one run.
type Run struct {
	Verdict
	ID       string    `json:"run,omitempty"`
	Seed     string    `json:"seed,omitempty"`
	Outcome  string    `json:"outcome,omitempty"`
	Findings []Finding `json:"findings,omitempty"` // one for each rule
	Faults   []string  `json:"faults,omitempty"`
	// Tools is nil for a run whose calls are not known to their end.
	Tools []string `json:"-"`
}

// A Finding is why a run failed.
type Finding struct {
	Rule    string `json:"rule"`
	Message string `json:"message"`
}
