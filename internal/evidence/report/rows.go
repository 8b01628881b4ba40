package report

import (
	"github.com/gatekeeper/gatekeeper/internal/evidence"
)

// A page of a long run has its first and its last calls, and those between them that a rule or a person had a say in.
const (
	endCalls    = 250
	mostNotable = 500
)

// A row is one of a call, an event, and a count of calls that are left out.
type row struct {
	Call    *evidence.Call
	Number  int // of the call, from 1
	Event   *evidence.Event
	Omitted int
}

// rows returns a run's calls and events in order. Unless all is set, it leaves out some calls of a long run.
func rows(r *evidence.Replay, all bool) (list []row) {
	events, notable := r.Events, 0
	eventsUpTo := func(calls int) {
		for ; len(events) > 0 && events[0].After <= calls; events = events[1:] {
			list = append(list, row{Event: &events[0]})
		}
	}
	for i := range r.Calls {
		eventsUpTo(i)
		c := &r.Calls[i]
		shown := all || len(r.Calls) <= 2*endCalls+mostNotable || i < endCalls || i >= len(r.Calls)-endCalls
		if !shown && notable < mostNotable && (len(c.Findings) > 0 || !c.Verdict.Runs()) {
			shown = true
			notable++
		}
		switch last := len(list) - 1; {
		case shown:
			list = append(list, row{Call: c, Number: i + 1})
		case list[last].Omitted > 0:
			list[last].Omitted++
		default:
			list = append(list, row{Omitted: 1})
		}
	}
	eventsUpTo(len(r.Calls))
	return list
}

// halts returns the events that stopped a run.
func halts(r *evidence.Replay) (list []evidence.Event) {
	for _, e := range r.Events {
		if e.Kind == "halt" {
			list = append(list, e)
		}
	}
	return list
}

// untested reports whether a run is "skipped" only because it had no test, as no ordinary session has.
func untested(r *evidence.Replay) bool { return r.Outcome == "skipped" && r.Tests.Verdict == "none" }
