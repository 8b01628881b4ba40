package search

import (
	"cmp"
	"errors"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/project"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/internal/state/content"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Summary is a run at a glance. Its JSON is one entry of `runs --json`.
type Summary struct {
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
	Project    string    `json:"project,omitempty"` // its folder
	Branch     string    `json:"branch,omitempty"`
	Agent      string    `json:"agent,omitempty"`
	Caller     string    `json:"caller,omitempty"`
	// Prompt and Problem come from the index, so [Summarize] leaves them empty.
	Prompt  string `json:"prompt,omitempty"`  // the start of the first
	Problem string `json:"problem,omitempty"` // where its chain is broken

	Stamp   recorder.Stamp     `json:"-"`
	Hashed  bool               `json:"-"` // its policy keeps only hashes
	Halt    *recorder.Halt     `json:"-"`
	Meta    map[string]string  `json:"-"`
	Budget  recorder.Budget    `json:"-"` // with what operators have set
	Waiting int                `json:"-"` // requests that nobody has settled
	Grants  []recorder.Granted `json:"-"`
}

// Status words the state of the run.
func (r Summary) Status() string {
	status := "open"
	if r.Sealed {
		status = "sealed"
	}
	if r.Problem != "" {
		status = "damaged"
	}
	if r.Halted {
		status += ", halted"
	}
	if r.Shadow {
		status += ", shadow"
	}
	return status
}

// Summarize reads one run.
func Summarize(store *recorder.Store, id string) (Summary, error) {
	s, err := store.State(id)
	if err != nil {
		return Summary{}, err
	}
	r := Summary{
		ID: id, Task: s.Task, Name: s.Meta["task"], Caller: s.Caller, Meta: s.Meta, Started: s.Started, Updated: s.Updated,
		Mode: s.Policy.Mode, Shadow: s.Policy.Shadow, Budget: s.Limits(s.Policy.Budget), Grants: s.Grants,
		Allowed: s.Calls, Violations: s.Violations, CostMicros: s.CostMicros,
		Parts: s.Part, Sealed: s.Sealed, Halted: s.Halt != nil, Halt: s.Halt, Outcome: s.Outcome,
		Project: cmp.Or(s.Meta["workspace"], s.Meta[project.FolderKey]), Branch: s.Meta[project.BranchKey], Agent: s.Meta["agent"],
		Hashed: s.Policy.Content == content.Hashes,
	}
	for _, q := range s.Requests {
		if settled, _ := q.Settled(); !settled {
			r.Waiting++
		}
	}
	return r, nil
}

// Named returns the runs that are named, or all if none is.
func Named(store *recorder.Store, names []string) (runs []string, err error) {
	for _, name := range names {
		run, err := evidence.FindRun(store, name)
		if err != nil {
			return nil, err
		}
		runs = append(runs, run)
	}
	if len(names) == 0 {
		if runs, err = store.Runs(); err == nil && len(runs) == 0 {
			err = errors.New("no run is recorded yet; run an agent through Gatekeeper first, with --shadow to deny it nothing")
		}
	}
	return runs, err
}
