package prune

import (
	"fmt"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/config"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestRetentionPicksTheOldestSealedRuns(t *testing.T) {
	now := time.Unix(1e9, 0)
	store := et.Store(t, recorder.Options{Now: func() time.Time { return now }})
	et.Append(t, store, "open", et.Policy(), et.Call("x", "{}", "1"))
	for _, run := range []string{"a", "b", "c"} {
		et.Record(t, store, run, et.Call("x", "{}", "1"))
		now = now.Add(24 * time.Hour)
	}
	stamps, err := store.Stamps()
	et.Must(t, err)
	var size config.DiskSize
	for _, stamp := range stamps {
		size += config.DiskSize(stamp.Size)
	}
	for r, want := range map[config.Retention]string{
		{}: "[]", {MaxSize: size}: "[]", {MaxSize: size - 1}: "[a]", {MaxSize: 1}: "[a b]",
		{MaxAge: new(config.Duration(36 * time.Hour))}: "[a b]", {MaxAge: new(config.Duration(time.Hour))}: "[a b c]",
	} {
		if runs, err := Expired(store, r); fmt.Sprint(runs) != want || err != nil {
			t.Errorf("%+v: got %v, %v; want %s", r, runs, err, want)
		}
	}
}
