package lint

import (
	"cmp"
	"fmt"
	"io"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/report"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/signals"
)

// Printer returns what prints results for a person. If explain is not empty, it
// explains that instead: closure.score, or a rule.
func (l *Linter) Printer(w io.Writer, explain string) (func([]*Result) error, error) {
	if explain == "" {
		return func(results []*Result) error { return printChecks(w, results) }, nil
	} else if strings.EqualFold(explain, "closure.score") {
		return func(results []*Result) error { return explainClosure(w, results) }, nil
	}
	rule, err := l.Rule(explain)
	return func(results []*Result) error { explainRule(w, rule, results); return nil }, err
}

func printChecks(w io.Writer, results []*Result) error {
	for i, r := range results {
		if i > 0 {
			plain.Fprintf(w, "\n")
		}
		plain.Fprintf(w, "%s\n", r.Target)
		t := plain.NewTable(w)
		for _, f := range r.Findings {
			t.Row("  "+f.Severity, f.Rule, f.Message)
		}
		for _, status := range []string{"gap", "off", "pass"} {
			for _, c := range r.Checks {
				if c.Status == status {
					t.Row("  "+status, c.Rule, cmp.Or(c.Detail, "-"))
				}
			}
		}
		if err := t.Flush(); err != nil {
			return err
		}
		c := r.Closure
		plain.Fprintf(w, "%s and %s. Required signals: %d of %d captured. Closure: %.2f (%s).\n", plain.Count(len(r.Findings), "finding"), plain.Count(len(r.Gaps), "gap"),
			len(c.Completeness.Captured), len(c.Completeness.Required), c.Closure.Score, c.Closure.Confidence)
		report.PrintNotes(w, r.Notes)
	}
	return nil
}

func explainClosure(w io.Writer, results []*Result) error {
	plain.Fprintf(w, "closure.score adds the weights of the signals that the bundle itself holds (weighted_ratio_v1).\n"+
		"A signal that is only a hash adds nothing. Confidence is medium from 0.%d, and high from 0.%d.\n\n", evidence.MediumConfidence, evidence.HighConfidence)
	if len(results) == 0 {
		t := plain.NewTable(w, "SIGNAL", "WEIGHT", "MEANING", "TO CAPTURE IT")
		for _, s := range signals.Registry() {
			t.Row(s.Name, fmt.Sprintf("0.%02d", s.Weight), s.Meaning, s.Fix)
		}
		return t.Flush()
	}
	for _, r := range results {
		c := r.Closure
		t := plain.NewTable(w, "SIGNAL", "WEIGHT", "STATUS", "TO CAPTURE IT")
		for _, s := range signals.Registry() {
			status, fix := c.Completeness.BySignal[s.Name].Status, s.Fix
			if status == "captured" && c.Closure.Holds(s.Name) {
				fix = "-"
			} else if status == "captured" {
				status, fix = "in the journal", "a bundle holds only hashes of it"
			}
			t.Row(s.Name, fmt.Sprintf("0.%02d", s.Weight), status, fix)
		}
		if err := t.Flush(); err != nil {
			return err
		}
		plain.Fprintf(w, "%s scores %.2f (%s).\n", r.Target, c.Closure.Score, c.Closure.Confidence)
		report.PrintNotes(w, r.Notes)
	}
	return nil
}

func explainRule(w io.Writer, rule Rule, results []*Result) {
	plain.Fprintf(w, "%s\n  %s\n", rule.ID, cmp.Or(rule.Description, "Its pack does not describe it."))
	if len(rule.Pack.RequiresSignals) > 0 {
		plain.Fprintf(w, "  Its pack requires the signals %s.\n", strings.Join(rule.Pack.RequiresSignals, ", "))
	}
	for _, m := range rule.Mappings {
		plain.Fprintf(w, "  See %s %s. That is a pointer, and no claim of compliance.\n", m.Framework, m.Ref)
	}
	for _, r := range results {
		plain.Fprintf(w, "\n%s\n", r.Target)
		said := false
		for _, f := range r.Findings {
			if f.Rule == rule.ID {
				plain.Fprintf(w, "  %s: %s\n", string(f.Severity), f.Message)
				said = true
			}
		}
		for _, c := range r.Checks {
			if c.Rule == rule.ID && (!said || c.Status == "gap") {
				plain.Fprintf(w, "  %s\n", strings.TrimSuffix(c.Status+": "+c.Detail, ": "))
				said = true
			}
		}
		if !said {
			plain.Fprintf(w, "  no finding\n")
		}
		for _, name := range rule.Pack.RequiresSignals {
			if s := r.Closure.Completeness.BySignal[name]; s.Status != "captured" {
				plain.Fprintf(w, "  missing signal %s: %s; %s\n", name, s.Status, s.Reason)
			}
		}
		report.PrintNotes(w, r.Notes)
	}
}
