package cli

import (
	"bufio"
	"fmt"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/plain"
	"github.com/gatekeeper/gatekeeper/internal/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func (a *app) logCommand() *cobra.Command {
	var asJSON, follow bool
	cmd := &cobra.Command{
		Use: "log RUN", Short: "Print a run's records", Args: needArgs("RUN"),
		RunE: a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
			run, err := findRun(store, args[0])
			if err != nil {
				return err
			}
			records := store.Records(run, 0)
			if follow {
				ctx, stop := interruptible(cmd)
				defer stop()
				records = store.Follow(ctx, run, 0)
			}
			out := bufio.NewWriter(a.stdout)
			defer out.Flush()
			var teller timeline.Teller
			for r, err := range records {
				if err != nil {
					return err
				}
				if asJSON {
					line, err := json.Marshal(r)
					if err != nil {
						return err
					}
					fmt.Fprintln(out, plain.JSON(string(line)))
				} else if e := teller.Tell(r); e.Label != "" {
					fmt.Fprintf(out, "%5d  %s  %-10s %s\n", r.Seq, r.Time.Local().Format(time.TimeOnly), plain.Line(e.Label), plain.Line(e.Text))
				}
				if follow {
					if err := out.Flush(); err != nil {
						return err
					}
				}
			}
			return nil
		}),
	}
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing records as they are written")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each record as a line of JSON")
	return cmd
}
