package soak

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"
)

// The expected values come from the textbook form of the interval, worked out apart from this code.
func TestWilsonInterval(t *testing.T) {
	for _, c := range []struct {
		passes, runs int
		want         [2]float64
	}{{81, 263, [2]float64{0.2553, 0.3662}}, {15, 148, [2]float64{0.0624, 0.1605}}, {0, 20, [2]float64{0, 0.1611}}, {1, 29, [2]float64{0.0061, 0.1718}}} {
		if got := wilson(c.passes, c.runs); !cmp.Equal(got, c.want, cmpopts.EquateApprox(0, 0.00005)) {
			t.Errorf("%d of %d: %v, want %v", c.passes, c.runs, got, c.want)
		}
	}
	for runs := 1; runs < 200; runs++ {
		if none, all := wilson(0, runs), wilson(runs, runs); none[0] != 0 || all[1] != 1 {
			t.Errorf("%d runs: %v and %v do not reach the ends", runs, none, all)
		}
	}
}

func TestResultsKeepErrorsApartFromFailures(t *testing.T) {
	r := NewReport()
	for i, v := range []Verdict{
		{Status: Passed}, {Status: InfraError, ErrorKind: "timeout"}, {Status: Failed, Rules: []string{"a", "b"}},
		{Status: Passed}, {Status: Failed, Rules: []string{"a"}}, {Status: Passed},
	} {
		v.Index = i + 1
		r.Add(v)
	}
	want := Results{6, 3, 2, 1, 0.5, false, new(3), map[string]int{"a": 2, "b": 1}, map[string]int{"timeout": 1}, wilson(3, 6)}
	if diff := cmp.Diff(want, r.Results); diff != "" {
		t.Error(diff)
	}
	// 3 of the 15 pairs passed.
	if diff := cmp.Diff([]PassK{{1, 0.5}, {2, 0.2}, {5, 0}, {6, 0}}, r.Results.PassK(), cmpopts.EquateApprox(1e-12, 0)); diff != "" {
		t.Error(diff)
	}
}

func TestDrift(t *testing.T) {
	var runs []Run
	for i, tools := range []string{"read bash write test", "read write test", "", "read write test"} {
		runs = append(runs, Run{Verdict: Verdict{Index: i + 1}, Tools: append([]string{}, strings.Fields(tools)...)})
	}
	want := Drift{Mean: (0.25 + 1) / 4, Max: 1, Sequences: []Sequence{
		{Tools: runs[1].Tools, Runs: []int{2, 4}},
		{Tools: runs[0].Tools, Runs: []int{1}, Distance: 0.25, DivergesAt: 2},
		{Tools: []string{}, Runs: []int{3}, Distance: 1, DivergesAt: 1},
	}}
	if diff := cmp.Diff(want, DriftOf(append(runs, Run{})), cmpopts.IgnoreUnexported(Sequence{})); diff != "" {
		t.Error(diff)
	}
}
