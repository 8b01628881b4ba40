// Package search finds runs, calls and records, for the commands and the console. Start at [History] and [Query].
package search

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/base/toolglob"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Query picks runs or records. All its conditions must hold, and a zero field sets none.
type Query struct {
	Since, Until time.Time
	Last         int    // only so many of the most recent that match
	Task         string // a name or a UUID
	Tool, Rule   string // globs
	Verdict      recorder.Verdict
	Text         string // in any letter case
	Caller       string
	Run          string // a whole id
	Project      string // a folder, with those below it, or just a folder's name
	State        string // of the run: "open", "sealed", "halted" or "damaged"
	Violations   bool   // the run has some
	After        Place  // where the page starts
}

// SetVerdict sets the verdict from a word as a user writes it.
func (q *Query) SetVerdict(text string) error {
	word, valid := strings.ToLower(text), []string{"allow", "confirmed", "deny", "pending", "abandoned"}
	if other, found := map[string]string{"allowed": "allow", "denied": "deny", "confirm": "confirmed"}[word]; found {
		word = other
	}
	if !slices.Contains(valid, word) {
		return fmt.Errorf("it is not one of %s; did you mean %q?", strings.Join(valid, ", "), suggest.Nearest(word, valid))
	}
	q.Verdict = recorder.Verdict(word)
	return nil
}

// ParseTime returns the span that a text means: an instant, or a whole local day.
func ParseTime(text string, now time.Time) (start, end time.Time, err error) {
	text = strings.TrimSpace(text)
	if ago := config.Duration(0); ago.UnmarshalText([]byte(text)) == nil {
		start = now.Add(-time.Duration(ago))
		return start, start, nil
	}
	if day, err := time.ParseInLocation(time.DateOnly, text, now.Location()); err == nil {
		return day, day.AddDate(0, 0, 1), nil
	}
	for _, layout := range []string{time.RFC3339, "2006-01-02T15:04:05", "2006-01-02T15:04"} {
		if start, err = time.ParseInLocation(layout, strings.Replace(strings.ToUpper(text), " ", "T", 1), now.Location()); err == nil {
			return start, start, nil
		}
	}
	return start, end, errors.New("it is not a time such as 2h, 7d, 2026-02-14 or 2026-02-14T10:30:00Z")
}

// Empty reports whether the query has no condition.
func (q *Query) Empty() bool { return *q == Query{} }

func (q *Query) onCalls() bool { return q.Tool != "" || q.Rule != "" || q.Verdict != "" }

func (q *Query) covers(at time.Time) bool {
	return !at.Before(q.Since) && (q.Until.IsZero() || at.Before(q.Until))
}

func (q *Query) coversNanos(at int64) bool { return q.covers(time.Unix(0, at)) }

func (q *Query) ruled(findings []recorder.Finding) bool {
	return q.Rule == "" || slices.ContainsFunc(findings, func(f recorder.Finding) bool { return evidence.RuleIs(f.Rule, q.Rule) })
}

// onRuns reports whether admits has anything to check.
func (q *Query) onRuns() bool {
	return q.Task != "" || q.Project != "" || q.State != "" || q.Violations
}

// admits tests the conditions that are on a run as a whole.
func (q *Query) admits(run string, t traits) bool {
	inState := q.State == "" || map[string]bool{
		"open": !t.Sealed, "sealed": t.Sealed && t.Problem == "", "halted": t.Halted, "damaged": t.Problem != "",
	}[q.State]
	return inState && (q.Run == "" || q.Run == run) && (!q.Violations || t.Violations) &&
		(q.Task == "" || q.Task == t.Name || strings.EqualFold(q.Task, t.Task)) && (q.Project == "" || within(t.Project, q.Project))
}

func within(project, wanted string) bool {
	rest, below := strings.CutPrefix(project, strings.TrimRight(wanted, `/\`))
	return project != "" && below && (rest == "" || rest[0] == '/' || rest[0] == '\\') || strings.EqualFold(folderName(project), wanted)
}

// Runs returns the runs that match, newest first, and an error that names those that cannot be read.
func (q *Query) Runs(store *recorder.Store) ([]Summary, error) {
	page, err := History{Store: store}.Runs(context.Background(), *q)
	if err != nil {
		return nil, err
	}
	return page.Runs, page.Err()
}

// Matcher returns a test of tool, verdict and rule, to be given each record of a
// run in order. A result goes with its call, and an answer with its request.
func (q *Query) Matcher() func(*recorder.Record) bool {
	type call struct {
		name    string
		verdict recorder.Verdict
		ruled   bool
	}
	ruled := q.ruled
	open := map[string]call{}
	return func(r *recorder.Record) bool {
		var c call
		switch {
		case !q.onCalls():
			return true
		case r.Call != nil:
			if c = (call{r.Call.Name(), r.Call.Verdict, ruled(r.Call.Findings)}); c.verdict.Runs() {
				open[r.ID] = c
			}
		case r.Result != nil:
			c = open[r.Result.Call]
			c.ruled = c.ruled || ruled(r.Result.Findings)
			delete(open, r.Result.Call)
		case r.Hold != nil:
			c = call{name: r.Hold.Name(), ruled: ruled(r.Hold.Findings)}
			open[r.ID] = c
		case r.Answer != nil:
			c = open[r.Answer.Hold]
		case r.Halt != nil && q.Rule != "":
			c.ruled = evidence.RuleIs(r.Halt.Rule, q.Rule)
		}
		return c.ruled && (q.Tool == "" || toolglob.Finds(q.Tool, c.name)) && (q.Verdict == "" || q.Verdict == c.verdict)
	}
}
