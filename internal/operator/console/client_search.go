package console

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"net/url"
	"strings"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/internal/base/pause"
	"github.com/gatekeeper/gatekeeper/internal/evidence/search"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// Runs is like [search.History.Runs].
func (c *Client) Runs(ctx context.Context, q search.Query) (*search.RunPage, error) {
	all, wanted := &search.RunPage{Runs: []search.Summary{}}, q.Last
	for {
		var page search.RunPage
		q.Last = min(cmp.Or(max(wanted-len(all.Runs), 0), maxRuns), maxRuns)
		if err := c.do(ctx, "search/runs?"+q.Values().Encode(), nil, &page); err != nil {
			return nil, err
		}
		all.Runs, all.Unread, all.Next = append(all.Runs, page.Runs...), page.Unread, page.Next
		if q.After = page.Next; page.Next == (search.Place{}) || len(all.Runs) == wanted {
			return all, nil
		}
	}
}

// Calls is like [search.History.Calls].
func (c *Client) Calls(ctx context.Context, q search.Query) (*search.CallPage, error) {
	page := &search.CallPage{}
	q.Last = min(cmp.Or(q.Last, search.MaxCalls), search.MaxCalls)
	return page, c.do(ctx, "search/calls?"+q.Values().Encode(), nil, page)
}

// FindRun is like [search.History.FindRun].
func (c *Client) FindRun(ctx context.Context, id string) (string, error) {
	page, err := c.records(ctx, id, "limit=0")
	return page.Run, err
}

func (c *Client) records(ctx context.Context, run, more string) (page recordPage, err error) {
	err = c.do(ctx, "run/records?id="+url.QueryEscape(run)+"&"+more, nil, &page)
	if err != nil && strings.HasPrefix(err.Error(), recorder.ErrNoRun.Error()) {
		err = fmt.Errorf("%w: %q", recorder.ErrNoRun, run)
	}
	return page, err
}

// Records implements [search.Journals]. It follows a run by asking once a second.
func (c *Client) Records(ctx context.Context, run string, from recorder.Cursor, follow bool) iter.Seq2[*recorder.Record, error] {
	return func(yield func(*recorder.Record, error) bool) {
		for ctx.Err() == nil {
			page, err := c.records(ctx, run, fmt.Sprint("from=", from))
			awaited := follow && (ctx.Err() != nil || from == 0 && errors.Is(err, recorder.ErrNoRun))
			if err != nil && !awaited {
				yield(nil, err)
				return
			}
			for _, line := range page.Records {
				r := &recorder.Record{Next: page.Next} // a reader goes on only after a whole page
				if err := json.Unmarshal(line, r); !yield(r, err) || err != nil {
					return
				}
				from = page.Next
			}
			if len(page.Records) == 0 && !follow {
				return
			} else if len(page.Records) == 0 {
				pause.For(ctx, time.Second)
			}
		}
	}
}
