package install

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"runtime"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// checkOwn examines Gatekeeper's own config and store.
func (d *Checkup) checkOwn(ctx context.Context) {
	if d.Fault != nil {
		d.add("problem", "config", d.Fault.Error(), "correct it; until then, no call under it runs")
		return
	}
	d.add("ok", "config", cmp.Or(d.Config.Path(), "none, so the defaults hold"), "")
	d.checkStore(ctx)
	d.checkJournals()
}

func (d *Checkup) checkStore(ctx context.Context) {
	home := d.Store.Home()
	if err := d.Store.Ping(ctx); err != nil {
		d.add("problem", "store", "it cannot be written, so every call is denied: "+err.Error(), "make it writable, or set GATEKEEPER_HOME")
	} else if info, err := os.Stat(home); err == nil && runtime.GOOS != "windows" && info.Mode().Perm()&0o022 != 0 {
		d.add("problem", "store", "other users can change "+home, "chmod 700 "+home)
	} else {
		d.add("ok", "store", home, "")
	}
}

// checkJournals finds damaged runs. It verifies those that are open. Of a sealed
// one it reads only the end, which is all that a further call depends on.
func (d *Checkup) checkJournals() {
	runs, err := d.Store.Runs()
	if err != nil {
		d.add("problem", "store", "its runs cannot be listed: "+err.Error(), "make it readable, or set GATEKEEPER_HOME")
	}
	for _, run := range runs {
		state, err := d.Store.State(run)
		if err == nil && !state.Sealed {
			_, err = d.Store.Verify(run)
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
