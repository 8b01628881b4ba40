package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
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
func (k *soaker) judge(ctx context.Context, t *evidence.Task, fault *soak.Verdict) soak.Run {
	ctx = context.WithoutCancel(ctx)
	detail, err := t.Detail()
	if err != nil {
		return infraError(ctx, kindIO, err)
	}
	result, err := k.linter.Lint(ctx, t)
	if err != nil {
		return infraError(ctx, "lint_error", err)
	}
	outcome := t.Outcome()
	run := soak.Run{ID: t.Run(), Seed: t.Meta()["seed"], Outcome: outcome.Status}
	if fault == nil {
		fault = faultOf(outcome)
	}
	blame := func(rule, message string) {
		if !slices.Contains(run.Rules, rule) {
			run.Rules, run.Findings = append(run.Rules, rule), append(run.Findings, soak.Finding{Rule: rule, Message: message})
		}
	}
	// How many calls an agent gets in between a halt and its end is down to chance.
	tools := []string{}
	for _, c := range detail.Calls {
		if len(tools) < soak.MaxCompared && !slices.ContainsFunc(c.Findings, func(f recorder.Finding) bool { return f.Rule == ruleHalted }) {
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
	for _, f := range result.Failing(k.threshold) {
		// An agent that did not finish is not to blame for the tests, nor for what the record lacks.
		if fault == nil || outcome.Status != "error" && !evidence.RuleIs(f.Rule, ruleTests) {
			blame(f.Rule, f.Message)
		}
	}
	for _, gap := range result.Gaps {
		k.note("%s could not be checked in some runs: %s", gap.Rule, gap.Reason)
	}
	for _, note := range result.Notes {
		k.note("Of some runs: %s", note)
	}
	for _, p := range t.Assay().PacksApplied {
		k.notePack(soak.Pack{Name: p.Name, Version: p.Version, Kind: p.Kind, Digest: p.Digest})
	}
	switch slices.Sort(run.Rules); {
	case len(run.Rules) > 0:
		run.Status, run.Tools = soak.Failed, tools
	case fault != nil:
		run.Verdict = *fault
	default:
		run.Status, run.Tools = soak.Passed, tools
	}
	return run
}

// faultOf returns the infrastructure error that an outcome shows, or nil.
func faultOf(o recorder.Outcome) *soak.Verdict {
	switch {
	case o.Status == "error":
		return &soak.Verdict{Status: soak.InfraError, ErrorKind: "recorded_error", ErrorMessage: "the run's outcome is error"}
	case o.AgentExit != nil && *o.AgentExit != 0:
		return &soak.Verdict{Status: soak.InfraError, ErrorKind: kindStart, ErrorMessage: fmt.Sprint("the agent exited with code ", *o.AgentExit)}
	}
	return nil
}

// soakRecorded judges the targets. Each counts once: judging a run again would only seem to add confidence.
func (k *soaker) soakRecorded(ctx context.Context, limited bool) error {
	cfg, store, err := k.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	reader, err := k.reader(store, k.trust)
	if err == nil {
		err = k.load(ctx, cfg, cfg.Lint)
	}
	if err != nil {
		return err
	}
	seen, began := map[string]bool{}, time.Now()
	for t, err := range reader.Each(k.targets) {
		if err == nil {
			if err = reader.Admit(t); err != nil {
				err = fmt.Errorf("%s: %w", t.Target, err)
			}
		}
		var run soak.Run
		if _, damaged := errors.AsType[*recorder.DamageError](err); damaged {
			run = infraError(ctx, "verification_failed", err)
		} else if err := errors.Join(err, ctx.Err()); err != nil {
			run = infraError(ctx, kindIO, err)
		} else if seen[t.Digest()] {
			k.note("A run that was given twice counts once.")
			continue
		} else {
			seen[t.Digest()], run = true, k.judge(ctx, t, nil)
		}
		if !k.add(run, began, 0) || limited && k.report.Results.Runs == k.report.Iterations {
			break
		}
		began = time.Now()
	}
	n := k.report.Results.Runs
	if limited && n < k.report.Iterations && k.details.Stopped == "" {
		k.note("--iterations asks for %d runs, but the targets hold %d, and each counts once.", k.report.Iterations, n)
	}
	if k.report.Iterations = n; n == 0 {
		return fmt.Errorf("no run was found in %s", strings.Join(k.targets, ", "))
	}
	return nil
}
