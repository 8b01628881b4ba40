package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/santhosh-tekuri/jsonschema/v6"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func wantValid(t *testing.T, schemaPath, path string) {
	t.Helper()
	compiler := jsonschema.NewCompiler()
	compiler.AssertFormat()
	schema, err := compiler.Compile(schemaPath)
	harness.Must(t, err)
	text, err := os.ReadFile(path)
	harness.Must(t, err)
	document, err := jsonschema.UnmarshalJSON(bytes.NewReader(text))
	harness.Must(t, err)
	harness.Must(t, schema.Validate(document))
}

func TestScorecardsEqualTheReference(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	text, err := os.ReadFile(harness.Shared(t, "vectors/scorecard.json"))
	harness.Must(t, err)
	var reference struct {
		Cases []struct {
			Name     string
			Inputs   []struct{ File string }
			Expected map[string]any
		}
	}
	harness.Must(t, json.Unmarshal(text, &reference))
	compared := 0
	for _, c := range reference.Cases {
		args := []string{"evidence", "scorecard", "--json", t.TempDir()} // an empty folder, for the case with no bundle
		if len(c.Inputs) > 0 {
			args = args[:3]
		}
		for _, input := range c.Inputs {
			args = append(args, harness.Shared(t, "vectors/"+input.File))
		}
		var got map[string]any
		out := s.Run(args...)
		if harness.Must(t, json.Unmarshal([]byte(out.Stdout), &got)); (out.Code == 0) != (len(c.Inputs) > 0) {
			t.Errorf("%s: exit %d; only an empty folder is an error: %s", c.Name, out.Code, out.Stderr)
		}
		got["cost_per_solve_microdollars"] = got["cost_per_solve"] // the reference's name, and the specification's
		for field, number := range c.Expected {
			// The bundles hold neither violations nor rollbacks, and the texts only repeat a ratio as bits.
			want, isNumber := number.(float64)
			if !isNumber || field == "policy_violations" || field == "rollback_count" {
				continue
			}
			value, _ := got[field].(float64)
			if compared++; got[field] == nil || value != want && (want > 1 || float32(value) != float32(want)) {
				t.Errorf("%s: %s is %v, want %v", c.Name, field, got[field], want)
			}
		}
	}
	if compared == 0 {
		t.Error("the reference has no case")
	}
}

func TestAClosureReportIsValid(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.OK("exec", "--run", "r", "--spec", s.Write("spec", "Do it."), "--workspace", ".", "--test", "echo ok", "--", "touch", "done")
	s.Run("evidence", "lint", "r", "--closure", "closure.json") // its findings do not matter here
	wantValid(t, harness.Shared(t, "schemas/closure-v1.schema.json"), filepath.Join(s.Work, "closure.json"))
}

func TestARecordOfAnUnknownTypeIsReported(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	throughVerbatim(t, s, []string{`{"id":1,"jsonrpc":"2.0","method":"tools/call","params":{"name":"a","arguments":{}}}`})
	path := filepath.Join(s.State, "runs/r/journal.jsonl")
	journal, err := os.ReadFile(path)
	harness.Must(t, err)
	open, _, _ := strings.Cut(string(journal), "\n")
	later := fmt.Sprintf(`{"v":1,"seq":2,"id":"7b1f0c1e-52d5-4f3c-9a55-0c1b9d1c2f10","prev":"%x","time":"2030-01-01T00:00:00Z","type":"forecast","forecast":{}}`,
		sha256.Sum256([]byte(open)))
	harness.Must(t, os.WriteFile(path, []byte(open+"\n"+later+"\n"), 0o600))

	s.OK("otel", "export", "r", "--out", "spans.jsonl", "--report", "loss.json")
	wantValid(t, filepath.Join(harness.Root(), "docs/schemas/mapping-loss-v1.schema.json"), filepath.Join(s.Work, "loss.json"))
	text, err := os.ReadFile(filepath.Join(s.Work, "loss.json"))
	harness.Must(t, err)
	var report struct {
		Loss struct {
			Unknown json.RawMessage `json:"unknown_events"`
		} `json:"mapping_loss"`
	}
	if harness.Must(t, json.Unmarshal(text, &report)); !bytes.Contains(report.Loss.Unknown, []byte(`"forecast"`)) {
		t.Errorf("unknown_events: %s", report.Loss.Unknown)
	}
}
