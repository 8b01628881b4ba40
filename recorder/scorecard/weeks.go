package scorecard

import (
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

// A Week is a row of the cost-to-outcome table: the tasks that began in one ISO week, in UTC.
type Week struct {
	Week           string `json:"week"` // such as "2026-W07"
	Tasks          int    `json:"tasks"`
	Solved         int    `json:"solved"`
	CostPerSolve   uint64 `json:"cost_per_solve"`
	TokensPerSolve uint64 `json:"tokens_per_solve"`
	Retries        uint64 `json:"retries"`
	Regressions    int    `json:"regressions"`
	// Regressed names the tasks that were tried and never solved this week, but
	// were solved in the last week in which they were tried.
	Regressed []string `json:"regressed"`
}

func weeks(tasks []*task) []Week {
	byWeek := map[string][]*task{}
	for _, k := range tasks {
		year, week := time.Unix(int64(k.created/1e9), 0).UTC().ISOWeek()
		name := fmt.Sprintf("%d-W%02d", year, week)
		byWeek[name] = append(byWeek[name], k)
	}
	rows, solvedBefore := []Week{}, map[string]bool{}
	for _, name := range slices.Sorted(maps.Keys(byWeek)) {
		row, solved := Week{Week: name, Tasks: len(byWeek[name]), Regressed: []string{}}, map[string]bool{}
		var cost, tokens uint64
		for _, k := range byWeek[name] {
			cost, tokens, row.Retries = cost+k.cost, tokens+k.tokens, row.Retries+k.retries
			row.Solved += one(k.outcome == witness.Solved)
			if id := k.identity(); k.outcome != witness.Skipped {
				solved[id] = solved[id] || k.outcome == witness.Solved
			}
		}
		for id, now := range solved {
			if solvedBefore[id] && !now {
				row.Regressed = append(row.Regressed, id)
			}
		}
		maps.Copy(solvedBefore, solved)
		slices.Sort(row.Regressed)
		row.CostPerSolve, row.TokensPerSolve, row.Regressions = per(cost, row.Solved), per(tokens, row.Solved), len(row.Regressed)
		rows = append(rows, row)
	}
	return rows
}
