package console

import (
	"cmp"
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

func (s *server) viewOf(id string) (runView, error) {
	r, err := search.Summarize(s.Store, id)
	return runView{
		ID: id, Problem: problem(err), Caller: r.Caller, Started: r.Started, Updated: r.Updated, Mode: r.Mode, Shadow: r.Shadow,
		Sealed: r.Sealed, Halt: r.Halt, Outcome: r.Outcome, Meta: r.Meta, Calls: r.Allowed, CostMicros: r.CostMicros,
		Violations: r.Violations, Budget: r.Budget, Waiting: r.Waiting, Grants: operator.GrantsOf(id, r.Grants),
	}, err
}

func (s *server) runs(_ operator.Desk, r *http.Request) (any, error) {
	ids, err := s.Store.Runs()
	runs := []runView{}
	for _, id := range ids {
		if r.Context().Err() != nil {
			return nil, r.Context().Err()
		}
		if v, err := s.viewOf(id); !errors.Is(err, recorder.ErrNoRun) {
			runs = append(runs, v)
		}
	}
	// Damaged runs, which have no time, come first.
	slices.SortStableFunc(runs, func(a, b runView) int { return cmp.Or(cmp.Compare(b.Problem, a.Problem), b.Updated.Compare(a.Updated)) })
	return map[string]any{"runs": runs}, err
}

func (s *server) run(d operator.Desk, r *http.Request) (any, error) {
	id, err := runOf(d, r)
	if err != nil {
		return nil, err
	}
	v, err := s.viewOf(id)
	if damage := new(recorder.DamageError); errors.As(err, &damage) {
		return v, nil
	}
	return v, err
}

func (s *server) verification(d operator.Desk, r *http.Request) (any, error) {
	id, err := runOf(d, r)
	if err != nil {
		return nil, err
	}
	var result struct {
		OK      bool             `json:"ok"`
		Where   string           `json:"where,omitempty"`
		Problem string           `json:"problem,omitempty"`
		Journal *recorder.Report `json:"journal,omitempty"`
	}
	report, err := s.Store.Verify(id)
	if damage := new(recorder.DamageError); errors.As(err, &damage) {
		result.Where, result.Problem = damage.Where, damage.Err.Error()
		return result, nil
	}
	result.OK, result.Journal = true, report
	return result, err
}
