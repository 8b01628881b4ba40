package report

import (
	"cmp"
	"slices"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// A Report is the sum of some tasks. A figure that no task has the data for is nil.
type Report struct {
	Tasks      int `json:"tasks"`
	Violations int `json:"violations"`
	Unknown    int `json:"violations_unknown_tasks"` // left out of the rate
	Shadow     int `json:"shadow_tasks"`
	// ViolationRate is violations per 10 tasks.
	ViolationRate *float64 `json:"violation_rate"`
	// SelfCorrectionRate is the share of violations after which a call succeeded
	// and the rule was not broken again. An agent in shadow mode is told of none.
	SelfCorrectionRate *float64 `json:"self_correction_rate"`
	ReworkLines        *int     `json:"rework_lines"`
	ReworkTasks        int      `json:"rework_tasks"` // for which rework is known
	Rules              []*Rule  `json:"rules"`        // by score, then by frequency
}

// A Rule is a row of the ranking.
type Rule struct {
	Rule      string `json:"rule"`
	Frequency int    `json:"frequency"`
	Tasks     int    `json:"tasks"`
	// MeanCost is the mean, over its violations, of their runs' lines of rework.
	MeanCost *float64 `json:"mean_cost"`
	Score    float64  `json:"score"` // Frequency times MeanCost

	cost, costed int
}

// A Ledger collects tasks. The zero Ledger is ready.
type Ledger struct {
	report                    Report
	rules                     map[string]*Rule
	seen                      map[string]bool
	rework, judged, corrected int
	rated                     int // violations of the tasks that are not Unknown
}

// Add counts a task, unless it has been given before.
func (l *Ledger) Add(t *evidence.Task) error {
	d, err := t.Detail()
	if err != nil {
		return err
	}
	changes, err := t.Changes()
	if err != nil {
		return err
	}
	if l.rules == nil {
		l.rules, l.seen = map[string]*Rule{}, map[string]bool{}
	}
	if l.seen[t.Digest()] {
		return nil
	}
	l.seen[t.Digest()] = true
	l.count(t, d)
	if changes.Rework != nil {
		l.rework, l.report.ReworkTasks = l.rework+*changes.Rework, l.report.ReworkTasks+1
	}
	inTask := map[string]bool{}
	for _, v := range d.Violations {
		rule := cmp.Or(l.rules[v.Rule], &Rule{Rule: v.Rule})
		if l.rules[v.Rule], rule.Frequency = rule, rule.Frequency+1; !inTask[v.Rule] {
			inTask[v.Rule], rule.Tasks = true, rule.Tasks+1
		}
		if changes.Rework != nil {
			rule.cost, rule.costed = rule.cost+*changes.Rework, rule.costed+1
		}
	}
	return nil
}

func (l *Ledger) count(t *evidence.Task, d *evidence.Detail) {
	r := &l.report
	if r.Tasks, r.Violations = r.Tasks+1, r.Violations+d.ViolationCount; t.Foreign() || !t.Whole() {
		r.Unknown++
	} else {
		l.rated += d.ViolationCount
	}
	if t.Shadow() {
		r.Shadow++
	} else if t.Journal != nil {
		for _, corrected := range d.Corrected() {
			if l.judged++; corrected {
				l.corrected++
			}
		}
	}
}

// Report returns the sum so far.
func (l *Ledger) Report() Report {
	r := l.report
	r.ViolationRate, r.SelfCorrectionRate, r.Rules = mean(10*l.rated, r.Tasks-r.Unknown), mean(l.corrected, l.judged), []*Rule{}
	if r.ReworkTasks > 0 {
		r.ReworkLines = new(l.rework)
	}
	for _, rule := range l.rules {
		if rule.MeanCost = mean(rule.cost, rule.costed); rule.MeanCost != nil {
			rule.Score = float64(rule.Frequency) * *rule.MeanCost
		}
		r.Rules = append(r.Rules, rule)
	}
	slices.SortFunc(r.Rules, func(a, b *Rule) int {
		return cmp.Or(cmp.Compare(b.Score, a.Score), cmp.Compare(b.Frequency, a.Frequency), cmp.Compare(a.Rule, b.Rule))
	})
	return r
}

func mean(sum, n int) *float64 {
	if n == 0 {
		return nil
	}
	return new(float64(sum) / float64(n))
}
