package search

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// MaxCalls is the most calls on one page.
const MaxCalls = 10_000

// A Call is a call at a glance. Its JSON is one entry of `calls --json`.
type Call struct {
	Run        string             `json:"run"`
	Seq        uint64             `json:"seq"`
	Time       time.Time          `json:"time"`
	Caller     string             `json:"caller"`
	Project    string             `json:"project"`
	Agent      string             `json:"agent"`
	Server     string             `json:"server"`
	Tool       string             `json:"tool"`
	Verdict    recorder.Verdict   `json:"verdict"`
	Shadow     bool               `json:"shadow,omitempty"`
	Summary    string             `json:"summary"`
	Hashed     bool               `json:"hash_only,omitempty"` // so it has no summary
	Status     recorder.Status    `json:"status,omitempty"`    // empty if it did not run
	ApprovedBy string             `json:"approved_by,omitempty"`
	Findings   []recorder.Finding `json:"findings"` // on the call, then on its result
}

// Name returns SERVER/TOOL, or TOOL for a built-in one.
func (c *Call) Name() string { return (&recorder.Call{Server: c.Server, Tool: c.Tool}).Name() }

func (c *Call) place() Place { return Place{c.Time.UnixNano(), c.Seq, c.Run} }

// callOf joins a call's record with its result, which may be nil.
func callOf(run string, r *recorder.Record, result *recorder.Result) Call {
	c := Call{
		Run: run, Seq: r.Seq, Time: r.Time, Caller: r.Caller, Server: r.Call.Server, Tool: r.Call.Tool, Verdict: r.Call.Verdict,
		Shadow: r.Call.Shadow, Summary: timeline.Gist(r.Call.Args), Hashed: timeline.Hashed(r.Call.Args),
		Findings: append([]recorder.Finding{}, r.Call.Findings...),
	}
	if r.Call.Approval != nil && c.Verdict == recorder.Confirmed {
		c.ApprovedBy = r.Call.Approval.By
	}
	if result != nil {
		c.Status, c.Findings = result.Status, append(c.Findings, result.Findings...)
	} else if c.Verdict.Runs() {
		c.Status = recorder.StatusUnknown
	}
	return c
}

// A CallPage is some calls, newest first.
type CallPage struct {
	Calls   []Call    `json:"calls"`
	Damaged []Damaged `json:"damaged"`       // their calls may be missing, or not as they were recorded
	Hashed  int       `json:"hashed_runs"`   // runs in which a search for text cannot see arguments and results
	Next    Place     `json:"next,omitzero"` // for [Query.After], if more calls match
}

// Calls returns the calls that match: q.Last of them, or [MaxCalls] if that is fewer.
func (h History) Calls(ctx context.Context, q Query) (*CallPage, error) {
	entries, err := h.entries(q.Run, q.readsAll())
	if err != nil {
		return nil, err
	}
	f, size := newFilter(q), min(cmp.Or(q.Last, MaxCalls), MaxCalls)
	page := &CallPage{Calls: []Call{}, Damaged: []Damaged{}}
	entries = slices.DeleteFunc(entries, func(e *entry) bool { return !f.mayHaveCalls(e) })
	for _, e := range entries {
		if e.damaged() {
			page.Damaged = append(page.Damaged, Damaged{e.Run, e.traits().Problem})
		}
		if q.Text != "" && e.hashed() {
			page.Hashed++
		}
	}
	var floor Place // of the call after the page: none beyond it matters
	for batch := range newQueue(entries, timeOrFirst).batches(2) {
		if floor != (Place{}) && timeOrFirst(batch[0]).time < floor.time {
			break
		} else if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		found, errs := make([][]Call, len(batch)), make([]error, len(batch))
		each(len(batch), func(i int) { found[i], errs[i] = f.calls(h.Store, batch[i], size+1, floor) })
		for i, e := range batch {
			page.Calls = append(page.Calls, found[i]...)
			if errs[i] != nil && !errors.Is(errs[i], recorder.ErrNoRun) && !e.damaged() {
				page.Damaged = append(page.Damaged, Damaged{e.Run, errs[i].Error()})
			}
		}
		slices.SortFunc(page.Calls, func(a, b Call) int { return a.place().compare(b.place()) })
		if len(page.Calls) > size {
			page.Calls, floor = page.Calls[:size+1], page.Calls[size].place()
		}
	}
	if len(page.Calls) > size {
		page.Calls, page.Next = page.Calls[:size], page.Calls[size-1].place()
	}
	slices.SortFunc(page.Damaged, func(a, b Damaged) int { return cmp.Compare(a.Run, b.Run) })
	return page, nil
}

// timeOrFirst puts a run whose times are unknown first, as any call of it may be the newest.
func timeOrFirst(e *entry) Place {
	if e.started == 0 {
		return Place{time: 1<<63 - 1, run: e.Run}
	}
	return byLastWrite(e)
}

// A filter is a query that is ready to be tried.
type filter struct {
	Query
	needle *needle
}

func newFilter(q Query) *filter { return &filter{q, newNeedle(q.Text)} }

func (f *filter) mayHaveCalls(e *entry) bool {
	switch {
	case f.Run != "" && f.Run != e.Run:
		return false
	case e.started == 0:
		return true
	case time.Unix(0, e.updated).Before(f.Since), !f.Until.IsZero() && !time.Unix(0, e.started).Before(f.Until):
		return false
	case f.After != Place{} && e.started > f.After.time:
		return false
	}
	return !f.onRuns() || f.admits(e.Run, e.traits())
}

// A candidate is a call whose lines may match.
type candidate struct {
	call, result recorder.Cursor // where their lines start; result is 0 if there is none
	text, ruled  bool            // one of the two lines may meet that condition
}

// A callID is a record's UUID, as a key that needs no allocation.
type callID [36]byte

func idOf(text []byte) (id callID) {
	copy(id[:], text)
	return id
}

// candidates looks at each line of a run, and decodes only those that look damaged.
func (f *filter) candidates(store *recorder.Store, run string, floor Place) (list []candidate, err error) {
	if f.Text != "" && !f.mayMention(store, run) {
		return nil, nil
	}
	var at recorder.Cursor
	flying := map[callID]int{}
	look := func(line []byte) bool {
		start := at
		at += recorder.Cursor(len(line) + 1)
		h, ok := headerOf(line)
		var c *candidate
		if h.is(recorder.TypeCall) && f.mayPass(h) {
			if when := h.at(); f.covers(when) && when.UnixNano() >= floor.time && (f.After == Place{} || when.UnixNano() <= f.After.time) {
				flying[idOf(h.id)], list = len(list), append(list, candidate{call: start})
				c = &list[len(list)-1]
			}
		} else if h.is(recorder.TypeResult) {
			call, _ := member(h.body, `"call":"`)
			if i, found := flying[idOf(call)]; found {
				delete(flying, idOf(call))
				c = &list[i]
				c.result = start
			}
		}
		if c != nil {
			c.text = c.text || f.needle.mayBeIn(h.body)
			c.ruled = c.ruled || f.Rule == "" || bytes.Contains(h.body, []byte(`"rule":"`))
		}
		return !ok
	}
	for _, err = range store.Select(run, 0, look) {
		if err != nil {
			break
		}
	}
	return slices.DeleteFunc(list, func(c candidate) bool { return !c.text || !c.ruled }), err
}

// mayMention reports false only for a run that can be read, and has the text in no line. Most have not,
// and this spares pairing their calls with results.
func (f *filter) mayMention(store *recorder.Store, run string) bool {
	look := func(line []byte) bool { return !bytes.HasPrefix(line, []byte(lineStart)) || f.needle.mayBeIn(line) }
	for r, err := range store.Select(run, 0, look) {
		return r != nil || err != nil
	}
	return false
}

// mayPass reports false only for a call whose line shows that it does not match.
func (f *filter) mayPass(call header) bool {
	if f.Verdict != "" {
		if verdict, _ := member(call.body, `"verdict":"`); string(verdict) != string(f.Verdict) {
			return false
		}
	}
	if f.Caller != "" {
		if caller, _ := member(call.body, `"caller":"`); string(caller) != f.Caller && !slices.Contains(caller, '\\') {
			return false
		}
	}
	if f.Tool == "" {
		return true
	}
	server, _ := member(call.body, `"server":"`)
	tool, _ := member(call.body, `"tool":"`)
	name := (&recorder.Call{Server: string(server), Tool: string(tool)}).Name()
	return toolglob.Finds(f.Tool, name) || slices.Contains([]byte(name), '\\')
}

// calls returns the newest calls of a run that match, up to a number, and none from before floor.
// With an error it returns those that it could read.
func (f *filter) calls(store *recorder.Store, e *entry, most int, floor Place) (found []Call, err error) {
	list, err := f.candidates(store, e.Run, floor)
	for size := most; len(list) > 0 && len(found) < most; size = min(2*size, MaxCalls) {
		batch := list[max(len(list)-size, 0):]
		list = list[:len(list)-len(batch)]
		calls, unread := f.decode(store, e.Run, batch)
		found, err = append(found, calls...), cmp.Or(err, unread)
	}
	if len(found) > 0 {
		t := e.traits()
		for i := range found {
			found[i].Project, found[i].Agent = t.Project, t.Agent
		}
	}
	return found, err
}

// decode returns those of some candidates that match.
func (f *filter) decode(store *recorder.Store, run string, batch []candidate) (found []Call, err error) {
	var starts []recorder.Cursor
	for _, c := range batch {
		if starts = append(starts, c.call); c.result != 0 {
			starts = append(starts, c.result)
		}
	}
	slices.Sort(starts)
	at := starts[0]
	wanted := func(line []byte) bool {
		start := at
		at += recorder.Cursor(len(line) + 1)
		return start == starts[0]
	}
	add := func(r *recorder.Record, result *recorder.Result) {
		if c := callOf(run, r, result); c.place().follows(f.After) && f.passes(&c) && f.mentions(r.Call, result) {
			found = append(found, c)
		}
	}
	flying := map[string]*recorder.Record{}
	for r, unread := range store.Select(run, at, wanted) {
		if err = unread; err != nil {
			break
		}
		if r.Call != nil {
			flying[r.ID] = r
		} else if r.Result != nil && flying[r.Result.Call] != nil {
			add(flying[r.Result.Call], r.Result)
			delete(flying, r.Result.Call)
		}
		if starts = starts[1:]; len(starts) == 0 {
			break
		}
	}
	for _, r := range flying {
		add(r, nil)
	}
	return found, err
}

func (f *filter) passes(c *Call) bool {
	return (f.Caller == "" || f.Caller == c.Caller) && (f.Tool == "" || toolglob.Finds(f.Tool, c.Name())) && f.ruled(c.Findings)
}

// mentions reports whether the text is in a call's name, arguments, findings or result.
func (f *filter) mentions(c *recorder.Call, result *recorder.Result) bool {
	inFinding := func(finding recorder.Finding) bool { return f.needle.in(finding.Rule, finding.Message) }
	if f.Text == "" || f.needle.in(c.Server, c.Tool) || f.needle.inJSON(c.Args.Text) || slices.ContainsFunc(c.Findings, inFinding) {
		return true
	}
	return result != nil && (f.needle.inJSON(result.Body.Text) || slices.ContainsFunc(result.Findings, inFinding))
}
