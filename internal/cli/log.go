package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) logCommand() *cobra.Command {
	var asJSON, follow bool
	cmd := &cobra.Command{
		Use: "log RUN", Short: "Print a run's records",
		Long:    "Print a run's records. With --task and no RUN, it prints those of the task's newest run.",
		Example: "  gatekeeper log nightly-42 --verdict deny\n  gatekeeper log nightly-42 --tool 'write_*' --last 20 --follow",
	}
	q := addQueryFlags(cmd, "records")
	cmd.Args = func(cmd *cobra.Command, args []string) error {
		if q.Task != "" && len(args) == 0 {
			return nil
		}
		return needArgs("RUN")(cmd, args)
	}
	a.inHistory(cmd, false, func(cmd *cobra.Command, h history, args []string) error {
		run, err := runToLog(cmd.Context(), h, q.Task, args)
		if err != nil {
			return err
		}
		log := search.NewLog(a.stdout, h, run, q, asJSON)
		if err := log.Print(cmd.Context()); err != nil && (!follow || !errors.Is(err, recorder.ErrNoRun)) {
			return err
		}
		if log.Hashed() {
			a.log.Info().Msgf("of some calls only a hash was kept; %s", timeline.KeepMore)
		}
		if !follow {
			log.PrintUnfinished()
			return nil
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return log.Follow(ctx)
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing records as they are written")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each record as a line of JSON")
	return cmd
}

// runToLog returns the run that is named, which need not exist yet, or else the task's newest.
func runToLog(ctx context.Context, h history, task string, args []string) (run string, err error) {
	if len(args) > 0 {
		if run, err = h.FindRun(ctx, args[0]); errors.Is(err, recorder.ErrNoRun) {
			run, err = args[0], nil
		}
		if err != nil || task == "" {
			return run, err
		}
	}
	page, err := h.Runs(ctx, search.Query{Task: task, Run: run, Last: 1})
	if err != nil {
		return "", err
	} else if len(page.Runs) == 0 {
		return "", errors.Join(fmt.Errorf("%w of the task %q", recorder.ErrNoRun, task), page.Err())
	}
	return page.Runs[0].ID, nil
}
