package cli

import (
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// addCondition adds a flag that sets the condition of its name.
func addCondition(cmd *cobra.Command, q *search.Query, name, usage string) {
	cmd.Flags().Var(setter{"string", func(text string) error { return q.Set(name, text, time.Now()) }}, name, usage)
}

// addQueryFlags adds the flags of a query on things, which are "runs", "calls" or "records".
func addQueryFlags(cmd *cobra.Command, things string) *search.Query {
	q, only := &search.Query{}, "only "+things
	withCall := only + " with a call"
	if things == "calls" {
		withCall = only
	}
	addCondition(cmd, q, "since", only+" from `TIME` on: 2h or 7d ago, 2026-02-14, or 2026-02-14T10:30:00Z")
	addCondition(cmd, q, "until", only+" before `TIME`; a date alone includes that day")
	addCondition(cmd, q, "last", "only the most recent `N` "+things+" that match")
	addCondition(cmd, q, "verdict", withCall+" of this `VERDICT`: allow, confirmed, deny, pending or abandoned")
	addCondition(cmd, q, "task", only+" of the task with this `NAME` or UUID")
	addCondition(cmd, q, "tool", withCall+" of a tool that matches `GLOB`")
	addCondition(cmd, q, "rule", only+" with a finding of `RULE`, PACK:RULE or a glob")
	return q
}

// addSearchFlags adds the flags that runs and calls have beside those of any query.
func addSearchFlags(cmd *cobra.Command, q *search.Query, things string) {
	addCondition(cmd, q, "grep", "only "+things+" that mention `TEXT`, in any letter case")
	addCondition(cmd, q, "caller", "only "+things+" of the caller with this `NAME`")
	cmd.Flags().Var(setter{"string", func(dir string) error {
		q.Project = project.Meant(dir)
		return nil
	}}, "project", "only "+things+" in the project at or below `DIR`, or whose folder has that name")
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
