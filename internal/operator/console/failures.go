package console

import (
	"errors"
	"strings"
	"sync"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder"
)

const (
	// The index has checked the chain of every run. The list also verifies the signatures and bundles of those up to this size.
	maxVerified = 1 << 20
	verifiedFor = time.Minute // a stamp does not change with a bundle, or with a row that is edited in a database
)

// failures remembers why runs did not verify.
type failures struct {
	store *recorder.Store
	mu    sync.Mutex
	known map[string]verified // by run
}

type verified struct {
	stamp   recorder.Stamp
	at      time.Time
	problem string
}

// of returns why a run does not verify, or "" if that is not known to be so.
func (f *failures) of(stamp recorder.Stamp) string {
	f.mu.Lock()
	last := f.known[stamp.Run]
	f.mu.Unlock()
	if last.stamp == stamp && (time.Since(last.at) < verifiedFor || stamp.Size > maxVerified) {
		return last.problem
	} else if stamp.Size > maxVerified {
		return ""
	}
	_, err := f.store.Verify(stamp.Run)
	return f.note(stamp, err)
}

// note keeps what verifying a run gave.
func (f *failures) note(stamp recorder.Stamp, err error) (why string) {
	damage, damaged := errors.AsType[*recorder.DamageError](err)
	switch {
	case err == nil, errors.Is(err, recorder.ErrUnknownKey): // a replica's key need not be here
	case !damaged:
		return ""
	case strings.HasSuffix(damage.Where, ".rvww"): // its sealer may be about to write it, so the next look checks again
		return damage.Error()
	default:
		why = damage.Error()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.known == nil || len(f.known) >= 10*maxRuns {
		f.known = map[string]verified{}
	}
	f.known[stamp.Run] = verified{stamp, time.Now(), why}
	return why
}
