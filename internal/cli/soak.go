package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/task"
	"github.com/gatekeeper/gatekeeper/internal/task/soak"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	maxIterations = 100_000
	maxSeed       = 1<<53 - maxIterations // so that every reader of JSON gets each run's exactly
)

// A soaker is one use of `evidence soak`.
type soaker struct {
	*app
	policy  *policyFlags
	task    *task.Options
	trust   *trustFlags
	options soak.Options

	targets                 []string
	reportPath, detailsPath string
	asJSON                  bool
}

func (a *app) soakCommand() *cobra.Command {
	k := &soaker{app: a, options: soak.Options{Budget: config.Duration(24 * time.Hour), Delay: config.Duration(2 * time.Second)}}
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
	f.IntVar(&k.options.Iterations, "iterations", 10, "make `N` runs; with --target, read at most so many")
	f.Uint64Var(&k.options.Seed, "seed", 1, "the first run's `SEED`; each later run gets one more")
	f.StringArrayVar(&k.targets, "target", nil, "judge a recorded `TARGET` instead: a run, a bundle, an archive or a folder of them")
	textFlag(cmd, &k.options.Threshold, "fail-on", "the lowest `SEVERITY` that fails a run: info, warning or error (default: lint.fail_on, or error)")
	f.BoolVar(&k.options.Stop.StopOnFirst, "stop-on-first-failure", false, "stop after a run that fails")
	f.IntVar(&k.options.Stop.MaxFailures, "max-failures", 0, "stop after `N` runs have failed")
	textFlag(cmd, &k.options.Budget, "time-budget", "the `TIME` for all runs together (default 24h)")
	f.Var(setter{"string", k.options.Faults.Add}, "fault", "make a share of MCP calls go wrong, as `KIND=SHARE`: slow, fail or die; can be repeated")
	textFlag(cmd, &k.options.Delay, "fault-delay", "the `TIME` by which a slow call is late (default 2s)")
	f.StringVar(&k.options.Suite, "suite", "", "a `NAME` for the report, such as nightly")
	addOutputFlag(cmd, &k.reportPath, new(reportKind()), "report", "", "write a soak-report-v1 to `FILE`")
	addOutputFlag(cmd, &k.detailsPath, new(reportKind()), "details", "", "write pass^k, drift, and each run's id, seed and findings to `FILE`")
	f.BoolVar(&k.options.Verbose, "verbose", false, "show what the agent and the tests print")
	return jsonFlag(cmd, &k.asJSON)
}

// check refuses what would otherwise fail only after hours.
func (k *soaker) check(cmd *cobra.Command, args []string) (err error) {
	switch n := k.options.Iterations; {
	case n < 1 || n > maxIterations:
		return fmt.Errorf("--iterations must be from 1 to %d", maxIterations)
	case k.options.Seed > maxSeed:
		return fmt.Errorf("--seed must be at most %d", uint64(maxSeed))
	case cmd.Flags().Changed("max-failures") && k.options.Stop.MaxFailures < 1:
		return errors.New("--max-failures must be at least 1")
	case time.Duration(k.options.Budget) < time.Second:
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
		k.options.Packs = append(k.options.Packs, pack.Use)
	}
	k.policy.rules.Packs = nil // they add to the policy's, and do not replace them
	k.options.Progress, k.options.Log = k.stderr, k.log
	s := soak.New(k.options)
	signals, _, stop := task.UntilSignal(cmd.Context())
	defer stop()
	ctx, cancel := s.WithBudget(signals)
	defer cancel()
	var err error
	if len(k.targets) > 0 {
		err = k.recorded(ctx, s, cmd.Flags().Changed("iterations"))
	} else {
		err = k.live(ctx, s, args)
	}
	results := s.Report.Results
	if results.Runs == 0 {
		return err
	}
	code, interrupted := task.Interrupted(signals)
	switch err = errors.Join(err, k.publish(s)); {
	case err != nil || results.PassAll:
		return err
	case interrupted:
		return &exitError{code: code}
	case results.Failures > 0:
		return found(nil)
	}
	return &exitError{code: 2}
}

func (k *soaker) live(ctx context.Context, s *soak.Soak, command []string) (err error) {
	h, err := k.openHost(ctx, k.policy, recorder.OwnerExec)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, h.Close()) }()
	return s.Live(ctx, h, *k.task, command)
}

func (k *soaker) recorded(ctx context.Context, s *soak.Soak, limited bool) error {
	cfg, store, err := k.openStore()
	if err != nil {
		return err
	}
	defer store.Close()
	reader, err := k.reader(store, k.trust)
	if err != nil {
		return err
	}
	return s.Recorded(ctx, cfg, reader, k.targets, limited)
}

// publish writes the files, and the summary.
func (k *soaker) publish(s *soak.Soak) error {
	s.Finish()
	err := errors.Join(k.writeReport(k.reportPath, s.Report), k.writeReport(k.detailsPath, s.Details))
	switch {
	case k.reportPath == "-" || k.detailsPath == "-":
		s.Summarize(k.stderr)
	case k.asJSON:
		s.Summarize(k.stderr)
		err = errors.Join(err, writeJSON(k.stdout, s.Report))
	default:
		s.Summarize(k.stdout)
	}
	return err
}
