package export

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/google/uuid"

	"github.com/gatekeeper/gatekeeper/internal/evidence"
	et "github.com/gatekeeper/gatekeeper/internal/evidence/evidencetest"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// written returns the export of a run, and of its bundle alone.
func written(t *testing.T, format string, o Options, steps ...et.Records) (texts []string) {
	t.Helper()
	store := et.Store(t, recorder.Options{})
	et.Record(t, store, "=run", steps...)
	for task, err := range (evidence.Reader{Store: store}).Each([]string{"=run", filepath.Join(store.Home(), recorder.RunFile("=run", "witness.rvww"))}) {
		var text strings.Builder
		w := New(format, &text, o)
		et.Must(t, err)
		et.Must(t, w.Add(task))
		et.Must(t, w.Close())
		texts = append(texts, text.String())
	}
	return texts
}

func TestTrajectories(t *testing.T) {
	long := `"` + strings.Repeat("é", 3000) + `"`
	steps := func() []et.Records {
		return []et.Records{et.Document("spec", "Fix it."), et.Call("Read", `{"n":12345678901234567890}`, long), et.Hashed(et.Call("Glob", "{}", "[]"))}
	}
	texts := written(t, "trajectories", Options{}, steps()...)
	var got trajectory
	et.Must(t, json.Unmarshal([]byte(texts[0]), &got))
	if len(got.Steps) != 5 || strings.Count(texts[0], "\n") != 1 || got.Steps[0]["head"] != "Fix it." || !strings.Contains(texts[0], `"args":{"n":12345678901234567890}`) {
		t.Fatalf("got %s", texts[0])
	}
	if s := got.Steps[2]; s["head"] != long[:4095] || s["truncated"] != true || s["bytes"] != 6002.0 || s["output_sha256"] != et.Text(long).SHA256 {
		t.Errorf("the long result is %.200v", s)
	}
	if got.Steps[3]["args"] != nil || !slices.Contains(got.Gaps, "tool_call") || slices.Contains(got.Gaps, "prompt") {
		t.Errorf("a hashed call gives %v, and the gaps %v", got.Steps[3], got.Gaps)
	}
	if !strings.Contains(texts[1], `"args_sha256_prefix"`) {
		t.Errorf("a bundle gives %s", texts[1])
	}
	renamed := written(t, "trajectories", Options{AuditorNames: true}, steps()...)[0]
	for _, key := range []string{`"content":`, `"input":`, `"output":`} {
		if !strings.Contains(renamed, key) || strings.Contains(renamed, `"head":`) || strings.Contains(renamed, `"args":`) {
			t.Errorf("%s is missing from %.300s", key, renamed)
		}
	}
}

func TestRecords(t *testing.T) {
	ended := func(status recorder.Status) et.Records {
		call := et.Call("Read", "{}", "{}")
		call[1].Result.Status = status
		return call
	}
	texts := written(t, "records", Options{}, ended("timeout"), ended("crashed"), et.Denied("Bash", "{}", "no"), et.Solved())
	for i, want := range []string{
		"POLICY Corroborated TOOL Timeout POLICY Corroborated TOOL Crashed POLICY Falsified TESTS Corroborated {3 3 0}",
		"POLICY Corroborated TOOL Skipped POLICY Corroborated TOOL Skipped POLICY Falsified TESTS Corroborated {3 1 2}",
	} {
		var doc struct {
			Evidence []record
			Metadata struct{ Passed, Failed, Skipped int }
		}
		et.Must(t, json.Unmarshal([]byte(texts[i]), &doc))
		got, seen := "", map[string]bool{}
		for _, r := range doc.Evidence {
			got += strings.Split(r.GateID, "-")[1] + " " + r.Outcome + " "
			if id, err := uuid.Parse(r.ID); err != nil || id.Version() != 4 || seen[r.ID] || r.Reason == "" || (r.ExitCode != nil) != (r.Outcome == "Corroborated") {
				t.Errorf("got %+v", r)
			}
			seen[r.ID] = true
		}
		if got += fmt.Sprint(doc.Metadata); got != want {
			t.Errorf("got %s", got)
		}
	}
}

func TestEvents(t *testing.T) {
	got := written(t, "events", Options{}, et.Meta("task", "add"), et.Denied("Bash", "{}", "no"), et.Call("Read", "{}", "{}"), et.Solved())[0]
	const want = `"taskId":"add","guidanceHash":"0102030405060708","retrievedRuleIds":["team@1:*","team@1:no"],"toolsUsed":["Read"],"filesTouched":["add.go"],` +
		`"diffSummary":{"linesAdded":1,"linesRemoved":1,"filesChanged":1},"testResults":{"ran":true,"passed":1,"failed":0,"skipped":0,"verdict":"passed"},` +
		`"violations":[{"ruleId":"team@1:no","description":"Not here.","severity":"error","autoCorrected":true}],"outcomeAccepted":true,"reworkLines":null`
	if !strings.Contains(got, want) {
		t.Errorf("got %s", got)
	}
}

func TestCSVCellsStayText(t *testing.T) {
	tools := [][2]string{{"=1+1", "'=1+1"}, {" @SUM(A1)", "' @SUM(A1)"}, {"\t-2", `\t-2`}, {"a;+1", "a;'+1"}, {"a,\"b\"\r\n=c", `a,"b"\u000d\n=c`}, {"read-file", "read-file"}}
	var steps []et.Records
	for _, tool := range tools {
		steps = append(steps, et.Call(tool[0], "{}", "{}"))
	}
	rows, err := csv.NewReader(strings.NewReader(written(t, "csv", Options{}, steps...)[0])).ReadAll()
	if et.Must(t, err); len(rows) != len(tools)+1 {
		t.Fatalf("got %q", rows)
	}
	for i, tool := range tools {
		if row := rows[i+1]; row[0] != "'=run" || row[slices.Index(rows[0], "tool")] != tool[1] {
			t.Errorf("%q gives %q", tool[0], row)
		}
	}
}
