package search

import (
	"bufio"
	"cmp"
	"context"
	"fmt"
	"io"
	"iter"
	"maps"
	"slices"
	"time"

	"github.com/go-json-experiment/json"

	"github.com/gatekeeper/gatekeeper/internal/base/plain"
	"github.com/gatekeeper/gatekeeper/internal/evidence/timeline"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A Log prints the records of one run that match a query.
type Log struct {
	out     *bufio.Writer
	source  Journals
	run     string
	asJSON  bool
	query   *Query
	matches func(*recorder.Record) bool
	teller  timeline.Teller
	hashed  bool
	next    recorder.Cursor
	flying  map[string]*recorder.Record // calls that were told, and have no result
}

// NewLog returns a log of a run that prints lines for people, or of JSON.
func NewLog(w io.Writer, source Journals, run string, q *Query, asJSON bool) *Log {
	return &Log{out: bufio.NewWriter(w), source: source, run: run, asJSON: asJSON, query: q, matches: q.Matcher(), flying: map[string]*recorder.Record{}}
}

// Print prints the records that are written so far.
func (l *Log) Print(ctx context.Context) error {
	return l.print(l.source.Records(ctx, l.run, 0, false), l.query.Last, false)
}

// Follow prints each later record as it is written, until ctx ends.
func (l *Log) Follow(ctx context.Context) error {
	return l.print(l.source.Records(ctx, l.run, l.next, true), 0, true)
}

// print prints all that match, or only the last few.
func (l *Log) print(records iter.Seq2[*recorder.Record, error], last int, live bool) error {
	var kept []string
	defer func() {
		for _, line := range kept {
			fmt.Fprintln(l.out, line)
		}
		_ = l.out.Flush() // the next write reports it
	}()
	for r, err := range records {
		if err != nil {
			return err
		}
		l.next = r.Next
		switch line, err := l.line(r); {
		case err != nil:
			return err
		case line == "":
		case last > 0:
			kept = append(kept[max(len(kept)+1-last, 0):], line)
		default:
			fmt.Fprintln(l.out, line)
		}
		if live {
			if err := l.out.Flush(); err != nil {
				return err
			}
		}
	}
	return nil
}

// line returns "" for a record that is not to be shown.
func (l *Log) line(r *recorder.Record) (string, error) {
	e := l.teller.Tell(r)
	if r.Result != nil {
		delete(l.flying, r.Result.Call)
	}
	switch {
	case !l.matches(r) || !l.query.covers(r.Time), !l.asJSON && e.Label == "":
		return "", nil
	case l.asJSON:
		line, err := json.Marshal(r, json.Deterministic(true))
		return plain.JSON(string(line)), err
	case r.Call != nil && r.Call.Verdict.Runs():
		l.flying[r.ID] = r
	}
	l.hashed = l.hashed || r.Call != nil && timeline.Hashed(r.Call.Args)
	return fmt.Sprintf("%5d  %s  %-10s %s", r.Seq, r.Time.Local().Format(time.TimeOnly), plain.Line(e.Label), plain.Line(e.Text)), nil
}

// PrintUnfinished names the calls that were printed, and have no result.
func (l *Log) PrintUnfinished() {
	for _, r := range slices.SortedFunc(maps.Values(l.flying), func(a, b *recorder.Record) int { return cmp.Compare(a.Seq, b.Seq) }) {
		fmt.Fprintf(l.out, "record %d, %s: outcome unknown, as no result is recorded\n", r.Seq, plain.Line(r.Call.Name()))
	}
	_ = l.out.Flush() // as with any line that we print
}

// Hashed reports whether a call was printed of whose arguments only a hash was kept.
func (l *Log) Hashed() bool { return l.hashed }
