package pgstore_test

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/internal/pgstore"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) || strings.Contains(err.Error(), pgtest.Password) {
		t.Fatalf("got %v, want an error with %q and no password", err, text)
	}
}

func TestMigrations(t *testing.T) {
	t.Parallel()
	url, home := pgtest.Start(t).Database(t), t.TempDir()
	open := func() *recorder.Store {
		s, err := recorder.OpenStore(recorder.Options{Home: home, URL: url})
		must(t, err)
		t.Cleanup(func() { must(t, s.Close()) })
		return s
	}
	race := func(step func() error) {
		var racers sync.WaitGroup
		for range 6 {
			racers.Go(func() {
				if err := step(); err != nil {
					t.Error(err)
				}
			})
		}
		racers.Wait()
	}
	race(func() error { return open().Ping(t.Context()) })
	wantError(t, pgstore.MigrateFurther(t.Context(), url, "CREATE TABLE later (); SELECT 1/0"), "division by zero")
	must(t, open().Ping(t.Context()))
	race(func() error { return pgstore.MigrateFurther(t.Context(), url, "CREATE TABLE later ()") })

	s := open()
	j, err := s.Journal("r", recorder.OwnerProxy)
	must(t, err)
	written := j.Update(func(tx *recorder.Tx) error { tx.Use(&recorder.Policy{}); return nil })
	must(t, j.Close())
	_, listed := s.Runs()
	for _, err := range []error{listed, s.Ping(t.Context()), written} {
		wantError(t, err, fmt.Sprintf("schema version %d, and this release", pgstore.Version()+1))
	}
}
