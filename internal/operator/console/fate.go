package console

import (
	"fmt"
	"net/http"
	"slices"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A fate is what the journal says became of a request.
type fate struct {
	Answer string `json:"answer,omitempty"` // "approved", "denied" or "granted", once it is settled
	By     string `json:"by,omitempty"`
	Ran    bool   `json:"ran"`
	// Refusal is why the tool's next call after the approval was denied. A rule that denies
	// comes before the approval is looked at, so that call's record names no request.
	Refusal string `json:"refusal,omitempty"`

	tool    string
	missing int // approvals
}

// fates follows the requests of a run through its records.
type fates struct {
	byID   map[string]*fate
	unused map[string][]*fate // approved, and not yet run or refused, by tool
}

func newFates() fates { return fates{map[string]*fate{}, map[string][]*fate{}} }

func (f fates) add(r *recorder.Record) {
	switch {
	case r.Hold != nil:
		f.byID[r.ID] = &fate{tool: r.Hold.Name(), missing: r.Hold.Approvers}
	case r.Answer != nil:
		f.answered(r.Answer)
	case r.Call != nil:
		f.called(r.Call)
	}
}

func (f fates) answered(a *recorder.Answer) {
	q := f.byID[a.Hold]
	if q == nil {
		return
	}
	q.missing--
	if !a.Approve {
		q.Answer, q.By = "denied", a.By
	} else if q.missing <= 0 {
		q.Answer, q.By = "approved", a.By
		f.unused[q.tool] = append(f.unused[q.tool], q)
	}
}

func (f fates) called(c *recorder.Call) {
	if c.Approval != nil {
		q := f.byID[c.Approval.Hold]
		if q == nil || !c.Verdict.Runs() {
			return
		}
		q.Ran, q.Refusal = true, ""
		f.unused[q.tool] = slices.DeleteFunc(f.unused[q.tool], func(other *fate) bool { return other == q })
		if c.Approval.Grant != "" {
			q.Answer, q.By = "granted", c.Approval.By
		}
		return
	}
	if i := slices.IndexFunc(c.Findings, recorder.Finding.Violation); i >= 0 && c.Verdict == recorder.Denied {
		for _, q := range f.unused[c.Name()] {
			q.Refusal = c.Findings[i].Message
		}
		delete(f.unused, c.Name())
	}
}

func (s *server) fate(d operator.Desk, r *http.Request) (any, error) {
	run, err := s.visibleRun(d, r)
	if err != nil {
		return nil, err
	}
	x, err := s.indexOf(run)
	if err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	if err := x.catchUp(s.Store); err != nil {
		return nil, err
	}
	id := r.URL.Query().Get("request")
	if q := x.fates.byID[id]; q != nil {
		return *q, nil
	}
	return nil, fmt.Errorf("%w of this run ever had the id %q", enforce.ErrNoRequest, id)
}
