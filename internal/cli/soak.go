package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence/archive"
	"github.com/gatekeeper/gatekeeper/internal/evidence/lint"
	"github.com/gatekeeper/gatekeeper/internal/host/charter"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
	"github.com/gatekeeper/gatekeeper/rego"
)

const (
	maxIterations = 100_000
	maxSeed       = 1<<53 - maxIterations // so that every reader of JSON gets each run's exactly
)

var errTimeBudget = errors.New("the soak's time budget is used up")

// A soaker is one use of `evidence soak`.
type soaker struct {
	*app
	policy *policyFlags
	task   *taskFlags
	trust  *trustFlags

	packs, targets          []string
	threshold               config.Severity
	budget, delay           config.Duration
	faults                  charter.Faults
	reportPath, detailsPath string
	verbose, asJSON         bool

	sources []rego.Source
	linter  *lint.Linter
	report  *soak.Report
	details soak.Details
	notes   []string
}

func (a *app) soakCommand() *cobra.Command {
	k := &soaker{
		app: a, report: soak.NewReport(), details: soak.Details{SchemaVersion: "soak-details-v1"},
		budget: config.Duration(24 * time.Hour), delay: config.Duration(2 * time.Second),
	}
	cmd := &cobra.Command{
		Use:   "soak [flags] (-- AGENT... | --target TARGET...)",
		Short: "Run an agent many times, and measure how reliably it keeps to the policy",
		Long: "Run an agent's command as `exec` does, many times, each in a fresh copy of the workspace and with\n" +
			"its own GATEKEEPER_SEED. A run fails on a violation, or on a finding at or above --fail-on.\n\n" +
			"It exits 0 if all runs passed, 1 if one failed, and 2 if only infrastructure errors kept some from passing.",
		Example:               `  gatekeeper evidence soak --iterations 20 --test "make test" --report soak.json -- ./agent.sh`,
		DisableFlagsInUseLine: true, RunE: k.run,
	}
	k.policy, k.task, k.trust = addPolicyFlags(cmd), addTaskFlags(cmd), addTrustFlags(cmd).orUnchecked(cmd)
	f := cmd.Flags()
	f.Lookup("pack").Usage = "a `PACK` that judges each run, as in lint; its rules on calls join the policy (default: lint.packs, or cicd-starter)"
	f.Lookup("run").Usage = "name the runs `PREFIX`-1, PREFIX-2 and so on"
	f.Lookup("workspace").Usage = "the `DIR` that each run gets a copy of (default: the config's, or the working directory)"
	f.Lookup("rollback").Usage = "`WHEN` on-violation, a run ends at its first (default: the config's, or off)"
	f.IntVar(&k.report.Iterations, "iterations", 10, "make `N` runs; with --target, read at most so many")
	f.Uint64Var(&k.report.Seed, "seed", 1, "the first run's `SEED`; each later run gets one more")
	f.StringArrayVar(&k.targets, "target", nil, "judge a recorded `TARGET` instead: a run, a bundle, an archive or a folder of them")
	textFlag(cmd, &k.threshold, "fail-on", "the lowest `SEVERITY` that fails a run: info, warning or error (default: lint.fail_on, or error)")
	f.BoolVar(&k.report.DecisionPolicy.StopOnFirst, "stop-on-first-failure", false, "stop after a run that fails")
	f.IntVar(&k.report.DecisionPolicy.MaxFailures, "max-failures", 0, "stop after `N` runs have failed")
	textFlag(cmd, &k.budget, "time-budget", "the `TIME` for all runs together (default 24h)")
	f.Var(setter{"string", k.faults.Add}, "fault", "make a share of MCP calls go wrong, as `KIND=SHARE`: slow, fail or die; can be repeated")
	textFlag(cmd, &k.delay, "fault-delay", "the `TIME` by which a slow call is late (default 2s)")
	f.StringVar(&k.report.Suite, "suite", "", "a `NAME` for the report, such as nightly")
	addOutputFlag(cmd, &k.reportPath, new(reportKind()), "report", "", "write a soak-report-v1 to `FILE`")
	addOutputFlag(cmd, &k.detailsPath, new(reportKind()), "details", "", "write pass^k, drift, and each run's id, seed and findings to `FILE`")
	f.BoolVar(&k.verbose, "verbose", false, "show what the agent and the tests print")
	return jsonFlag(cmd, &k.asJSON)
}

// check refuses what would otherwise fail only after hours.
func (k *soaker) check(cmd *cobra.Command, args []string) (err error) {
	switch n := k.report.Iterations; {
	case n < 1 || n > maxIterations:
		return fmt.Errorf("--iterations must be from 1 to %d", maxIterations)
	case k.report.Seed > maxSeed:
		return fmt.Errorf("--seed must be at most %d", uint64(maxSeed))
	case cmd.Flags().Changed("max-failures") && k.report.DecisionPolicy.MaxFailures < 1:
		return errors.New("--max-failures must be at least 1")
	case time.Duration(k.budget) < time.Second:
		return errors.New("--time-budget must be at least 1s")
	}
	if len(k.targets) == 0 {
		return agentCommand(cmd, args)
	} else if cmd.ArgsLenAtDash() >= 0 {
		return errors.New("give the agent's command or --target, not both")
	}
	k.targets = append(k.targets, args...) // from a shell's wildcard
	const forRunning = " mode allow deny max-calls max-cost shadow run spec workspace test timeout rollback task model split attempt meta fault fault-delay "
	cmd.Flags().Visit(func(f *pflag.Flag) {
		if strings.Contains(forRunning, " "+f.Name+" ") {
			err = fmt.Errorf("--%s has no effect on runs that are already recorded; drop it, or give the agent's command in place of --target", f.Name)
		}
	})
	return err
}

func (k *soaker) run(cmd *cobra.Command, args []string) error {
	if err := k.check(cmd, args); err != nil {
		return err
	}
	for _, pack := range k.policy.rules.Packs {
		k.packs = append(k.packs, pack.Use)
	}
	k.policy.rules.Packs = nil // they add to the policy's, and do not replace them
	signals, _, stop := untilSignal(cmd.Context())
	defer stop()
	ctx, cancel := context.WithTimeoutCause(signals, time.Duration(k.budget), errTimeBudget)
	defer cancel()
	var err error
	if len(k.targets) > 0 {
		err = k.soakRecorded(ctx, cmd.Flags().Changed("iterations"))
	} else {
		err = k.soakLive(ctx, args)
	}
	results := k.report.Results
	if results.Runs == 0 {
		return err
	}
	sig, interrupted := errors.AsType[signalled](context.Cause(signals))
	switch err = errors.Join(err, k.publish()); {
	case err != nil || results.PassAll:
		return err
	case interrupted:
		return &exitError{code: exitSignal + int(sig)}
	case results.Failures > 0:
		return found(nil)
	}
	return &exitError{code: 2}
}

// load loads the packs as lint does, and fills in what the report says of them.
func (k *soaker) load(ctx context.Context, cfg *config.File, settings config.Lint) (err error) {
	if k.sources, err = lint.Sources(cfg, k.packs); err != nil {
		return err
	}
	if k.linter, err = lint.Load(ctx, k.sources, settings); err != nil {
		return err
	}
	for _, p := range k.linter.Packs() {
		k.notePack(soak.Pack{Name: p.Name, Version: p.Version, Kind: p.Kind, Digest: p.Digest})
	}
	k.threshold = cmp.Or(k.threshold, settings.FailOn, lint.Error)
	return nil
}

func (k *soaker) notePack(p soak.Pack) {
	if !slices.Contains(k.report.Packs, p) {
		k.report.Packs = append(k.report.Packs, p)
	}
}

func (k *soaker) note(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); !slices.Contains(k.notes, text) {
		k.notes = append(k.notes, text)
	}
}

// add counts a run and shows it. It reports whether the soak goes on.
func (k *soaker) add(run soak.Run, began time.Time, total int) bool {
	run.Index, run.DurationMS = k.report.Results.Runs+1, time.Since(began).Milliseconds()
	k.report.Add(run.Verdict)
	k.details.Runs = append(k.details.Runs, run)
	k.progress(run, total)
	switch {
	case run.ErrorKind == kindInterrupted || run.ErrorKind == kindBudget:
		k.details.Stopped = run.ErrorKind
	case run.Index != total && k.report.DecisionPolicy.Stops(k.report.Results.Failures):
		k.details.Stopped = "decision_policy"
	}
	return k.details.Stopped == ""
}

// infraError returns a run that could not be judged.
func infraError(ctx context.Context, kind string, err error) (run soak.Run) {
	if cause := context.Cause(ctx); errors.Is(cause, errTimeBudget) {
		kind, err = kindBudget, cause
	} else if cause != nil {
		kind, err = kindInterrupted, cause
	}
	run.Status, run.ErrorKind, run.ErrorMessage = soak.InfraError, kind, err.Error()
	return run
}

// publish writes the files, and the summary.
func (k *soaker) publish() error {
	r := k.report
	r.GeneratedAt, r.DecisionPolicy.Threshold = time.Now().UTC().Truncate(time.Second), string(k.threshold)
	r.TimeBudgetSecs = int64((time.Duration(k.budget) + time.Second - 1) / time.Second)
	const shortestRecord = 128 // bytes; the number of records has no limit but the journal's size
	r.Limits = soak.Limits{
		Bundle: witness.MaxSize, Decode: archive.MaxDecoded, Manifest: archive.MaxDocument, Events: archive.MaxJournal,
		Count: archive.MaxJournal / shortestRecord, Line: 7 * recorder.MaxText, Path: archive.MaxPath, JSONDepth: 10_000,
	}
	if len(r.Packs) == 0 {
		r.Packs = []soak.Pack{{Name: "gatekeeper", Version: "1"}} // the rules that are in no pack
	}
	k.details.PassK, k.details.Drift = r.Results.PassK(), soak.DriftOf(k.details.Runs)
	err := errors.Join(k.writeReport(k.reportPath, r), k.writeReport(k.detailsPath, k.details))
	switch {
	case k.reportPath == "-" || k.detailsPath == "-":
		k.summarize(k.stderr)
	case k.asJSON:
		k.summarize(k.stderr)
		err = errors.Join(err, writeJSON(k.stdout, r))
	default:
		k.summarize(k.stdout)
	}
	return err
}
