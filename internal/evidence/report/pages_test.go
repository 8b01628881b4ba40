package report

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/scorecard"
)

func TestTextStaysText(t *testing.T) {
	const text, shown = "\"><script>x</script>\u202e", `&#34;&gt;&lt;script&gt;x&lt;/script&gt;\u202e`
	store, shadow := et.Store(t, recorder.Options{}), et.Policy()
	shadow.Shadow = true
	steps := []et.Records{et.Meta(text, text), et.Call(text, text, text), et.Denied(text, text, text), {{Rollback: &recorder.Rollback{Trigger: text}}}}
	for _, kind := range []string{"spec", "plan", "diff", "test_log", "postmortem"} {
		steps = append(steps, et.Document(kind, text))
	}
	et.Append(t, store, text, shadow, steps...)
	task, err := evidence.Reader{Store: store}.Run(text)
	et.Must(t, err)
	r, err := task.Replay()
	et.Must(t, err)
	var replay, card strings.Builder
	et.Must(t, Replay(&replay, r))
	weeks := []scorecard.Week{{Week: "2026-W01", Tasks: 1, Regressions: 1, Regressed: []string{text}}}
	et.Must(t, Scorecard(&card, &Scores{Card: &scorecard.Card{Shadow: 1, Weeks: weeks}, Notes: []string{text}, Checks: []Check{{Result: "fail", Runs: []string{text}}}}))
	for page, places := range map[string]int{replay.String(): 20, card.String(): 3} {
		if got := strings.Count(page, shown); got != places || !strings.Contains(page, "shadow mode") {
			t.Errorf("the text is shown %d times, want %d, and shadow mode:\n%s", got, places, page)
		}
		for _, outside := range []string{"<script", "\u202e", "src=", "href=", "url(", "ZgotmplZ", "NaN"} {
			if strings.Contains(strings.ReplaceAll(page, `href="#`, ""), outside) {
				t.Errorf("the page holds %q", outside)
			}
		}
	}
}

func TestChartSkipsAWeekWithNoSolve(t *testing.T) {
	c := charts([]scorecard.Week{{Tasks: 1, Solved: 1, CostPerSolve: 2000}, {Tasks: 1}, {Tasks: 2, Solved: 1, CostPerSolve: 1000}})
	if c[0].Path != "M138 12M387 101" || c[1].Path != "M138 12L263 190L387 101" || c[0].Ticks[4].Label != "$0.002" {
		t.Errorf("got %+v", c)
	}
}
