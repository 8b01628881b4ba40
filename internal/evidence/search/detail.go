package search

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// ErrNoCall means that a run has no call with a number.
var ErrNoCall = errors.New("no such call")

// A Detail is all that a journal says of one call.
type Detail struct {
	Call
	Record *recorder.Record `json:"-"`
	Result *recorder.Result `json:"-"` // nil if none is recorded
	Steps  []Step           `json:"steps"`
	Advice []Advice         `json:"advice"` // for each rule that denied it, or would have
}

// Detail returns the call in record seq of a run that [History.FindRun] gave.
func (h History) Detail(run string, seq uint64) (*Detail, error) {
	d, start := &Detail{}, fmt.Appendf(nil, "%s%d,", lineStart, seq)
	policies := map[string]*recorder.Policy{}
	wanted := func(line []byte) bool {
		head, _ := headerOf(line)
		if d.Record == nil {
			return bytes.HasPrefix(line, start) || head.is(recorder.TypeOpen) || head.is(recorder.TypePolicy)
		}
		return head.is(recorder.TypeResult) && bytes.Contains(head.body, []byte(d.Record.ID))
	}
	for r, err := range h.Store.Select(run, 0, wanted) {
		switch {
		case err != nil:
			return nil, err
		case r.Open != nil:
			policies[r.Open.Policy.Digest] = &r.Open.Policy
		case r.Policy != nil:
			policies[r.Policy.Digest] = r.Policy
		case r.Call != nil:
			d.Record = r
		case r.Result != nil && d.Record != nil && r.Result.Call == d.Record.ID:
			d.Result = r.Result
		}
		if d.Result != nil || d.Record != nil && !d.Record.Call.Verdict.Runs() {
			break
		}
	}
	if d.Record == nil {
		return nil, fmt.Errorf("%w: record %d of run %q is not one", ErrNoCall, seq, run)
	}
	d.Call = callOf(run, d.Record, d.Result)
	s, _ := Summarize(h.Store, run) // a call can be shown although its run's end is damaged
	d.Project, d.Agent = s.Project, s.Agent
	d.Steps, d.Advice = steps(d, policies[d.Record.Call.Policy]), advise(d, s)
	return d, nil
}

// Diff returns the last diff that a run recorded, or nil.
func (h History) Diff(run string) (diff *recorder.Content, err error) {
	isArtifact := func(line []byte) bool {
		head, _ := headerOf(line)
		return head.is(recorder.TypeArtifact)
	}
	for r, err := range h.Store.Select(run, 0, isArtifact) {
		if err != nil {
			return nil, err
		}
		if r.Artifact != nil && r.Artifact.Kind == "diff" {
			diff = &r.Artifact.Content
		}
	}
	return diff, nil
}
