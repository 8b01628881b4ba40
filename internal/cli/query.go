package cli

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// addQueryFlags adds the flags of a query on things, which are "runs" or "records".
func addQueryFlags(cmd *cobra.Command, things string) *search.Query {
	q := &search.Query{}
	add := func(name, usage string, set func(string) error) { cmd.Flags().Var(setter{"string", set}, name, usage) }
	add("since", "only "+things+" from `TIME` on: 2h or 7d ago, 2026-02-14, or 2026-02-14T10:30:00Z", func(text string) (err error) {
		q.Since, _, err = search.ParseTime(text, time.Now())
		return err
	})
	add("until", "only "+things+" before `TIME`; a date alone includes that day", func(text string) (err error) {
		_, q.Until, err = search.ParseTime(text, time.Now())
		return err
	})
	add("last", "only the most recent `N` "+things+" that match", func(text string) (err error) {
		if q.Last, err = strconv.Atoi(text); err != nil || q.Last < 1 {
			return errors.New("it must be a whole number from 1")
		}
		return nil
	})
	add("verdict", "only "+things+" with a call of this `VERDICT`: allow, confirmed, deny, pending or abandoned", q.SetVerdict)
	cmd.Flags().StringVar(&q.Task, "task", "", "only "+things+" of the task with this `NAME` or UUID")
	cmd.Flags().StringVar(&q.Tool, "tool", "", "only "+things+" with a call of a tool that matches `GLOB`")
	cmd.Flags().StringVar(&q.Rule, "rule", "", "only "+things+" with a finding of `RULE`, PACK:RULE or a glob")
	return q
}

// pickTargets returns args, or without any the stored runs that match, oldest first.
func pickTargets(store *recorder.Store, q *search.Query, args []string) ([]string, error) {
	if len(args) > 0 && !q.Empty() {
		return nil, errors.New("give TARGETs, or flags that pick stored runs, but not both")
	} else if len(args) > 0 {
		return args, nil
	} else if q.Empty() {
		return store.Runs()
	}
	runs, err := q.Runs(store)
	for _, r := range slices.Backward(runs) {
		args = append(args, r.ID)
	}
	if errors.As(err, new(*recorder.DamageError)) {
		err = found(err)
	}
	return args, err
}
