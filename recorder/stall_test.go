package recorder

import (
	"errors"
	"fmt"
	"os"
	"runtime"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
	"github.com/gatekeeper/gatekeeper/recorder/internal/pgstore"
)

// testHeldLocks holds each kind of lock in one store, and has another ask for it.
func testHeldLocks(t *testing.T, holder, waiter *Store) {
	refused := func(what string, ask func() error) {
		t.Helper()
		err := ask()
		named := runtime.GOOS != "linux" || strings.Contains(fmt.Sprint(err), fmt.Sprintf("process %d ", os.Getpid()))
		if !errors.Is(err, ErrBusy) || !named || !strings.Contains(err.Error(), what) {
			t.Errorf("%s: got %v", what, err)
		}
	}
	held := writer(t, holder, "r")
	must(t, addCall(held))
	must(t, held.Update(func(*Tx) error {
		refused(`run "r"`, func() error { return addCall(writer(t, waiter, "r")) })
		return nil
	}))
	must(t, holder.Files().Edit("pins/a", func([]byte) ([]byte, error) {
		refused("pins/a", func() error { _, err := waiter.Files().Lock("pins/a", true); return err })
		return nil, nil
	}))
	leave, err := holder.backend.Enter("sealing")
	must(t, err)
	must(t, leave(func() error {
		refused(`run "sealing"`, func() error { _, err := writer(t, waiter, "sealing").Enter(); return err })
		return nil
	}))
	must(t, addCall(writer(t, waiter, "r")))
	wantCalls(t, waiter, 2)
}

func TestHeldLocksOfFilesAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := Options{Home: t.TempDir(), SyncEach: true} // a timer that waits for a mutex would stop the clock
		testHeldLocks(t, openAt(t, o), openAt(t, o))
	})
}

func TestHeldLocksOfPostgresAreRefused(t *testing.T) {
	server := pgtest.Start(t)
	d := database{server, server.Database(t), t.TempDir()}
	waiter := d.openWith(t, pgstore.Options{LockWait: 300 * time.Millisecond})
	testHeldLocks(t, d.open(t), waiter)
}

func TestStepsBehindAHeldLockShareOneWait(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := Options{Home: t.TempDir(), SyncEach: true} // a timer that waits for a mutex would stop the clock
		held, s := writer(t, openAt(t, o), "r"), openAt(t, o)
		must(t, held.Update(func(*Tx) error {
			start, j := time.Now(), writer(t, s, "r")
			for _, err := range []error{addCall(j), addCall(j), s.Seal("r")} {
				wantError(t, err, "gave up")
			}
			if waited := time.Since(start); waited > 9*time.Second {
				t.Errorf("waited %v", waited)
			}
			return nil
		}))
	})
}
