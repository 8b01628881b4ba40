package host

import (
	"cmp"
)

// A Claim is what is known of the run that a call belongs to.
type Claim struct {
	// Session is the agent's own id for its session, if it has one.
	Session string
}

// ChooseRun returns the run of a call, or "" if nothing names one.
func (h *Host) ChooseRun(c Claim) string { return cmp.Or(h.Run, c.Session) }
