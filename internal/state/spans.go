package state

import (
	"errors"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// SendingSpans reports whether some process is sending a run's spans. If so, it will
// also send those of every record that has been written.
func SendingSpans(store *recorder.Store, run string) bool {
	unlock, err := store.Files().Lock(recorder.RunFile(run, SpansSent), false)
	if err == nil {
		unlock()
	}
	return errors.Is(err, recorder.ErrBusy)
}
