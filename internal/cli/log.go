package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"
	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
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
		if q.task != "" && len(args) == 0 {
			return nil
		}
		return needArgs("RUN")(cmd, args)
	}
	cmd.RunE = a.withStore(func(cmd *cobra.Command, store *recorder.Store, args []string) error {
		run, err := runToLog(store, q.task, args)
		if err != nil {
			return err
		}
		p := &logPrinter{out: bufio.NewWriter(a.stdout), asJSON: asJSON, query: q, matches: q.matcher(), flying: map[string]*recorder.Record{}}
		defer p.out.Flush()
		if err := p.print(store.Records(run, 0), q.last, false); err != nil && (!follow || !errors.Is(err, recorder.ErrNoRun)) {
			return err
		} else if !follow {
			p.printUnfinished()
			return nil
		}
		ctx, stop := interruptible(cmd)
		defer stop()
		return p.print(store.Follow(ctx, run, p.next), 0, true)
	})
	cmd.Flags().BoolVarP(&follow, "follow", "f", false, "go on printing records as they are written")
	cmd.Flags().BoolVar(&asJSON, "json", false, "print each record as a line of JSON")
	return cmd
}

func runToLog(store *recorder.Store, task string, args []string) (run string, err error) {
	if len(args) > 0 {
		if run, err = findRun(store, args[0]); err != nil || task == "" {
			return run, err
		}
	}
	runs, err := (&query{task: task}).runs(store)
	if i := slices.IndexFunc(runs, func(r runSummary) bool { return run == "" || r.ID == run }); i >= 0 {
		return runs[i].ID, nil
	}
	return "", errors.Join(fmt.Errorf("%w of the task %q", recorder.ErrNoRun, task), err)
}

// A logPrinter prints the records of one run that match a query.
type logPrinter struct {
	out     *bufio.Writer
	asJSON  bool
	query   *query
	matches func(*recorder.Record) bool
	teller  timeline.Teller
	next    recorder.Cursor
	flying  map[string]*recorder.Record // calls that were told, and have no result
}

// print prints all that match, or only the last few.
func (p *logPrinter) print(records iter.Seq2[*recorder.Record, error], last int, live bool) error {
	var kept []string
	defer func() {
		for _, line := range kept {
			fmt.Fprintln(p.out, line)
		}
		_ = p.out.Flush() // the next write reports it
	}()
	for r, err := range records {
		if err != nil {
			return err
		}
		p.next = r.Next
		switch line, err := p.line(r); {
		case err != nil:
			return err
		case line == "":
		case last > 0:
			kept = append(kept[max(len(kept)+1-last, 0):], line)
		default:
			fmt.Fprintln(p.out, line)
		}
		if live {
			if err := p.out.Flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// line returns "" for a record that is not to be shown.
func (p *logPrinter) line(r *recorder.Record) (string, error) {
	e := p.teller.Tell(r)
	if r.Result != nil {
		delete(p.flying, r.Result.Call)
	}
	switch {
	case !p.matches(r) || !p.query.covers(r.Time), !p.asJSON && e.Label == "":
		return "", nil
	case p.asJSON:
		line, err := json.Marshal(r)
		return plain.JSON(string(line)), err
	case r.Call != nil && r.Call.Verdict.Runs():
		p.flying[r.ID] = r
	}
	return fmt.Sprintf("%5d  %s  %-10s %s", r.Seq, r.Time.Local().Format(time.TimeOnly), plain.Line(e.Label), plain.Line(e.Text)), nil
}

func (p *logPrinter) printUnfinished() {
	for _, r := range slices.SortedFunc(maps.Values(p.flying), func(a, b *recorder.Record) int { return cmp.Compare(a.Seq, b.Seq) }) {
		fmt.Fprintf(p.out, "record %d, %s: outcome unknown, as no result is recorded\n", r.Seq, plain.Line(r.Call.Name()))
	}
}
