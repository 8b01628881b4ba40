package wrapped

import (
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func newFiles(t *testing.T) recorder.Files {
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { store.Close() })
	return store.Files()
}

func TestAfterAMissTheStoreIsLeftAloneForOneLease(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := newFiles(t)
		hooked := Follow(files, "notes")
		hooked()
		if err := files.Put(note(starterLock("notes")), []byte("one")); err != nil {
			t.Fatal(err)
		}
		time.Sleep(lease - time.Nanosecond)
		during := hooked()
		time.Sleep(time.Nanosecond)
		if after := hooked(); during != "" || after != "one" {
			t.Errorf("got %q during the lease, and %q after it", during, after)
		}
	})
}

func TestACallGetsItsHooksRunRightAfterAMiss(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		files := newFiles(t)
		hooked := Follow(files, "notes")
		call := func(run string) {
			hook := Proxies{Files: files, Client: setup.Hooks{Untagged: true}, Run: run, Declared: []string{"notes"}}
			judge, err := hook.Delegate("notes", "")
			if got := hooked(); judge != ByProxy || err != nil || got != run {
				t.Errorf("got %v, %v and the run %q, want %q", judge, err, got, run)
			}
		}
		hooked()
		var hooks sync.WaitGroup
		for range 2 { // the second finds the note of the first
			hooks.Go(func() { call("one") })
			synctest.Wait()
		}
		hooks.Wait()
		start := time.Now()
		call("one")
		if waited := time.Since(start); waited != 0 {
			t.Errorf("a later call has waited for %v", waited)
		}
		call("two")
	})
}
