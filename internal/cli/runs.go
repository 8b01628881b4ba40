package cli

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/money"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A runSummary is one entry of `runs --json`.
type runSummary struct {
	ID         string    `json:"id"`
	Task       string    `json:"task"`
	Started    time.Time `json:"started"`
	Updated    time.Time `json:"updated"`
	Mode       string    `json:"mode"`
	Shadow     bool      `json:"shadow"`
	Allowed    uint64    `json:"allowed_calls"` // as a budget counts them
	Violations uint64    `json:"violations"`
	CostMicros uint64    `json:"cost_micros"`
	Parts      int       `json:"parts"`
	Sealed     bool      `json:"sealed"`
	Halted     bool      `json:"halted"`
	Outcome    string    `json:"outcome,omitempty"`
	Name       string    `json:"task_name,omitempty"`
}

func (r runSummary) status() string {
	status := "open"
	if r.Sealed {
		status = "sealed"
	}
	if r.Halted {
		status += ", halted"
	}
	if r.Shadow {
		status += ", shadow"
	}
	return status
}

func (a *app) runsCommand() *cobra.Command {
	var asJSON bool
	cmd := &cobra.Command{
		Use: "runs", Short: "List the runs, newest first", Args: needArgs(),
		Example: "  gatekeeper runs --since 7d --verdict deny\n  gatekeeper runs --rule baseline:force-push --last 10",
	}
	q := addQueryFlags(cmd, "runs")
	cmd.RunE = a.withStore(func(_ *cobra.Command, store *recorder.Store, _ []string) error {
		runs, unread := q.runs(store)
		switch {
		case asJSON:
			return errors.Join(writeJSON(a.stdout, runs), unread)
		case len(runs) == 0 && unread == nil && q.empty():
			a.printf("No run is recorded in %s.\n", store.Home())
			return nil
		case len(runs) == 0 && unread == nil:
			a.printf("No run matches.\n")
			return nil
		}
		t := newTable(a.stdout, "RUN", "STARTED", "MODE", "ALLOWED", "VIOLATIONS", "COST", "STATE")
		for _, r := range runs {
			t.row(r.ID, r.Started.Local().Format(time.DateTime), r.Mode, r.Allowed, r.Violations, money.Format(r.CostMicros), r.status())
		}
		return errors.Join(t.flush(), unread)
	})
	return jsonFlag(cmd, &asJSON)
}

// summarize returns the runs that can be read, and an error that names the others.
func summarize(store *recorder.Store) ([]runSummary, error) {
	ids, err := store.Runs()
	runs, errs := []runSummary{}, []error{err}
	for _, id := range ids {
		s, err := store.State(id)
		if err != nil {
			errs = append(errs, fmt.Errorf("run %q: %w", id, err))
			continue
		}
		runs = append(runs, runSummary{
			id, s.Task, s.Started, s.Updated, s.Policy.Mode, s.Policy.Shadow, s.Calls, s.Violations, s.CostMicros, s.Part, s.Sealed, s.Halt != nil, s.Outcome, s.Meta["task"],
		})
	}
	slices.SortFunc(runs, func(a, b runSummary) int { return cmp.Or(b.Started.Compare(a.Started), cmp.Compare(a.ID, b.ID)) })
	return runs, errors.Join(errs...)
}
