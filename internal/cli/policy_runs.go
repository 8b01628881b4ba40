package cli

import (
	"context"
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/rehearse"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) policySimulateCommand() *cobra.Command {
	var asJSON, gate bool
	var report string
	cmd := jsonFlag(&cobra.Command{
		Use: "simulate [POLICY] [RUN...]", Short: "List the recorded calls that a policy would decide differently",
		Long: "List the recorded calls that a policy would decide differently, in the runs named or in all.\n" +
			"A new pack needs the arguments, which are recorded under record.content: heads or full.",
	}, &asJSON)
	cmd.Flags().BoolVar(&gate, "gate", false, "exit with 1 unless every call is known to be decided as before")
	addReportFlag(cmd, &report)
	return a.rehearsing(cmd, func(ctx context.Context, store *recorder.Store, stage *rehearse.Stage, args []string) error {
		if run := cmd.Flag("run").Value.String(); run != "" {
			args = append(args, run)
		}
		runs, err := search.Named(store, args)
		if err != nil {
			return err
		}
		sim, err := stage.Simulate(ctx, store, runs)
		if err != nil {
			return err
		}
		if asJSON {
			err = writeJSON(a.stdout, sim)
		} else {
			err = a.printSimulation(sim)
		}
		if err = errors.Join(err, a.writeReport(report, sim)); err == nil && gate && sim.Same < sim.Calls {
			return found(nil)
		}
		return err
	})
}

func (a *app) printSimulation(sim *rehearse.Simulation) error {
	if len(sim.Changes) > 0 {
		t := plain.NewTable(a.stdout, "RUN", "RECORD", "TOOL", "WAS", "WOULD BE", "RULES")
		for _, c := range sim.Changes {
			t.Row(c.Run, c.Seq, c.Tool, c.Before, c.After, strings.Join(c.Rules, ", "))
		}
		if err := t.Flush(); err != nil {
			return err
		}
	}
	if more := sim.Changed - len(sim.Changes); more > 0 {
		a.printf("… and %d more\n", more)
	}
	a.printf("%s in %s: %d the same, %d different, %d not judged.\n", plain.Count(sim.Calls, "call"), plain.Count(sim.Runs, "run"), sim.Same, sim.Changed, sim.Unjudged)
	if sim.Unjudged > 0 {
		a.printf("Those depend on arguments that were not recorded whole (see record.content), on a tool that was never listed, or on a limit that was left out.\n")
	}
	if len(sim.LeftOut) > 0 {
		a.printf("Left out, so the policy may deny more: %s.\n", strings.Join(sim.LeftOut, ", "))
	}
	return nil
}

func (a *app) policyLearnCommand() *cobra.Command {
	var asJSON bool
	var out string
	cmd := jsonFlag(&cobra.Command{
		Use: "learn [RUN...]", Short: "Write a policy that allows only the tools that recorded runs used",
		RunE: a.withStore(func(_ *cobra.Command, store *recorder.Store, args []string) error {
			runs, err := search.Named(store, args)
			if err != nil {
				return err
			}
			lesson, err := rehearse.Learn(store, runs)
			if err != nil {
				return err
			}
			if asJSON {
				return writeJSON(a.stdout, lesson)
			}
			return a.createFile(out, lesson.YAML())
		}),
	}, &asJSON)
	cmd.Flags().StringVarP(&out, "out", "o", "-", "write the config to a new `FILE`")
	return cmd
}
