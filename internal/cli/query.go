package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/gatekeeper/gatekeeper/internal/base/suggest"
	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/internal/evidence"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A query picks runs or records. All its conditions must hold.
type query struct {
	since, until time.Time
	last         int
	task         string
	tool, rule   string
	verdict      recorder.Verdict
}

// addQueryFlags adds the flags of a query on things, which are "runs" or "records".
func addQueryFlags(cmd *cobra.Command, things string) *query {
	q := &query{}
	add := func(name, usage string, set func(string) error) { cmd.Flags().Var(setter{"string", set}, name, usage) }
	add("since", "only "+things+" from `TIME` on: 2h or 7d ago, 2026-02-14, or 2026-02-14T10:30:00Z", func(text string) (err error) {
		q.since, _, err = parseTime(text, time.Now())
		return err
	})
	add("until", "only "+things+" before `TIME`; a date alone includes that day", func(text string) (err error) {
		_, q.until, err = parseTime(text, time.Now())
		return err
	})
	add("last", "only the most recent `N` "+things+" that match", func(text string) (err error) {
		if q.last, err = strconv.Atoi(text); err != nil || q.last < 1 {
			return errors.New("it must be a whole number from 1")
		}
		return nil
	})
	add("verdict", "only "+things+" with a call of this `VERDICT`: allow, confirmed, deny, pending or abandoned", q.setVerdict)
	cmd.Flags().StringVar(&q.task, "task", "", "only "+things+" of the task with this `NAME` or UUID")
	cmd.Flags().StringVar(&q.tool, "tool", "", "only "+things+" with a call of a tool that matches `GLOB`")
	cmd.Flags().StringVar(&q.rule, "rule", "", "only "+things+" with a finding of `RULE`, PACK:RULE or a glob")
	return q
}

func (q *query) setVerdict(text string) error {
	word, valid := strings.ToLower(text), []string{"allow", "confirmed", "deny", "pending", "abandoned"}
	if other, found := map[string]string{"allowed": "allow", "denied": "deny", "confirm": "confirmed"}[word]; found {
		word = other
	}
	if !slices.Contains(valid, word) {
		return fmt.Errorf("it is not one of %s; did you mean %q?", strings.Join(valid, ", "), suggest.Nearest(word, valid))
	}
	q.verdict = recorder.Verdict(word)
	return nil
}

// parseTime returns the span that a text means: an instant, or a whole local day.
func parseTime(text string, now time.Time) (start, end time.Time, err error) {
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

func (q *query) empty() bool { return *q == query{} }

func (q *query) onCalls() bool { return q.tool != "" || q.rule != "" || q.verdict != "" }

func (q *query) covers(at time.Time) bool {
	return !at.Before(q.since) && (q.until.IsZero() || at.Before(q.until))
}

func (q *query) isTask(r runSummary) bool {
	return q.task == "" || q.task == r.Name || strings.EqualFold(q.task, r.Task)
}

// isTool also takes Claude Code's spellings, mcp__SERVER__TOOL and mcp__SERVER, as a policy's lists do.
func (q *query) isTool(name string) bool {
	if evidence.ToolIs(name, q.tool) {
		return true
	}
	rest, hooked := strings.CutPrefix(strings.ToLower(q.tool), "mcp__")
	server, _, qualified := strings.Cut(name, "/")
	if !hooked || !qualified {
		return false
	}
	// A server's name may hold __ itself, so the call is respelt, and not the glob.
	return evidence.ToolIs(strings.Replace(name, "/", "__", 1), rest) && strings.Contains(rest, "__") || evidence.ToolIs(server, rest)
}

// runs returns the runs that match, newest first, and an error that names those that cannot be read.
func (q *query) runs(store *recorder.Store) ([]runSummary, error) {
	all, unread := summarize(store)
	runs := []runSummary{}
	for _, r := range all {
		if q.last > 0 && len(runs) == q.last {
			break
		} else if !q.covers(r.Started) || !q.isTask(r) {
			continue
		}
		if matches, err := q.hasCall(store, r.ID); err != nil {
			unread = errors.Join(unread, fmt.Errorf("run %q: %w", r.ID, err))
		} else if matches {
			runs = append(runs, r)
		}
	}
	return runs, unread
}

func (q *query) hasCall(store *recorder.Store, run string) (bool, error) {
	if !q.onCalls() {
		return true, nil
	}
	matches := q.matcher()
	for r, err := range store.Records(run, 0) {
		if err != nil || matches(r) {
			return err == nil, err
		}
	}
	return false, nil
}

// matcher returns a test of tool, verdict and rule, to be given each record of a
// run in order. A result goes with its call, and an answer with its request.
func (q *query) matcher() func(*recorder.Record) bool {
	type call struct {
		name    string
		verdict recorder.Verdict
		ruled   bool
	}
	ruled := func(findings []recorder.Finding) bool {
		return q.rule == "" || slices.ContainsFunc(findings, func(f recorder.Finding) bool { return evidence.RuleIs(f.Rule, q.rule) })
	}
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
		case r.Halt != nil && q.rule != "":
			c.ruled = evidence.RuleIs(r.Halt.Rule, q.rule)
		}
		return c.ruled && (q.tool == "" || q.isTool(c.name)) && (q.verdict == "" || q.verdict == c.verdict)
	}
}

// targets returns args, or without any the stored runs that match, oldest first.
func (q *query) targets(store *recorder.Store, args []string) ([]string, error) {
	if len(args) > 0 && !q.empty() {
		return nil, errors.New("give TARGETs, or flags that pick stored runs, but not both")
	} else if len(args) > 0 {
		return args, nil
	} else if q.empty() {
		return store.Runs()
	}
	runs, err := q.runs(store)
	for _, r := range slices.Backward(runs) {
		args = append(args, r.ID)
	}
	if errors.As(err, new(*recorder.DamageError)) {
		err = found(err)
	}
	return args, err
}
