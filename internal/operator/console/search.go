package console

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"

	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	usualRows  = 50
	maxRuns    = 1000    // on one page
	maxRecords = 4 << 20 // bytes of a journal on one page, but for its last record
)

// history returns the runs that an operator may see. Every list and every search goes through it.
func (s *server) history(d operator.Desk) search.History {
	return search.History{Store: s.Store, Sees: d.Only}
}

// visibleRun is like runOf, for a run that must be in the operator's history.
func (s *server) visibleRun(d operator.Desk, r *http.Request) (string, error) {
	id, err := runOf(d, r)
	if err != nil {
		return "", err
	}
	return s.history(d).FindRun(r.Context(), id)
}

func (s *server) queryOf(r *http.Request, most int) (search.Query, error) {
	q, err := search.ParseQuery(r.URL.Query(), s.Store.Now())
	if err == nil && q.Last > most {
		err = fmt.Errorf("last: a page has at most %d", most)
	}
	if err != nil {
		return q, badRequest{err}
	}
	if q.Last == 0 {
		q.Last = usualRows
	}
	return q, nil
}

func (s *server) searchRuns(d operator.Desk, r *http.Request) (any, error) {
	q, err := s.queryOf(r, maxRuns)
	if err != nil {
		return nil, err
	}
	page, err := s.history(d).Runs(r.Context(), q)
	if err != nil {
		return nil, err
	}
	type row struct {
		search.Summary
		Waiting int `json:"waiting"`
	}
	rows := []row{}
	for _, run := range page.Runs {
		if run.Problem == "" && run.Sealed {
			run.Problem = s.failures.of(run.Stamp)
		}
		rows = append(rows, row{run, run.Waiting})
	}
	return struct {
		*search.RunPage
		Runs []row `json:"runs"`
	}{page, rows}, nil
}

func (s *server) searchCalls(d operator.Desk, r *http.Request) (any, error) {
	q, err := s.queryOf(r, search.MaxCalls)
	if err != nil {
		return nil, err
	}
	return s.history(d).Calls(r.Context(), q)
}

func (s *server) projects(d operator.Desk, _ *http.Request) (any, error) {
	projects, err := s.history(d).Projects()
	return map[string][]string{"projects": append([]string{}, projects...)}, err
}

// A recordPage is a stretch of a journal. It is empty at the journal's end.
type recordPage struct {
	Run     string            `json:"run"` // its whole id
	Records []json.RawMessage `json:"records"`
	Next    recorder.Cursor   `json:"next"`
}

func (s *server) records(d operator.Desk, r *http.Request) (any, error) {
	run, badRun := s.visibleRun(d, r)
	from, badFrom := number(r, "from", 0, math.MaxInt)
	limit, badLimit := number(r, "limit", maxEntries, maxEntries)
	if err := errors.Join(badRun, badFrom, badLimit); err != nil {
		return nil, err
	}
	page := recordPage{Run: run, Records: []json.RawMessage{}, Next: recorder.Cursor(from)}
	if limit == 0 {
		return page, nil
	}
	var line json.RawMessage
	keep := func(next []byte) bool {
		line = append(json.RawMessage{}, next...)
		return true
	}
	for record, err := range s.Store.Select(run, page.Next, keep) {
		if err != nil && len(page.Records) == 0 {
			return nil, err
		} else if err != nil {
			break // the next page reports it
		}
		page.Records, page.Next = append(page.Records, line), record.Next
		if len(page.Records) == limit || int(page.Next)-from > maxRecords {
			break
		}
	}
	return page, nil
}
