package console

import (
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A runView is a [search.Summary] under the names that the API gives it. Of a damaged run it has only ID and Problem.
type runView struct {
	ID         string            `json:"id"`
	Problem    string            `json:"problem,omitempty"`
	Tampered   string            `json:"tampered,omitempty"` // why it does not verify, although it can be read
	Project    string            `json:"project,omitempty"`
	Branch     string            `json:"branch,omitempty"`
	Prompt     string            `json:"prompt,omitempty"`
	Hashed     bool              `json:"hash_only"`
	Caller     string            `json:"caller,omitempty"`
	Started    time.Time         `json:"started,omitzero"`
	Updated    time.Time         `json:"updated,omitzero"`
	Mode       string            `json:"mode"`
	Shadow     bool              `json:"shadow"`
	Sealed     bool              `json:"sealed"`
	Halt       *recorder.Halt    `json:"halt,omitempty"`
	Outcome    string            `json:"outcome,omitempty"`
	Meta       map[string]string `json:"meta,omitempty"`
	Calls      uint64            `json:"allowed_calls"` // as a budget counts them
	CostMicros uint64            `json:"cost_micros"`
	Violations uint64            `json:"violations"`
	Budget     recorder.Budget   `json:"budget"`
	Waiting    int               `json:"waiting"`
	Grants     []operator.Grant  `json:"grants"`
}

func viewOf(r search.Summary) runView {
	return runView{
		ID: r.ID, Tampered: r.Problem, Project: r.Project, Branch: r.Branch, Prompt: r.Prompt, Hashed: r.Hashed,
		Caller: r.Caller, Started: r.Started, Updated: r.Updated, Mode: r.Mode, Shadow: r.Shadow,
		Sealed: r.Sealed, Halt: r.Halt, Outcome: r.Outcome, Meta: r.Meta, Calls: r.Allowed, CostMicros: r.CostMicros,
		Violations: r.Violations, Budget: r.Budget, Waiting: r.Waiting, Grants: operator.GrantsOf(r.ID, r.Grants),
	}
}

func unreadView(id, problem string) runView {
	return runView{ID: id, Problem: problem, Grants: []operator.Grant{}}
}

func (s *server) runs(d operator.Desk, r *http.Request) (any, error) {
	page, err := s.history(d).Runs(r.Context(), search.Query{})
	if err != nil {
		return nil, err
	}
	runs := []runView{}
	for _, unread := range page.Unread {
		runs = append(runs, unreadView(unread.Run, unread.Problem))
	}
	slices.SortStableFunc(page.Runs, func(a, b search.Summary) int { return b.Updated.Compare(a.Updated) })
	for _, run := range page.Runs {
		runs = append(runs, viewOf(run))
	}
	return map[string]any{"runs": runs}, nil
}

func (s *server) run(d operator.Desk, r *http.Request) (any, error) {
	id, err := s.visibleRun(d, r)
	if err != nil {
		return nil, err
	}
	run, err := s.history(d).Run(id)
	if errors.As(err, new(*recorder.DamageError)) {
		return unreadView(id, err.Error()), nil
	} else if err != nil {
		return nil, err
	}
	if run.Problem == "" && run.Sealed {
		run.Problem = s.failures.of(run.Stamp)
	}
	return viewOf(run), nil
}

func (s *server) verification(d operator.Desk, r *http.Request) (any, error) {
	id, err := s.visibleRun(d, r)
	if err != nil {
		return nil, err
	}
	var result struct {
		OK      bool             `json:"ok"`
		Where   string           `json:"where,omitempty"`
		Problem string           `json:"problem,omitempty"`
		Journal *recorder.Report `json:"journal,omitempty"`
	}
	run, _ := s.history(d).Run(id) // of a damaged run, only its stamp counts
	report, err := s.Store.Verify(id)
	s.failures.note(run.Stamp, err)
	if damage := new(recorder.DamageError); errors.As(err, &damage) {
		result.Where, result.Problem = damage.Where, damage.Err.Error()
		return result, nil
	}
	result.OK, result.Journal = true, report
	return result, err
}
