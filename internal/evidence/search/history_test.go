package search

import (
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/internal/state"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// calls returns every call that matches, as RUN:SEQ, by following the pages.
func calls(t *testing.T, h History, q Query) (list []string) {
	t.Helper()
	for {
		page, err := h.Calls(t.Context(), q)
		et.Must(t, err)
		for _, c := range page.Calls {
			list = append(list, fmt.Sprint(c.Run, ":", c.Seq))
		}
		if q.After = page.Next; page.Next == (Place{}) {
			return list
		}
	}
}

func TestPagesHoldWhatReadingEverythingFinds(t *testing.T) {
	t.Run("files", func(t *testing.T) { testPages(t, "") })
	t.Run("postgres", func(t *testing.T) { testPages(t, pgtest.Start(t).Database(t)) })
}

// Runs overlap, share instants and go on after their seal, between uses of the index.
func testPages(t *testing.T, url string) {
	random, now := rand.New(rand.NewPCG(1, 2)), time.Unix(1e9, 0)
	h := History{Store: et.Store(t, recorder.Options{URL: url, Now: func() time.Time { return now }})}
	type made struct {
		place      Place
		tool, word string
		denied     bool
	}
	var all []made
	for step := range 40 {
		now = now.Add(time.Duration(random.IntN(2)) * time.Second)
		run, m := fmt.Sprint("r", random.IntN(6)), made{tool: fmt.Sprint("t", random.IntN(3)), word: fmt.Sprint("word", random.IntN(4)), denied: random.IntN(4) == 0}
		records := et.Call(m.tool, "{}", `"`+m.word+`"`)
		if m.denied {
			records = et.Denied(m.tool, `{"a":"`+m.word+`"}`, "no")
		}
		et.Append(t, h.Store, run, et.Policy(), records)
		m.place = Place{now.UnixNano(), records[0].Seq, run}
		if all = append(all, m); step%7 == 0 {
			et.Must(t, h.Store.Seal(run))
			calls(t, h, Query{})
		}
	}
	slices.SortFunc(all, func(a, b made) int { return a.place.compare(b.place) })
	middle := time.Unix(0, all[len(all)/2].place.time)
	for q, matches := range map[Query]func(made) bool{
		{}:                          func(made) bool { return true },
		{Tool: "T1"}:                func(m made) bool { return m.tool == "t1" },
		{Verdict: recorder.Denied}:  func(m made) bool { return m.denied },
		{Rule: "team:no"}:           func(m made) bool { return m.denied },
		{Text: "WORD2", Tool: "t*"}: func(m made) bool { return m.word == "word2" },
		{Run: "r3"}:                 func(m made) bool { return m.place.run == "r3" },
		{Since: middle}:             func(m made) bool { return m.place.time >= middle.UnixNano() },
		{Until: middle}:             func(m made) bool { return m.place.time < middle.UnixNano() },
	} {
		var want []string
		for _, m := range all {
			if matches(m) {
				want = append(want, fmt.Sprint(m.place.run, ":", m.place.seq))
			}
		}
		for _, q.Last = range []int{0, 1, 7} {
			if got := calls(t, h, q); len(want) == 0 || !slices.Equal(got, want) {
				t.Errorf("%v:\n got %v\nwant %v", q.Values(), got, want)
			}
		}
	}
	et.Must(t, h.Store.Remove("r3"))
	seen := 0
	for q := (Query{Last: 2}); ; {
		page, err := h.Runs(t.Context(), q)
		et.Must(t, err)
		if seen, q.After = seen+len(page.Runs), page.Next; page.Next == (Place{}) {
			break
		}
	}
	if seen != 5 {
		t.Errorf("%d runs are listed, want 5", seen)
	}
}

func TestTextIsFoundHoweverItIsSpelt(t *testing.T) {
	h := History{Store: et.Store(t, recorder.Options{})}
	for i, c := range [][2]string{
		{`{"path":"SRC\/Auth.go"}`, "src/auth.go"}, {`{"c":"\u0072m -rf x"}`, "rm -rf"}, {`{"c":"a \u0026\u0026 b"}`, "a && b"},
		{`{"c":"say \"Hi\" now"}`, `"hi"`}, {`{"p":"C:\\Users\\x"}`, `c:\users`}, {`{"p":"ÜBER.txt"}`, "über"},
		{`{"p":"報告.txt"}`, "報告"}, {`{"p":"\u65e5\u672c"}`, "日本"}, {`{"c":"one\ntwo"}`, "one\ntwo"}, {`{"c":"cut \u003cshort\u00`, "<short"},
	} {
		run := fmt.Sprint("r", i)
		et.Append(t, h.Store, run, et.Policy(), et.Call("x", c[0], "1"))
		if got := calls(t, h, Query{Text: c[1]}); !slices.Equal(got, []string{run + ":2"}) {
			t.Errorf("%q in %s: %v", c[1], c[0], got)
		}
	}
	if got := calls(t, h, Query{Text: "sha256"}); got != nil {
		t.Errorf("a key of the journal is found: %v", got)
	}
}

func TestADamagedRunIsNamedAndTheIndexIsOnlyACache(t *testing.T) {
	h := History{Store: et.Store(t, recorder.Options{})}
	for _, run := range []string{"edited", "garbled", "good"} {
		et.Record(t, h.Store, run, et.Call("Bash", `{"command":"curl evil"}`, "1"), et.Call("Bash", `{"command":"ls"}`, "1"))
	}
	calls(t, h, Query{})
	for run, change := range map[string][2]string{"edited": {"curl evil", "echo fine"}, "garbled": {`{"v":1,"seq":6`, "?"}} {
		path := filepath.Join(h.Store.Home(), recorder.RunFile(run, "journal.jsonl"))
		data, err := os.ReadFile(path)
		et.Must(t, err)
		et.Must(t, os.WriteFile(path+".new", []byte(strings.Replace(string(data), change[0], change[1], 1)), 0o600))
		et.Must(t, os.Rename(path+".new", path))
	}
	index := filepath.Join(h.Store.Home(), state.RunIndex)
	for _, spoil := range []func([]byte) []byte{
		slices.Clone[[]byte], func([]byte) []byte { return nil }, func(b []byte) []byte { return b[:len(b)/2] },
		func(b []byte) []byte { return []byte(strings.ReplaceAll(string(b), `"!":`, `"?":`)) },
	} {
		page, err := h.Calls(t.Context(), Query{Text: "curl"})
		et.Must(t, err)
		if len(page.Calls) != 2 || len(page.Damaged) != 2 || page.Damaged[0].Run != "edited" || page.Damaged[1].Run != "garbled" {
			t.Fatalf("%+v", page)
		}
		data, err := os.ReadFile(index)
		et.Must(t, err)
		et.Must(t, os.WriteFile(index, spoil(data), 0o600))
	}
	if run, err := h.Run("edited"); err != nil || run.Status() != "damaged" {
		t.Errorf("a run that was changed is %s: %v", run.Status(), err)
	}
}

func TestAHiddenRunIsInNoAnswer(t *testing.T) {
	h := History{Store: et.Store(t, recorder.Options{}), Sees: func(caller string) bool { return caller == "ci" }}
	for _, caller := range []string{"ci", "other"} {
		call := et.Call("x", "{}", "1")
		call[0].Caller = caller
		et.Record(t, h.Store, caller, et.Meta("project_dir", "/"+caller), call)
	}
	runs, err := h.Runs(t.Context(), Query{})
	et.Must(t, err)
	projects, err := h.Projects()
	et.Must(t, err)
	_, unfound := h.FindRun(t.Context(), "other")
	if got := fmt.Sprint(len(runs.Runs), projects, calls(t, h, Query{}), unfound); got != `1 [/ci] [ci:3] no such run: "other"` {
		t.Error(got)
	}
}
