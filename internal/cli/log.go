package cli

import (
	"errors"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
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
	cmd.RunE = a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		run, err := runToLog(store, q.Task, args)
		if err != nil {
			return err
		}
		log := search.NewLog(a.stdout, store, run, q, asJSON)
		if err := log.Print(); err != nil && (!follow || !errors.Is(err, recorder.ErrNoRun)) {
			return err
		} else if !follow {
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

func runToLog(store *recorder.Store, task string, args []string) (run string, err error) {
	if len(args) > 0 {
		if run, err = evidence.FindRun(store, args[0]); err != nil || task == "" {
			return run, err
		}
	}
	return search.RunOfTask(store, task, run)
}
