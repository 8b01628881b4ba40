package recorder

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/recorder/internal/store"
)

// A watchedLog counts its commits, and can fail them.
type watchedLog struct {
	store.Log
	commits atomic.Int32
	failure error
}

func (l *watchedLog) Append(data []byte) (Cursor, error) {
	if l.failure != nil {
		return 0, l.failure
	}
	defer l.commits.Add(1)
	return l.Log.Append(data)
}

// sharing runs a test on a journal that shares commits, with a clock that stands still.
func sharing(t *testing.T, test func(*testing.T, *Store, *Journal, *watchedLog)) {
	synctest.Test(t, func(t *testing.T) {
		s := openAt(t, Options{Home: t.TempDir(), SyncEach: true}) // a timer that waits for a mutex would stop the clock
		s.shareCommits = true
		j := writer(t, s, "r")
		must(t, addCall(j))
		log := &watchedLog{Log: j.log}
		j.log = log
		test(t, s, j, log)
	})
}

// together makes n updates arrive at once. It returns their errors, in the order that they ran.
func together(j *Journal, n int, change func(turn int, tx *Tx) error, returned func()) []error {
	errs, turns := make([]error, n), 0
	var updates sync.WaitGroup
	j.mu.Lock()
	for range n {
		updates.Go(func() {
			var turn int
			defer func() {
				if cause := recover(); cause != nil {
					errs[turn] = fmt.Errorf("%v", cause)
				}
			}()
			err := j.Update(func(tx *Tx) error {
				turn, turns = turns, turns+1
				return change(turn, tx)
			})
			errs[turn] = err
			returned()
		})
	}
	for int(j.waiting.Load()) < n {
		runtime.Gosched()
	}
	j.mu.Unlock()
	updates.Wait()
	return errs
}

func appendCall(_ int, tx *Tx) error { tx.Append(allowed("echo")); return nil }

func TestUpdatesThatArriveTogetherShareACommit(t *testing.T) {
	sharing(t, func(t *testing.T, s *Store, j *Journal, log *watchedLog) {
		errs := together(j, 16, func(_ int, tx *Tx) error {
			if tx.State().Calls < 10 {
				tx.Append(allowed("echo"))
			}
			return nil
		}, func() {
			if n := log.commits.Load(); n != 1 {
				t.Errorf("an update returned after %d commits, want 1", n)
			}
		})
		must(t, errors.Join(errs...))
		wantCalls(t, s, 10)
	})
}

func TestAFailedCommitFailsEveryUpdateInIt(t *testing.T) {
	sharing(t, func(t *testing.T, s *Store, j *Journal, log *watchedLog) {
		log.failure = errors.New("no space")
		for _, err := range together(j, 4, func(turn int, tx *Tx) error {
			if turn == 2 {
				return nil // it has seen what never came to be
			}
			return appendCall(turn, tx)
		}, func() {}) {
			wantError(t, err, "no space")
		}
		log.failure = nil
		must(t, addCall(j))
		wantCalls(t, s, 2)
	})
}

func TestAFailedUpdateSparesItsBatch(t *testing.T) {
	for _, fail := range []func() error{func() error { return errors.New("no") }, func() error { panic("no") }} {
		for failing := range 3 {
			sharing(t, func(t *testing.T, s *Store, j *Journal, _ *watchedLog) {
				for turn, err := range together(j, 3, func(turn int, tx *Tx) error {
					tx.Append(allowed("echo"))
					if turn == failing {
						return fail()
					}
					return nil
				}, func() {}) {
					if (err != nil) != (turn == failing) {
						t.Errorf("update %d, when %d fails: %v", turn, failing, err)
					}
				}
				must(t, addCall(j))
				wantCalls(t, s, 4)
			})
		}
	}
}

func TestABatchEndsAtItsLimits(t *testing.T) {
	for name, fill := range map[string]func(*Tx){
		"size": func(tx *Tx) {
			tx.Append(&Record{Notice: &Notice{Message: fmt.Sprintf("%*s", batchSize/2, ""), Kind: fmt.Sprintf("%*s", batchSize/2, "")}})
		},
		"time": func(tx *Tx) { tx.journal.batch.until = time.Now() },
	} {
		sharing(t, func(t *testing.T, s *Store, j *Journal, log *watchedLog) {
			must(t, errors.Join(together(j, 4, func(turn int, tx *Tx) error {
				if turn == 1 {
					fill(tx)
				}
				return appendCall(turn, tx)
			}, func() {})...))
			if n := log.commits.Load(); n != 2 {
				t.Errorf("%s: %d commits, want 2", name, n)
			}
			wantCalls(t, s, 5)
		})
	}
}

func TestClosingCommitsABatchThatWasHandedOn(t *testing.T) {
	sharing(t, func(t *testing.T, s *Store, j *Journal, _ *watchedLog) {
		j.waiting.Add(1) // an update that Close overtakes
		done := make(chan error)
		go func() { done <- addCall(j) }()
		synctest.Wait()
		wantCalls(t, s, 1)
		must(t, errors.Join(j.Close(), <-done))
		wantCalls(t, s, 2)
	})
}

// The calls that are stored are those that succeeded, however they fell into batches.
func testLostSharedCommit(t *testing.T, d database) {
	var link faultyLink
	direct, j := d.open(t), writer(t, link.start(t, d).open(t), "r")
	must(t, addCall(j))
	link.loseRequest.Store(true)
	stored := uint64(1)
	for turn, err := range together(j, 8, appendCall, func() {}) {
		if turn == 0 || err != nil {
			wantError(t, err, "unavailable")
		} else {
			stored++
		}
	}
	wantCalls(t, direct, stored)

	link.loseAnswer.Store(true)
	must(t, errors.Join(together(j, 8, appendCall, func() {})...))
	wantCalls(t, direct, stored+8)
}
