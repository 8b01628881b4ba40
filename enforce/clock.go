package enforce

import (
	"slices"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// maxLag is how far the clock may be behind a run's last record, as replicas' clocks differ a little.
const maxLag = time.Minute

// checkClock returns how far the clock has stepped back, if that is over maxLag.
// A run's time never goes back, so it stands still until the clock has caught
// up. A grant for a time would outlast that time, and so it ends here.
func (r *Run) checkClock(tx *recorder.Tx) (lag time.Duration) {
	if tx.Now().After(tx.State().Updated) {
		return 0
	}
	if lag = tx.Now().Sub(r.gate.store.Now()); lag <= maxLag {
		return 0
	}
	for _, g := range slices.Clone(tx.State().Grants) {
		if !g.Until.IsZero() {
			tx.Append(&recorder.Record{Revoke: &recorder.Revoke{Grant: g.ID, By: "Gatekeeper, as the clock stepped back"}})
		}
	}
	return lag
}

// reportLag warns once for each time that the clock steps back.
func (r *Run) reportLag(lag time.Duration) {
	if warned := r.lagging.Swap(lag > 0); lag > 0 && !warned {
		r.gate.warn("the clock is %s behind the last record of run %q. Until it has caught up, approvals cannot be given for a time, "+
			"requests do not lapse and rate limits do not refill. Set the clock right, or start a new run", lag.Round(time.Second), r.id)
	}
}
