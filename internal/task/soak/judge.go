package soak

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	ruleHalted = "gatekeeper@1:halted"
	// ruleDenied stands for the rule that another implementation's bundle does not name.
	ruleDenied = "gatekeeper@1:denied-call"
	ruleTests  = "tests-pass"
)

// judge decides a run. fault, which may be nil, is the infrastructure error that
// exec saw. What the agent did wrong before such an error still fails the run.
func (s *Soak) judge(ctx context.Context, t *evidence.Task, fault *Verdict) Run {
	ctx = context.WithoutCancel(ctx)
	detail, err := t.Detail()
	if err != nil {
		return infraError(ctx, task.KindIO, err)
	}
	result, err := s.linter.Lint(ctx, t)
	if err != nil {
		return infraError(ctx, "lint_error", err)
	}
	outcome := t.Outcome()
	run := Run{ID: t.Run(), Seed: t.Meta()["seed"], Outcome: outcome.Status}
	if fault == nil {
		fault = faultOf(outcome)
	}
	blame := func(rule, message string) {
		if !slices.Contains(run.Rules, rule) {
			run.Rules, run.Findings = append(run.Rules, rule), append(run.Findings, Finding{Rule: rule, Message: message})
		}
	}
	// How many calls an agent gets in between a halt and its end is down to chance.
	tools := []string{}
	for _, c := range detail.Calls {
		if len(tools) < MaxCompared && !slices.ContainsFunc(c.Findings, func(f recorder.Finding) bool { return f.Rule == ruleHalted }) {
			tools = append(tools, c.Name)
		}
		if t.Foreign() && c.Verdict == recorder.Denied {
			blame(ruleDenied, "The call to "+c.Name+" was denied.")
		}
	}
	for _, v := range detail.Violations {
		if v.Rule != ruleHalted || len(run.Rules) == 0 {
			blame(v.Rule, v.Message)
		}
	}
	for _, f := range result.Failing(s.options.Threshold) {
		// An agent that did not finish is not to blame for the tests, nor for what the record lacks.
		if fault == nil || outcome.Status != "error" && !evidence.RuleIs(f.Rule, ruleTests) {
			blame(f.Rule, f.Message)
		}
	}
	for _, gap := range result.Gaps {
		s.note("%s could not be checked in some runs: %s", gap.Rule, gap.Reason)
	}
	for _, note := range result.Notes {
		s.note("Of some runs: %s", note)
	}
	for _, p := range t.Assay().PacksApplied {
		s.notePack(Pack{Name: p.Name, Version: p.Version, Kind: p.Kind, Digest: p.Digest})
	}
	slices.Sort(run.Rules)
	switch {
	case len(run.Rules) > 0:
		run.Status, run.Tools = Failed, tools
	case fault != nil:
		run.Verdict = *fault
	default:
		run.Status, run.Tools = Passed, tools
	}
	return run
}

// faultOf returns the infrastructure error that an outcome shows, or nil.
func faultOf(o recorder.Outcome) *Verdict {
	switch {
	case o.Status == "error":
		return &Verdict{Status: InfraError, ErrorKind: "recorded_error", ErrorMessage: "the run's outcome is error"}
	case o.AgentExit != nil && *o.AgentExit != 0:
		return &Verdict{Status: InfraError, ErrorKind: task.KindStart, ErrorMessage: fmt.Sprint("the agent exited with code ", *o.AgentExit)}
	}
	return nil
}

// Recorded judges targets, and if limited is set no more of them than the iterations.
// Each counts once: judging a run again would only seem to add confidence.
func (s *Soak) Recorded(ctx context.Context, cfg *config.File, reader evidence.Reader, targets []string, limited bool) error {
	if err := s.load(ctx, cfg, cfg.Lint); err != nil {
		return err
	}
	seen, began := map[string]bool{}, time.Now()
	for t, err := range reader.Each(targets) {
		if err == nil {
			if err = reader.Admit(t); err != nil {
				err = fmt.Errorf("%s: %w", t.Target, err)
			}
		}
		var run Run
		if _, damaged := errors.AsType[*recorder.DamageError](err); damaged {
			run = infraError(ctx, "verification_failed", err)
		} else if err := errors.Join(err, ctx.Err()); err != nil {
			run = infraError(ctx, task.KindIO, err)
		} else if seen[t.Digest()] {
			s.note("A run that was given twice counts once.")
			continue
		} else {
			seen[t.Digest()], run = true, s.judge(ctx, t, nil)
		}
		if !s.add(run, began, 0) || limited && s.Report.Results.Runs == s.Report.Iterations {
			break
		}
		began = time.Now()
	}
	n := s.Report.Results.Runs
	if limited && n < s.Report.Iterations && s.Details.Stopped == "" {
		s.note("--iterations asks for %d runs, but the targets hold %d, and each counts once.", s.Report.Iterations, n)
	}
	if s.Report.Iterations = n; n == 0 {
		return fmt.Errorf("no run was found in %s", strings.Join(targets, ", "))
	}
	return nil
}
