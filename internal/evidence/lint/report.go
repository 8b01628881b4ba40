package lint

import (
	"errors"
	"fmt"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// A Report is what lint writes as JSON.
type Report struct {
	SchemaVersion int               `json:"schema_version"`
	OK            bool              `json:"ok"`
	FailOn        Severity          `json:"fail_on"`
	Results       []*Result         `json:"results"`
	Problems      evidence.Problems `json:"problems"`
}

// A Bar is what each run must reach, beside having no finding that fails it.
type Bar struct {
	NoGaps     bool
	MinClosure float64
}

// Shortfall says which runs fail, and why. It is nil if none does.
func (r *Report) Shortfall(bar Bar) error {
	var errs []error
	for _, result := range r.Results {
		if n := len(result.Failing(r.FailOn)); n > 0 {
			errs = append(errs, fmt.Errorf("%s has %s of severity %s or above", result.Target, plain.Count(n, "finding"), r.FailOn))
		}
		if bar.NoGaps && len(result.Gaps) > 0 {
			errs = append(errs, fmt.Errorf("%s has %s", result.Target, plain.Count(len(result.Gaps), "gap")))
		}
		if score := result.Closure.Closure.Score; score < bar.MinClosure {
			errs = append(errs, fmt.Errorf("%s has a closure score of %.2f, below %v", result.Target, score, bar.MinClosure))
		}
	}
	return errors.Join(errs...)
}
