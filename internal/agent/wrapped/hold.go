package wrapped

import (
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

// holdWhenFree takes a lock when it comes free, and holds it until done. Each wait for a lock is limited, so it asks again.
func holdWhenFree(files recorder.Files, name string, done <-chan struct{}) {
	for {
		if unlock, err := files.Lock(name, true); err == nil {
			<-done
			unlock()
			return
		}
		select {
		case <-done:
			return
		case <-time.After(time.Second):
		}
	}
}
