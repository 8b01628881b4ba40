package console

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"
	"unique"

	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/internal/operator"
	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	usualEntries = 100
	maxEntries   = 1000
	maxIndexes   = 8  // runs whose index is kept
	maxTallies   = 20 // tools, and rules, that a timeline lists
	maxSkipped   = 32 // records that are cheaper to read past than to seek past
)

// An index says where each entry of a run lies, so that a page of a long run
// is read without the rest. It takes 32 bytes an entry.
type index struct {
	mu     sync.Mutex
	run    string
	first  string // the hash of the first record, which tells a run from another of its name
	end    recorder.Cursor
	teller timeline.Teller
	marks  []mark
	tools  map[string]*toolTally
	rules  map[string]int
	fates  fates
}

type mark struct {
	seq       uint64
	at        recorder.Cursor
	tool      unique.Handle[string]
	violation bool
	operator  bool // it asks an operator, or one acted
}

type toolTally struct {
	Tool       string `json:"tool"`
	Calls      int    `json:"calls"`
	Denied     int    `json:"denied"`
	CostMicros uint64 `json:"cost_micros"`
}

type ruleTally struct {
	Rule       string `json:"rule"`
	Violations int    `json:"violations"`
}

type entry struct {
	Seq       uint64    `json:"seq"`
	Time      time.Time `json:"time"`
	Label     string    `json:"label"`
	Text      string    `json:"text"`
	Violation bool      `json:"violation"`
	Call      bool      `json:"call"` // run/call tells more of it
}

type timelinePage struct {
	Entries    []entry     `json:"entries"`         // newest first
	Total      int         `json:"total"`           // that pass the filter
	Older      int         `json:"older"`           // of those, how many come before this page
	Newer      uint64      `json:"newer,omitempty"` // the `before` of the next newer page, unless that is the newest
	Tools      []toolTally `json:"tools"`
	OtherTools int         `json:"omitted_tools"`
	Rules      []ruleTally `json:"rules"`
	OtherRules int         `json:"omitted_rules"`
	Problem    string      `json:"problem,omitempty"`
}

// indexes are those of the runs that were looked at last.
type indexes struct {
	mu     sync.Mutex
	recent []*index
}

func (c *indexes) of(run, first string) *index {
	c.mu.Lock()
	defer c.mu.Unlock()
	x := &index{run: run, first: first, tools: map[string]*toolTally{}, rules: map[string]int{}, fates: newFates()}
	if i := slices.IndexFunc(c.recent, func(x *index) bool { return x.run == run && x.first == first }); i >= 0 {
		x = c.recent[i]
		c.recent = slices.Delete(c.recent, i, i+1)
	}
	c.recent = slices.Insert(c.recent[:min(len(c.recent), maxIndexes-1)], 0, x)
	return x
}

// indexOf returns a run's index, which may lack the latest records.
func (s *server) indexOf(run string) (*index, error) {
	for record, err := range s.Store.Records(run, 0) {
		if err != nil {
			return nil, err
		}
		return s.indexes.of(run, record.Hash), nil
	}
	return s.indexes.of(run, ""), nil
}

// catchUp adds the records that are new. The caller holds x.mu.
func (x *index) catchUp(store *recorder.Store) error {
	for record, err := range store.Records(x.run, x.end) {
		if err != nil {
			return err
		}
		x.add(record)
	}
	return nil
}

func (x *index) add(r *recorder.Record) {
	x.fates.add(r)
	told := x.teller.Tell(r)
	m := mark{seq: r.Seq, at: x.end, tool: unique.Make(told.Tool)}
	if x.end = r.Next; told.Label == "" {
		return
	}
	var findings []recorder.Finding
	tally := cmp.Or(x.tools[told.Tool], &toolTally{Tool: told.Tool})
	switch c := r.Call; {
	case c != nil:
		findings, m.operator = c.Findings, c.Approval != nil
		if c.Verdict.Runs() {
			x.tools[told.Tool], tally.Calls, tally.CostMicros = tally, tally.Calls+1, tally.CostMicros+c.CostMicros
		} else if c.Verdict == recorder.Denied {
			x.tools[told.Tool], tally.Denied = tally, tally.Denied+1
		}
	case r.Result != nil:
		findings = r.Result.Findings
		tally.CostMicros += r.Result.CostMicros - min(r.Result.Reserved, tally.CostMicros)
	default:
		m.operator = r.Hold != nil || r.Answer != nil || r.Revoke != nil || r.Halt != nil || r.Resume != nil
	}
	for _, f := range findings {
		if f.Violation() {
			m.violation = true
			x.rules[f.Rule]++
		}
	}
	x.marks = append(x.marks, m)
}

func (s *server) timeline(d operator.Desk, r *http.Request) (any, error) {
	run, badRun := s.visibleRun(d, r)
	before, badBefore := number(r, "before", math.MaxInt, math.MaxInt)
	limit, badLimit := number(r, "limit", usualEntries, maxEntries)
	passes, badFilter := filterOf(r)
	if err := errors.Join(badRun, badBefore, badLimit, badFilter); err != nil {
		return nil, err
	}
	x, err := s.indexOf(run)
	if err != nil {
		return nil, err
	}
	x.mu.Lock()
	defer x.mu.Unlock()
	page := timelinePage{Problem: problem(x.catchUp(s.Store))}
	var chosen []mark
	var newer []uint64
	for _, m := range slices.Backward(x.marks) {
		if !passes(m) {
			continue
		}
		if m.seq >= uint64(before) {
			newer = append(newer, m.seq)
		}
		if page.Total++; m.seq < uint64(before) && len(chosen) < limit {
			chosen = append(chosen, m)
		} else if m.seq < uint64(before) {
			page.Older++
		}
	}
	if len(newer) > limit {
		page.Newer = newer[len(newer)-limit-1]
	}
	slices.Reverse(chosen)
	entries, err := s.entries(run, chosen)
	slices.Reverse(entries)
	page.Entries, page.Problem = entries, cmp.Or(page.Problem, problem(err))
	x.tally(&page)
	return page, nil
}

func filterOf(r *http.Request) (func(mark) bool, error) {
	only, tool := r.URL.Query().Get("only"), r.URL.Query().Get("tool")
	if !slices.Contains([]string{"", "violations", "approvals"}, only) {
		return nil, badRequest{errors.New("only must be violations or approvals")}
	}
	return func(m mark) bool {
		return (tool == "" || m.tool.Value() == tool) && (only != "violations" || m.violation) && (only != "approvals" || m.operator)
	}, nil
}

// entries reads the records at some marks, which are in order.
func (s *server) entries(run string, marks []mark) ([]entry, error) {
	entries := []entry{}
	for len(marks) > 0 {
		left, at := len(marks), marks[0].at
		for r, err := range s.Store.Records(run, at) {
			if err != nil {
				return entries, err
			}
			if m := marks[0]; m.at == at && m.seq == r.Seq {
				told := new(timeline.Teller).Tell(r)
				if r.Result != nil { // told by itself, a result does not know its call
					told.Text = strings.TrimSpace(m.tool.Value() + " " + told.Text)
				}
				entries, marks = append(entries, entry{r.Seq, r.Time, told.Label, told.Text, m.violation, r.Call != nil}), marks[1:]
			}
			if at = r.Next; len(marks) == 0 || marks[0].at < at || marks[0].seq > r.Seq+maxSkipped {
				break
			}
		}
		if len(marks) == left {
			return entries, fmt.Errorf("record %d is no longer where it was: the journal has been changed", marks[0].seq)
		}
	}
	return entries, nil
}

func (x *index) tally(page *timelinePage) {
	page.Tools, page.Rules = []toolTally{}, []ruleTally{}
	tools := slices.SortedFunc(maps.Values(x.tools), func(a, b *toolTally) int {
		return cmp.Or(cmp.Compare(b.CostMicros, a.CostMicros), cmp.Compare(b.Calls+b.Denied, a.Calls+a.Denied), cmp.Compare(a.Tool, b.Tool))
	})
	for _, tool := range tools[:min(len(tools), maxTallies)] {
		page.Tools = append(page.Tools, *tool)
	}
	rules := slices.SortedFunc(maps.Keys(x.rules), func(a, b string) int { return cmp.Or(cmp.Compare(x.rules[b], x.rules[a]), cmp.Compare(a, b)) })
	for _, rule := range rules[:min(len(rules), maxTallies)] {
		page.Rules = append(page.Rules, ruleTally{rule, x.rules[rule]})
	}
	page.OtherTools, page.OtherRules = len(tools)-len(page.Tools), len(rules)-len(page.Rules)
}
