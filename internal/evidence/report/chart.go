package report

import (
	"fmt"
	"math"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
)

// The plot's edges, in the units of a viewBox of 460 by 220.
const (
	left, right = 76, 450
	top, bottom = 12, 190
	maxLabels   = 5
)

// A chart is one measure by week. Each has an axis of its own, which starts at zero.
type chart struct {
	Title  string
	Path   string
	Points []mark
	Ticks  []mark // of the measure
	Weeks  []mark
}

type mark struct {
	X, Y  int
	Label string
}

func charts(weeks []scorecard.Week) []chart {
	if len(weeks) == 0 {
		return nil
	}
	most := 4.0
	for _, w := range weeks {
		most = max(most, float64(w.CostPerSolve))
	}
	return []chart{
		plot("Cost per solve", weeks, 4*roundUp(most/4), func(v float64) string { return money.Format(uint64(v)) },
			func(w scorecard.Week) (float64, bool) { return float64(w.CostPerSolve), w.Solved > 0 }),
		plot("Solve rate", weeks, 100, func(v float64) string { return fmt.Sprintf("%.0f%%", v) },
			func(w scorecard.Week) (float64, bool) { return 100 * float64(w.Solved) / float64(w.Tasks), true }),
	}
}

// roundUp returns the least of 1, 2, 5, 10, 20 and so on that is at least v.
func roundUp(v float64) float64 {
	unit := math.Pow(10, math.Floor(math.Log10(v)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*unit >= v {
			return factor * unit
		}
	}
	return 10 * unit
}

// plot breaks the line at a week that has no value.
func plot(title string, weeks []scorecard.Week, limit float64, format func(float64) string, value func(scorecard.Week) (float64, bool)) chart {
	c := chart{Title: title}
	y := func(v float64) int { return bottom - int(v/limit*(bottom-top)) }
	for i := range 5 {
		v := limit * float64(i) / 4
		c.Ticks = append(c.Ticks, mark{left, y(v), format(v)})
	}
	move := "M"
	for i, w := range weeks {
		x := left + (right-left)*(2*i+1)/(2*len(weeks))
		if i%((len(weeks)+maxLabels-1)/maxLabels) == 0 {
			c.Weeks = append(c.Weeks, mark{x, bottom + 20, w.Week})
		}
		v, known := value(w)
		if !known {
			move = "M"
			continue
		}
		c.Points = append(c.Points, mark{x, y(v), w.Week + ": " + format(v)})
		c.Path, move = c.Path+fmt.Sprintf("%s%d %d", move, x, y(v)), "L"
	}
	return c
}
