package console

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/internal/operator/card"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	freshFor = 400 * time.Millisecond // how often the store is read, however many pages are open
	maxWait  = 60                     // seconds

	usualLines = 300
	maxLines   = 20000
	lineBytes  = 200 // the bytes that a layout may have for each of its lines
)

// A queued is a request without its arguments, which can be large.
type queued struct {
	enforce.Waiting
	Args    *struct{} `json:"args,omitempty"` // hides the embedded field
	Summary string    `json:"summary"`
}

type queueView struct {
	Version  string    `json:"version"`
	Now      time.Time `json:"now"`
	Operator string    `json:"operator"` // whom the token stands for now
	Requests []queued  `json:"requests"`
	Problem  string    `json:"problem,omitempty"`
}

// A queue is the open requests as last read, shared by all who watch.
type queue struct {
	mu        sync.Mutex
	read      time.Time
	list      []enforce.Waiting
	view      queueView
	summaries map[string]string // by id
}

func (q *queue) outdate() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.read = time.Time{}
}

// current returns what an operator may see of the queue. Its version tells them nothing of the rest.
func (q *queue) current(d operator.Desk) ([]enforce.Waiting, queueView) {
	list, view := q.whole(d)
	if d.Only == nil {
		return list, view
	}
	if view.Problem != "" {
		view.Problem = problem(d.Unread(errors.New(view.Problem)))
	}
	view.Version, view.Requests = "", operator.Visible(d, view.Requests, func(r queued) string { return r.Caller })
	view.Version = view.digest()
	return operator.Visible(d, list, func(w enforce.Waiting) string { return w.Caller }), view
}

func (v queueView) digest() string {
	text, _ := json.Marshal(v) // it holds only what was read from JSON
	return recorder.Commit(text).SHA256[:16]
}

func (q *queue) whole(d operator.Desk) ([]enforce.Waiting, queueView) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if time.Since(q.read) < freshFor {
		return q.list, q.view
	}
	list, err := d.Operator.Pending()
	view, summaries := queueView{Requests: []queued{}, Problem: problem(err)}, map[string]string{}
	for _, w := range list {
		summary, known := q.summaries[w.ID]
		if w.Altered {
			summary = ""
		} else if !known {
			summary = card.Summary(card.Of(w.Args))
		}
		summaries[w.ID] = summary
		view.Requests = append(view.Requests, queued{Waiting: w, Summary: summary})
	}
	view.Version = view.digest()
	q.read, q.list, q.view, q.summaries = time.Now(), list, view, summaries
	return list, view
}

// find looks again before it gives up, as a webhook's link may be newer than the last read.
func (q *queue) find(d operator.Desk, prefix string) (enforce.Waiting, error) {
	if list, _ := q.current(d); slices.ContainsFunc(list, func(w enforce.Waiting) bool { return w.ID == prefix }) {
		return operator.FindRequest(list, prefix)
	}
	list, unread := d.Pending(context.Background())
	w, err := operator.FindRequest(list, prefix)
	if err != nil {
		return w, errors.Join(err, unread)
	}
	return w, nil
}

// watchQueue answers once the queue differs from the version that the caller
// has. Browsers slow the timers of a background tab, but not its requests.
func (s *server) watchQueue(d operator.Desk, r *http.Request) (any, error) {
	wait, err := number(r, "wait", 25, maxWait)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(r.Context(), time.Duration(wait)*time.Second)
	defer cancel()
	for known := r.URL.Query().Get("version"); ; {
		if _, view := s.queue.current(d); view.Version != known || ctx.Err() != nil {
			view.Now, view.Operator = s.Store.Now().UTC(), d.Operator.Name
			return view, nil
		}
		select {
		case <-ctx.Done():
		case <-time.After(freshFor / 4):
		}
	}
}

func (s *server) layout(d operator.Desk, r *http.Request) (any, error) {
	lines, badLines := number(r, "lines", usualLines, maxLines)
	fold, badFold := number(r, "fold", 0, 1)
	if err := errors.Join(badLines, badFold); err != nil {
		return nil, err
	}
	w, err := s.queue.find(d, r.PathValue("id"))
	if err != nil {
		return nil, err
	}
	fields := card.Of(w.Args)
	if fold == 1 {
		fields = card.Fold(fields)
	}
	fields, dropped := card.Cut(fields, lines, lines*lineBytes)
	if w.Altered {
		fields = fields[:0]
	}
	return struct {
		Fields  []card.Field `json:"fields"`
		Dropped int          `json:"omitted_fields"`
	}{fields, dropped}, nil
}
