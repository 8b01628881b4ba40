package scorecard

import (
	"encoding/json"
	"fmt"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/sharedtest"
	"github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
	"github.com/gatekeeper/gatekeeper/recorder/witness"
)

func add(t *testing.T, tally *Tally, data []byte, err error) {
	t.Helper()
	evidencetest.Must(t, err)
	b, err := witness.Parse(data)
	evidencetest.Must(t, err)
	evidencetest.Must(t, tally.Add(b))
}

func addPart(t *testing.T, tally *Tally, store *recorder.Store, run string, part int) {
	t.Helper()
	data, err := store.Files().Get(recorder.RunFile(run, recorder.BundleName(part)))
	add(t, tally, data, err)
}

func results(c *Card) (text string) {
	for _, criterion := range c.Criteria {
		text += " " + criterion.Result
	}
	return text[1:]
}

func TestReferenceVectors(t *testing.T) {
	dir := sharedtest.Path(t, "vectors")
	text, err := os.ReadFile(filepath.Join(dir, "scorecard.json"))
	if err != nil {
		t.Fatal(err)
	}
	var vectors struct {
		Cases []struct {
			Name     string
			Inputs   []struct{ File string }
			Expected map[string]any
		}
	}
	if evidencetest.Must(t, json.Unmarshal(text, &vectors)); len(vectors.Cases) == 0 {
		t.Fatal("there are no cases")
	}
	for _, c := range vectors.Cases {
		var tally Tally
		for _, in := range c.Inputs {
			data, err := os.ReadFile(filepath.Join(dir, in.File))
			add(t, &tally, data, err)
		}
		card, got := tally.Card(), map[string]any{}
		text, err := json.Marshal(card)
		evidencetest.Must(t, err)
		evidencetest.Must(t, json.Unmarshal(text, &got))
		got["cost_per_solve_microdollars"] = got["cost_per_solve"]
		got["solve_rate_f32_bits"] = fmt.Sprintf("%08x", math.Float32bits(card.SolveRate))
		got["evidence_coverage_f32_bits"] = fmt.Sprintf("%08x", math.Float32bits(card.EvidenceCoverage))
		for field, want := range c.Expected {
			if field != "policy_violations" && field != "rollback_count" && got[field] != want {
				t.Errorf("%s: %s is %v, want %v", c.Name, field, got[field], want)
			}
		}
		if card.Unknown != len(c.Inputs) || card.Accepted() {
			t.Errorf("%s: violations are unknown for %d tasks, and accepted is %v", c.Name, card.Unknown, card.Accepted())
		}
		if c.Name == "cost-per-solve-wraps" && card.CostPerSolveExact != 4294967645 {
			t.Errorf("the exact cost per solve is %d", card.CostPerSolveExact)
		}
	}
}

func TestPartsCountAsOneTask(t *testing.T) {
	store := evidencetest.Store(t, recorder.Options{})
	call := func() evidencetest.Records { return evidencetest.Call("Read", "{}", "1") }
	evidencetest.Record(t, store, "r", call(), evidencetest.Denied("Bash", "{}", "no"), evidencetest.Ended("failed", 1, ""))
	evidencetest.Record(t, store, "r", call(), evidencetest.Solved())
	evidencetest.Record(t, store, "r", evidencetest.Records{{Rollback: &recorder.Rollback{Trigger: "request"}}, {Rollback: &recorder.Rollback{Trigger: "undo"}}})
	var inOrder, shuffled, partial Tally
	for i, part := range []int{3, 1, 2, 1} {
		addPart(t, &inOrder, store, "r", min(i+1, 3))
		addPart(t, &shuffled, store, "r", part)
	}
	c := inOrder.Card()
	if !reflect.DeepEqual(c, shuffled.Card()) {
		t.Errorf("the order matters:\n%+v\n%+v", c, shuffled.Card())
	}
	if c.TotalTasks != 1 || c.Solved != 1 || c.TotalCost != 200 || c.MedianLatencyMS != 14 || c.PolicyViolations != 1 || c.RollbackCount != 1 || results(c) != "pass fail pass fail" {
		t.Errorf("got %+v", c)
	}
	if addPart(t, &partial, store, "r", 2); results(partial.Card()) != "pass unknown pass unknown" {
		t.Errorf("leaving out the part with the violation gives %+v", partial.Card().Criteria)
	}
}

func TestGateAndWeeks(t *testing.T) {
	now := time.Date(2026, 12, 27, 23, 0, 0, 0, time.UTC)
	store := evidencetest.Store(t, recorder.Options{Now: func() time.Time { return now }})
	var tally Tally
	// Upper case is solved. b is skipped in the second week, so it regresses in the third.
	for week, tasks := range []string{"A B C d e", "a A c D", "A b c"} {
		for _, task := range strings.Fields(tasks) {
			run, end := fmt.Sprint(week, task, task < "a"), evidencetest.Ended("failed", 1, "")
			if task < "a" {
				end = evidencetest.Solved()
			}
			evidencetest.Record(t, store, run, evidencetest.Meta("task", strings.ToLower(task)), evidencetest.Call("Read", "{}", "1"), end)
			addPart(t, &tally, store, run, 1)
		}
		if accepted := tally.Card().Accepted(); accepted != (week == 0) {
			t.Errorf("at a solve rate of %v, accepted is %v", tally.Card().SolveRate, accepted)
		}
		now = now.AddDate(0, 0, 7)
	}
	want := []Week{{"2026-W52", 5, 3, 166, 16, 0, 0, []string{}}, {"2026-W53", 4, 2, 200, 20, 0, 1, []string{"c"}}, {"2027-W01", 3, 1, 300, 30, 0, 1, []string{"b"}}}
	if got := tally.Card().Weeks; !slices.EqualFunc(got, want, func(a, b Week) bool { return reflect.DeepEqual(a, b) }) {
		t.Errorf("got %+v", got)
	}
}
