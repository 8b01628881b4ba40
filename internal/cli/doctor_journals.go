package cli

import (
	"errors"
	"fmt"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// checkJournals finds damaged runs. It verifies those that are open. Of a sealed
// one it reads only the end, which is all that a further call depends on.
func (d *doctor) checkJournals() {
	runs, err := d.store.Runs()
	if err != nil {
		d.add("problem", "store", "its runs cannot be listed: "+err.Error(), "make it readable, or set GATEKEEPER_HOME")
	}
	for _, run := range runs {
		state, err := d.store.State(run)
		if err == nil && !state.Sealed {
			_, err = d.store.Verify(run)
		}
		subject := fmt.Sprintf("run %q", run)
		if damage, found := errors.AsType[*recorder.DamageError](err); found {
			d.add("problem", subject, "its journal is damaged at "+damage.Error(),
				"start a new session of the agent, or give another --run. The journal is evidence: back up the store before `gatekeeper evidence prune RUN --unsealed` deletes it")
		} else if err != nil && !errors.Is(err, recorder.ErrNoRun) {
			d.add("problem", subject, "its journal cannot be read: "+err.Error(), "make it readable")
		}
	}
}
