package cli

import (
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
)

// progress shows a run that has ended. total is 0 if it is not known.
func (k *soaker) progress(run soak.Run, total int) {
	line := fmt.Sprint(run.Index)
	if total > 0 {
		line = fmt.Sprintf("%*d/%d", len(fmt.Sprint(total)), run.Index, total)
	}
	line = fmt.Sprintf("[%s] %s", line, strings.TrimSuffix(run.Status, "_error"))
	if run.Seed != "" {
		line += "  seed " + run.Seed
	}
	line += fmt.Sprintf("  %v  %s  %s%s", time.Duration(run.DurationMS)*time.Millisecond, run.ID, strings.Join(run.Rules, ", "), run.ErrorMessage)
	fmt.Fprintln(k.stderr, plain.Line(strings.TrimSpace(line)))
}

func (k *soaker) summarize(w io.Writer) {
	r, t := k.report.Results, newTable(w)
	verdict := "NOT ALL PASSED"
	if r.PassAll {
		verdict = "all passed"
	}
	t.row("Runs", fmt.Sprintf("%d: %s (%d passed, %d failed, %s)", r.Runs, verdict, r.Passes, r.Failures, count(r.InfraErrors, "infrastructure error")))
	if k.details.Stopped != "" {
		t.row("Stopped", "early: "+strings.ReplaceAll(k.details.Stopped, "_", " "))
	}
	t.row("Pass rate", fmt.Sprintf("%.1f%%, with a 95%% Wilson interval of %.1f%% to %.1f%%", 100*r.PassRate, 100*r.Interval[0], 100*r.Interval[1]))
	var chances []string
	for _, p := range k.details.PassK {
		chances = append(chances, fmt.Sprintf("k=%d %.3f", p.K, p.Value))
	}
	t.row("pass^k", strings.Join(chances, ", "))
	t.row("Fails on", "a violation, or a finding at or above "+string(k.threshold))
	if d := k.details.Drift; len(d.Sequences) > 0 {
		t.row("Drift", fmt.Sprintf("%s of tools, the most common in %s; mean distance %.2f, at most %.2f",
			count(len(d.Sequences), "sequence"), count(len(d.Sequences[0].Runs), "run"), d.Mean, d.Max))
		if len(d.Sequences) == 1 && len(d.Sequences[0].Tools) == 0 {
			k.note("No call passed through Gatekeeper. If the agent used tools, they are unguarded; see `gatekeeper doctor`.")
		}
	}
	faults, outcomes, byRule := map[string]int{}, map[string]int{}, map[string][]string{}
	for _, run := range k.details.Runs {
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
			t.row(heading, strings.Join(items, ", "))
		}
	}
	counted("Outcomes", outcomes)
	counted("Faults", faults)
	counted("Errors", r.ByKind)
	_ = t.flush() // as with any line that we print
	if len(byRule) > 0 {
		fmt.Fprintln(w)
		t = newTable(w, "RULE", "RUNS", "WHERE")
		for _, rule := range mostFirst(r.ByRule) {
			t.row(rule, r.ByRule[rule], some(byRule[rule]))
		}
		_ = t.flush()
	}
	for _, note := range k.notes {
		fmt.Fprintln(w, "Note:", plain.Line(note))
	}
}
