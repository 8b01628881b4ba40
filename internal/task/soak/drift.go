package soak

import (
	"slices"

	"github.com/agnivade/levenshtein"
)

// MaxCompared is how many calls of a run are compared. Edit distance takes time in the square of it.
const MaxCompared = 2000

// Drift says how far the runs' sequences of tools differ.
type Drift struct {
	// Mean and Max are over the runs, of their sequence's Distance.
	Mean      float64    `json:"mean"`
	Max       float64    `json:"max"`
	Sequences []Sequence `json:"sequences"` // the most common first
}

// A Sequence is the tools that some runs called, in order.
type Sequence struct {
	Tools []string `json:"tools"`
	Runs  []int    `json:"runs"`
	// Distance is the edit distance from the most common sequence, over the length of the longer.
	Distance float64 `json:"distance"`
	// DivergesAt is the first call, from 1, that differs from that sequence.
	DivergesAt int `json:"diverges_at,omitzero"`

	word []rune // one letter for each tool
}

// DriftOf compares the runs whose tools are known.
func DriftOf(runs []Run) Drift {
	d, letters, places, compared := Drift{Sequences: []Sequence{}}, map[string]rune{}, map[string]int{}, 0
	for _, run := range runs {
		if run.Tools == nil {
			continue
		}
		var word []rune
		for _, tool := range run.Tools {
			if letters[tool] == 0 {
				letters[tool] = 0x10000 + rune(len(letters)) // past the surrogates
			}
			word = append(word, letters[tool])
		}
		i, seen := places[string(word)]
		if !seen {
			i, places[string(word)] = len(d.Sequences), len(d.Sequences)
			d.Sequences = append(d.Sequences, Sequence{Tools: run.Tools, word: word})
		}
		d.Sequences[i].Runs, compared = append(d.Sequences[i].Runs, run.Index), compared+1
	}
	slices.SortStableFunc(d.Sequences, func(a, b Sequence) int { return len(b.Runs) - len(a.Runs) })
	for i := 1; i < len(d.Sequences); i++ {
		s, common := &d.Sequences[i], d.Sequences[0].word
		s.Distance = float64(levenshtein.ComputeDistance(string(s.word), string(common))) / float64(max(len(s.word), len(common)))
		for s.DivergesAt < min(len(s.word), len(common)) && s.word[s.DivergesAt] == common[s.DivergesAt] {
			s.DivergesAt++
		}
		s.DivergesAt++
		d.Mean, d.Max = d.Mean+s.Distance*float64(len(s.Runs))/float64(compared), max(d.Max, s.Distance)
	}
	return d
}
