package cli

import (
	"cmp"
	"errors"
	"io"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/outfile"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/lint"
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
	summarize, err := l.linter.Printer(l.stdout, l.explain)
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
