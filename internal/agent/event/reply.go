package event

import (
	"encoding/json"
	"strings"
)

// A Verdict is what becomes of a call that waits.
type Verdict int

// The verdicts.
const (
	Pass Verdict = iota // it is left to the agent's own permission rules, which an "allow" would skip
	Ask                 // the agent asks its user; only if [Event.Asks]
	Deny
)

// A Reply is what an agent is told. The zero Reply leaves the matter to it.
type Reply struct {
	Verdict Verdict
	Reason  string // the question, or why the call is denied
	// Fault is why a call that may be waiting cannot be judged. It must not run.
	Fault error

	Result  json.RawMessage // in place of the outcome, as [Outcome.Adapt] returned it
	Stop    string          // why the agent is not to go on
	Warning string          // for the user; the model does not see it
}

// Noting returns the reply with a note for the user. If it gives a reason, that has the note too.
func (r Reply) Noting(note string) Reply {
	if note == "" {
		return r
	}
	r.Warning = strings.TrimSpace(r.Warning + "\ngatekeeper: " + note)
	if r.Reason != "" {
		r.Reason += " " + note
	}
	return r
}

// FaultAsDenial returns the reply for an agent whose model is told more of a denial than of a hook that fails.
func (r Reply) FaultAsDenial() Reply {
	if r.Fault == nil {
		return r
	}
	return Reply{Verdict: Deny, Reason: "gatekeeper: " + r.Fault.Error()}
}
