package recorder

import (
	"errors"
	"fmt"
	"sync/atomic"
	"time"
)

// respite is how long a lock is refused at once, after a wait for it has run out.
const respite = time.Second

// stalls remembers the last wait for a lock that ran out. Without that, each call
// in the queue for the lock, and each step of one command, would wait in its turn.
type stalls struct{ last atomic.Pointer[stall] }

type stall struct {
	lock lockName
	err  error
	at   time.Time
}

// A lockName says which lock is meant, in words for the user.
type lockName struct{ kind, name string }

// wait calls take, which waits for a lock, unless such a wait has only just run out.
func (s *stalls) wait(lock lockName, take func() error) error {
	if last := s.last.Load(); last != nil && last.lock == lock && time.Since(last.at) < respite {
		return last.err
	}
	err := take()
	if errors.Is(err, ErrBusy) {
		err = fmt.Errorf("%s %q is %w", lock.kind, lock.name, err)
		s.last.Store(&stall{lock, err, time.Now()})
	}
	return err
}
