package soak

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/task"
)

// progress shows a run that has ended. total is 0 if it is not known.
func (s *Soak) progress(run Run, total int) {
	line := fmt.Sprint(run.Index)
	if total > 0 {
		line = fmt.Sprintf("%*d/%d", len(fmt.Sprint(total)), run.Index, total)
	}
	line = fmt.Sprintf("[%s] %s", line, strings.TrimSuffix(run.Status, "_error"))
	if run.Seed != "" {
		line += "  seed " + run.Seed
	}
	line += fmt.Sprintf("  %v  %s  %s%s", time.Duration(run.DurationMS)*time.Millisecond, run.ID, strings.Join(run.Rules, ", "), run.ErrorMessage)
	fmt.Fprintln(s.options.Progress, plain.Line(strings.TrimSpace(line)))
}

// Summarize tells a person what was measured.
func (s *Soak) Summarize(w io.Writer) {
	r, t := s.Report.Results, plain.NewTable(w)
	verdict := "NOT ALL PASSED"
	if r.PassAll {
		verdict = "all passed"
	}
	t.Row("Runs", fmt.Sprintf("%d: %s (%d passed, %d failed, %s)", r.Runs, verdict, r.Passes, r.Failures, plain.Count(r.InfraErrors, "infrastructure error")))
	if s.Details.Stopped != "" {
		t.Row("Stopped", "early: "+strings.ReplaceAll(s.Details.Stopped, "_", " "))
	}
	t.Row("Pass rate", fmt.Sprintf("%.1f%%, with a 95%% Wilson interval of %.1f%% to %.1f%%", 100*r.PassRate, 100*r.Interval[0], 100*r.Interval[1]))
	var chances []string
	for _, p := range s.Details.PassK {
		chances = append(chances, fmt.Sprintf("k=%d %.3f", p.K, p.Value))
	}
	t.Row("pass^k", strings.Join(chances, ", "))
	t.Row("Fails on", "a violation, or a finding at or above "+string(s.options.Threshold))
	if d := s.Details.Drift; len(d.Sequences) > 0 {
		t.Row("Drift", fmt.Sprintf("%s of tools, the most common in %s; mean distance %.2f, at most %.2f",
			plain.Count(len(d.Sequences), "sequence"), plain.Count(len(d.Sequences[0].Runs), "run"), d.Mean, d.Max))
		if len(d.Sequences) == 1 && len(d.Sequences[0].Tools) == 0 {
			s.note("No call passed through Gatekeeper. If the agent used tools, they are unguarded; see `gatekeeper doctor`.")
		}
	}
	faults, outcomes, byRule := map[string]int{}, map[string]int{}, map[string][]string{}
	for _, run := range s.Details.Runs {
		for _, fault := range run.Faults {
			kind, _, _ := strings.Cut(fault, ":")
			faults[kind]++
		}
		if run.Outcome != "" {
			outcomes[run.Outcome]++
		}
		for _, rule := range run.Rules {
			name := run.ID
			if run.Seed != "" {
				name = "seed " + run.Seed
			}
			byRule[rule] = append(byRule[rule], name)
		}
	}
	counted := func(heading string, counts map[string]int) {
		var items []string
		for _, name := range slices.Sorted(maps.Keys(counts)) {
			items = append(items, fmt.Sprint(counts[name], " ", name))
		}
		if len(items) > 0 {
			t.Row(heading, strings.Join(items, ", "))
		}
	}
	counted("Outcomes", outcomes)
	counted("Faults", faults)
	counted("Errors", r.ByKind)
	_ = t.Flush() // as with any line that we print
	if len(byRule) > 0 {
		fmt.Fprintln(w)
		t = plain.NewTable(w, "RULE", "RUNS", "WHERE")
		for _, rule := range task.MostFirst(r.ByRule) {
			t.Row(rule, r.ByRule[rule], plain.Some(byRule[rule]))
		}
		_ = t.Flush()
	}
	for _, note := range s.notes {
		fmt.Fprintln(w, "Note:", plain.Line(note))
	}
}
