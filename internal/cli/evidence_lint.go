package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/lint"
	"github.com/gatekeeper/gatekeeper/internal/knowledge/signals"
)

// A linting is one invocation of lint.
type linting struct {
	*app
	output *reportFlags
	trust  *trustFlags
	linter *lint.Linter

	packs                   []string
	failOn                  lint.Severity
	bar                     lint.Bar
	explain, sarif, closure string
}

func (a *app) lintCommand() *cobra.Command {
	l := &linting{app: a}
	cmd := &cobra.Command{
		Use: "lint TARGET...", Short: "Judge finished runs with the lint rules of packs", RunE: l.run,
		Long: "Judge finished runs with the lint rules of packs, and score how well each can be reconstructed.\n" + targetHelp +
			"\nA check that lacks its data is a gap, never a pass.",
		Example: "  gatekeeper evidence lint nightly-42 --sarif lint.sarif\n  gatekeeper evidence lint nightly-42 --explain closure.score",
	}
	l.output, l.trust = addReportFlags(cmd), addTrustFlags(cmd).orUnchecked(cmd)
	flags := cmd.Flags()
	flags.StringArrayVar(&l.packs, "pack", nil, "a built-in `PACK`, a folder or a .rego file; can be repeated (default: lint.packs, or cicd-starter)")
	textFlag(cmd, &l.failOn, "fail-on", "exit 1 on a finding of this `SEVERITY` or above: info, warning or error (default: error)")
	flags.BoolVar(&l.bar.NoGaps, "fail-on-gaps", false, "exit 1 if a check lacks its data")
	flags.Float64Var(&l.bar.MinClosure, "min-closure", 0, "exit 1 if a closure score is below `SCORE`, from 0 to 1")
	flags.StringVar(&l.explain, "explain", "", "explain `WHAT`: closure.score, or PACK:RULE; a TARGET is optional")
	addOutputFlag(cmd, &l.sarif, new(sarifKind()), "sarif", "", "write the findings as SARIF 2.1.0 to `FILE`")
	addOutputFlag(cmd, &l.closure, new(reportKind()), "closure", "", "write the closure-v1 report of one TARGET to `FILE`")
	return cmd
}

func (l *linting) run(cmd *cobra.Command, args []string) error {
	if err := needTargets(cmd, args); err != nil && l.explain == "" {
		return err
	} else if !(l.bar.MinClosure >= 0 && l.bar.MinClosure <= 1) {
		return errors.New("--min-closure takes a score from 0 to 1, such as 0.5")
	} else if l.output.asJSON && (l.sarif == "-" || l.closure == "-") {
		return errors.New("two documents cannot both go to stdout; drop --json, or name a file")
	}
	cfg, store, err := l.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	sources, err := lint.Sources(cfg, l.packs)
	if err != nil {
		return err
	}
	if l.linter, err = lint.Load(cmd.Context(), sources, cfg.Lint); err != nil {
		return err
	}
	summarize, err := l.summarizer()
	if err != nil {
		return err
	}
	r := &lint.Report{SchemaVersion: 1, FailOn: cmp.Or(l.failOn, cfg.Lint.FailOn, lint.Error), Results: []*lint.Result{}}
	r.Problems, err = l.eachTask(store, l.trust, args, func(t *evidence.Task) error {
		result, err := l.linter.Lint(cmd.Context(), t)
		if err == nil {
			r.Results = append(r.Results, result)
		}
		return err
	})
	if err != nil {
		return err
	}
	verdict := problemsError(r.Problems)
	if short := r.Shortfall(l.bar); short != nil {
		verdict = errors.Join(verdict, found(short))
	}
	r.OK = verdict == nil
	if err := errors.Join(l.writeFiles(r), l.emit(l.output, r, func() error {
		if l.sarif == "-" || l.closure == "-" {
			return nil
		}
		return summarize(r.Results)
	})); err != nil {
		return err
	}
	return verdict
}

func (l *linting) summarizer() (func([]*lint.Result) error, error) {
	if l.explain == "" {
		return l.printChecks, nil
	} else if strings.EqualFold(l.explain, "closure.score") {
		return l.explainClosure, nil
	}
	rule, err := l.linter.Rule(l.explain)
	return func(results []*lint.Result) error { l.explainRule(rule, results); return nil }, err
}

func sarifKind() outfile.Kind {
	return outfile.TextKind("a SARIF log", `^\{\s*"\$schema": "[^"]*sarif`)
}

func (l *linting) writeFiles(r *lint.Report) error {
	if l.sarif != "" {
		var unread []string
		for _, p := range r.Problems {
			unread = append(unread, p.Err.Error())
		}
		log := l.linter.SARIF(version(), r.Results, unread)
		if err := l.writeFile(l.sarif, sarifKind(), func(w io.Writer) error { return writeJSON(w, log) }); err != nil {
			return err
		}
	}
	switch {
	case l.closure == "" || len(r.Problems) > 0:
		return nil
	case len(r.Results) != 1:
		return errors.New("--closure takes one TARGET; --report holds the closure of each")
	}
	return l.writeReport(l.closure, r.Results[0].Closure)
}

func (l *linting) printChecks(results []*lint.Result) error {
	for i, r := range results {
		if i > 0 {
			l.printf("\n")
		}
		l.printf("%s\n", r.Target)
		t := newTable(l.stdout)
		for _, f := range r.Findings {
			t.row("  "+f.Severity, f.Rule, f.Message)
		}
		for _, status := range []string{"gap", "off", "pass"} {
			for _, c := range r.Checks {
				if c.Status == status {
					t.row("  "+status, c.Rule, cmp.Or(c.Detail, "-"))
				}
			}
		}
		if err := t.flush(); err != nil {
			return err
		}
		c := r.Closure
		l.printf("%s and %s. Required signals: %d of %d captured. Closure: %.2f (%s).\n", count(len(r.Findings), "finding"), count(len(r.Gaps), "gap"),
			len(c.Completeness.Captured), len(c.Completeness.Required), c.Closure.Score, c.Closure.Confidence)
		l.printNotes(r.Notes)
	}
	return nil
}

func (l *linting) explainClosure(results []*lint.Result) error {
	l.printf("closure.score adds the weights of the signals that the bundle itself holds (weighted_ratio_v1).\n"+
		"A signal that is only a hash adds nothing. Confidence is medium from 0.%d, and high from 0.%d.\n\n", evidence.MediumConfidence, evidence.HighConfidence)
	if len(results) == 0 {
		t := newTable(l.stdout, "SIGNAL", "WEIGHT", "MEANING", "TO CAPTURE IT")
		for _, s := range signals.Registry() {
			t.row(s.Name, fmt.Sprintf("0.%02d", s.Weight), s.Meaning, s.Fix)
		}
		return t.flush()
	}
	for _, r := range results {
		c := r.Closure
		t := newTable(l.stdout, "SIGNAL", "WEIGHT", "STATUS", "TO CAPTURE IT")
		for _, s := range signals.Registry() {
			status, fix := c.Completeness.BySignal[s.Name].Status, s.Fix
			if status == "captured" && c.Closure.Holds(s.Name) {
				fix = "-"
			} else if status == "captured" {
				status, fix = "in the journal", "a bundle holds only hashes of it"
			}
			t.row(s.Name, fmt.Sprintf("0.%02d", s.Weight), status, fix)
		}
		if err := t.flush(); err != nil {
			return err
		}
		l.printf("%s scores %.2f (%s).\n", r.Target, c.Closure.Score, c.Closure.Confidence)
		l.printNotes(r.Notes)
	}
	return nil
}

func (l *linting) explainRule(rule lint.Rule, results []*lint.Result) {
	l.printf("%s\n  %s\n", rule.ID, cmp.Or(rule.Description, "Its pack does not describe it."))
	if len(rule.Pack.RequiresSignals) > 0 {
		l.printf("  Its pack requires the signals %s.\n", strings.Join(rule.Pack.RequiresSignals, ", "))
	}
	for _, m := range rule.Mappings {
		l.printf("  See %s %s. That is a pointer, and no claim of compliance.\n", m.Framework, m.Ref)
	}
	for _, r := range results {
		l.printf("\n%s\n", r.Target)
		said := false
		for _, f := range r.Findings {
			if f.Rule == rule.ID {
				l.printf("  %s: %s\n", string(f.Severity), f.Message)
				said = true
			}
		}
		for _, c := range r.Checks {
			if c.Rule == rule.ID && (!said || c.Status == "gap") {
				l.printf("  %s\n", strings.TrimSuffix(c.Status+": "+c.Detail, ": "))
				said = true
			}
		}
		if !said {
			l.printf("  no finding\n")
		}
		for _, name := range rule.Pack.RequiresSignals {
			if s := r.Closure.Completeness.BySignal[name]; s.Status != "captured" {
				l.printf("  missing signal %s: %s; %s\n", name, s.Status, s.Reason)
			}
		}
		l.printNotes(r.Notes)
	}
}
