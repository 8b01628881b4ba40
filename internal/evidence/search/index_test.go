package search

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestNoNewCallIsHiddenBetweenSweeps(t *testing.T) {
	h := History{Store: et.Store(t, recorder.Options{})}
	home, ticks := h.Store.Home(), 0
	for _, run := range []string{"reopened", "named", "searched", "unannounced", "removed"} {
		et.Record(t, h.Store, run, et.Call("old", "{}", "1"))
	}
	et.Append(t, h.Store, "open", et.Policy(), et.Call("old", "{}", "1"))
	// Copies are quick to make, and newer than those.
	et.Record(t, h.Store, "recent", et.Call("old", "{}", "1"))
	journal, err := os.ReadFile(filepath.Join(home, recorder.RunFile("recent", "journal.jsonl")))
	et.Must(t, err)
	for n := range newestWatched {
		folder := filepath.Join(home, "runs", fmt.Sprint("z", n))
		et.Must(t, os.Mkdir(folder, 0o700))
		et.Must(t, os.WriteFile(filepath.Join(folder, "journal.jsonl"), journal, 0o600))
	}
	et.Must(t, os.Mkdir(filepath.Join(home, "runs", "empty"), 0o700))

	backdate := func(name string) {
		et.Must(t, os.Chtimes(filepath.Join(home, name), time.Time{}, time.Unix(1e9+int64(ticks), 0)))
	}
	// write adds a call to a store that has been quiet. Unless it is announced, the epoch stays, as with the first release.
	write := func(run string, announced bool) {
		ticks++
		backdate("runs")
		_, err := h.Calls(t.Context(), Query{Last: 1})
		et.Must(t, err)
		et.Append(t, h.Store, run, et.Policy(), et.Call("new-"+run, "{}", "1"))
		if !announced {
			backdate("runs")
		}
	}
	newest := func(q Query) string {
		q.Last = 1
		page, err := h.Calls(t.Context(), q)
		et.Must(t, err)
		return page.Calls[0].Tool
	}
	for _, c := range []struct {
		run       string
		announced bool
	}{{"recent", false}, {"open", false}, {"empty", false}, {"reopened", true}, {"added", true}} {
		write(c.run, c.announced)
		if got := newest(Query{}); got != "new-"+c.run {
			t.Errorf("after a call in run %s, the newest is %s", c.run, got)
		}
	}
	write("named", false)
	if got := newest(Query{Run: "named"}); got != "new-named" || newest(Query{}) != got {
		t.Errorf("a run that is named is not looked at: %s", got)
	}
	write("searched", false)
	if got := newest(Query{Text: "new-"}); got != "new-searched" {
		t.Errorf("a search for text does not look at every run: %s", got)
	}
	write("unannounced", false)
	if newest(Query{}) == "new-unannounced" {
		t.Error("an old sealed run is looked at between sweeps")
	}
	backdate(state.RunIndex)
	if got := newest(Query{}); got != "new-unannounced" {
		t.Errorf("after a sweep, the newest is %s", got)
	}
	et.Must(t, h.Store.Remove("removed"))
	entries, err := h.entries("", false)
	if err != nil || slices.ContainsFunc(entries, func(e *entry) bool { return e.Run == "removed" }) {
		t.Errorf("a run that was removed is listed: %v", err)
	}
}
