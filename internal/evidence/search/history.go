package search

import (
	"bytes"
	"cmp"
	"container/heap"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// A History answers queries over the runs of a store.
type History struct {
	Store *recorder.Store
	// Sees, if set, hides the runs of each caller for which it is false. A run without a caller has "".
	Sees func(caller string) bool
}

// entries returns the runs that may be seen. Every query starts here.
func (h History) entries(named string, sweep bool) ([]*entry, error) {
	entries, err := readIndex(h.Store, named, sweep)
	if h.Sees != nil {
		entries = slices.DeleteFunc(entries, func(e *entry) bool { return !h.Sees(e.traits().Caller) })
	}
	return entries, err
}

// readsAll reports whether a query may open every journal, so that a sweep adds little to it.
func (q *Query) readsAll() bool { return q.Run == "" && (q.Last == 0 || q.Text != "") }

// A Place is a position in a list that has the newest first. The zero Place is its start.
type Place struct {
	time int64
	seq  uint64
	run  string
}

// MarshalText implements [encoding.TextMarshaler].
func (p Place) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%d.%d.%s", p.time, p.seq, p.run), nil
}

// UnmarshalText implements [encoding.TextUnmarshaler].
func (p *Place) UnmarshalText(text []byte) error {
	at, rest, _ := strings.Cut(string(text), ".")
	seq, run, _ := strings.Cut(rest, ".")
	nanos, badTime := strconv.ParseInt(at, 10, 64)
	number, badSeq := strconv.ParseUint(seq, 10, 64)
	if badTime != nil || badSeq != nil || run == "" {
		return errors.New("it is not the `next` of an earlier page")
	}
	*p = Place{nanos, number, run}
	return nil
}

// compare is negative if p comes first.
func (p Place) compare(other Place) int {
	if p.time != other.time {
		return cmp.Compare(other.time, p.time)
	}
	return cmp.Or(cmp.Compare(p.run, other.run), cmp.Compare(other.seq, p.seq))
}

func (p Place) follows(start Place) bool { return start == Place{} || start.compare(p) < 0 }

// A queue hands out runs in order. It is a heap, as a first page needs few of them.
type queue struct {
	entries []*entry
	place   func(*entry) Place
}

func newQueue(entries []*entry, place func(*entry) Place) *queue {
	q := &queue{entries, place}
	heap.Init(q)
	return q
}

func (q *queue) Len() int           { return len(q.entries) }
func (q *queue) Less(i, j int) bool { return q.place(q.entries[i]).compare(q.place(q.entries[j])) < 0 }
func (q *queue) Swap(i, j int)      { q.entries[i], q.entries[j] = q.entries[j], q.entries[i] }
func (q *queue) Push(e any)         { q.entries = append(q.entries, e.(*entry)) }
func (q *queue) Pop() any {
	last := q.entries[len(q.entries)-1]
	q.entries = q.entries[:len(q.entries)-1]
	return last
}

// batches yields the runs in order, in batches that start small, as most queries end early.
func (q *queue) batches(size int) iter.Seq[[]*entry] {
	return func(yield func([]*entry) bool) {
		for ; q.Len() > 0; size = min(2*size, 256) {
			batch := make([]*entry, min(size, q.Len()))
			for i := range batch {
				batch[i] = heap.Pop(q).(*entry)
			}
			if !yield(batch) {
				return
			}
		}
	}
}

func byStart(e *entry) Place { return Place{time: e.started, run: e.Run} }

func byLastWrite(e *entry) Place { return Place{time: e.updated, run: e.Run} }

// A Damaged is a run that a query could not read, or not trust.
type Damaged struct {
	Run     string `json:"run"`
	Problem string `json:"problem"`
}

// A RunPage is some runs, newest first.
type RunPage struct {
	Runs []Summary `json:"runs"`
	// Unread are the runs of which nothing is known, so that they may match or not.
	Unread []Damaged `json:"unread"`
	Next   Place     `json:"next,omitzero"` // for [Query.After], if more runs match

	faults []error
}

// Err returns an error that names the unread runs, if there are any.
func (p *RunPage) Err() error {
	if p.faults != nil {
		return errors.Join(p.faults...)
	}
	var errs []error
	for _, d := range p.Unread {
		errs = append(errs, fmt.Errorf("run %q: %s", d.Run, d.Problem))
	}
	return errors.Join(errs...)
}

// Runs returns the runs that match.
func (h History) Runs(ctx context.Context, q Query) (*RunPage, error) {
	entries, err := h.entries(q.Run, q.readsAll())
	if err != nil {
		return nil, err
	}
	page, size := &RunPage{Runs: []Summary{}, Unread: []Damaged{}}, cmp.Or(q.Last, len(entries))
	unread := func(run string, err error) {
		if !errors.Is(err, recorder.ErrNoRun) {
			page.Unread, page.faults = append(page.Unread, Damaged{run, err.Error()}), append(page.faults, fmt.Errorf("run %q: %w", run, err))
		}
	}
	for _, e := range entries {
		if e.started != 0 {
			continue
		}
		if _, err := h.Store.State(e.Run); err != nil {
			unread(e.Run, err)
		}
	}
	entries = slices.DeleteFunc(entries, func(e *entry) bool {
		return e.started == 0 || !byStart(e).follows(q.After) || !q.coversNanos(e.started)
	})
	f := newFilter(q)
	for batch := range newQueue(entries, byStart).batches(min(size, 255) + 1) {
		found, errs := make([]*Summary, len(batch)), make([]error, len(batch))
		each(len(batch), func(i int) { found[i], errs[i] = f.run(h.Store, batch[i]) })
		for i, s := range found {
			switch {
			case errs[i] != nil:
				unread(batch[i].Run, errs[i])
			case s == nil:
			case len(page.Runs) == size:
				last := page.Runs[size-1]
				page.Next = Place{time: last.Started.UnixNano(), run: last.ID}
				return page, nil
			default:
				page.Runs = append(page.Runs, *s)
			}
		}
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
	}
	return page, nil
}

// run returns the summary of a run that matches, or nil.
func (f *filter) run(store *recorder.Store, e *entry) (*Summary, error) {
	t := e.traits()
	if !f.admits(e.Run, t) || f.Caller != "" && f.Caller != t.Caller {
		return nil, nil
	}
	calls := Query{Tool: f.Tool, Rule: f.Rule, Verdict: f.Verdict, Text: f.Text}
	if f.needle.in(e.Run, t.Name, t.Project, t.Branch, t.Agent, t.Caller, t.Prompt) {
		calls.Text = ""
	}
	if !calls.Empty() {
		if found, err := calls.inRun(store, e); !found || err != nil {
			return nil, err
		}
	}
	s, err := Summarize(store, e.Run)
	s.Prompt, s.Problem, s.Stamp = t.Prompt, t.Problem, e.Stamp
	return &s, err
}

// inRun reports whether a run has a record that matches.
func (q *Query) inRun(store *recorder.Store, e *entry) (bool, error) {
	calls, err := newFilter(*q).calls(store, e, 1, Place{})
	if len(calls) > 0 || err != nil || q.Text != "" || q.Verdict != "" {
		return len(calls) > 0, err
	}
	// A request that no call has followed counts too, and so does a rule's halt.
	matches := q.Matcher()
	other := func(line []byte) bool {
		h, _ := headerOf(line)
		return h.is(recorder.TypeHold) || h.is(recorder.TypeHalt)
	}
	for r, err := range store.Select(e.Run, 0, other) {
		if err != nil || matches(r) {
			return err == nil, err
		}
	}
	return false, nil
}

// Run returns one run, with its first prompt and what is known to be wrong with it.
func (h History) Run(id string) (Summary, error) {
	entries, err := h.entries(id, false)
	if err != nil {
		return Summary{}, err
	}
	i := slices.IndexFunc(entries, func(e *entry) bool { return e.Run == id })
	if i < 0 {
		return Summary{}, fmt.Errorf("%w: %q", recorder.ErrNoRun, id)
	}
	s, err := Summarize(h.Store, id)
	t := entries[i].traits()
	s.Prompt, s.Problem, s.Stamp = t.Prompt, t.Problem, entries[i].Stamp
	return s, err
}

// Projects returns the folders that runs have worked in, sorted.
func (h History) Projects() ([]string, error) {
	entries, err := h.entries("", false)
	projects := map[string]bool{}
	written := map[string]bool{} // most runs share their project with many, and need no decoding
	for _, e := range entries {
		if dir, _ := member(e.encoded, `"p":"`); !written[string(dir)] || bytes.HasSuffix(dir, []byte(`\`)) {
			written[string(dir)], projects[e.traits().Project] = true, true
		}
	}
	delete(projects, "")
	return slices.Sorted(maps.Keys(projects)), err
}
