package lint

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/config"
	"github.com/gatekeeper/gatekeeper/rego"
)

func TestSARIFDoublesBraces(t *testing.T) {
	results := []*Result{{Target: "r", Findings: []Finding{{Rule: "x", Message: "ran {0} ${HOME}"}}, Notes: []string{"{}"}}}
	l, err := Load(t.Context(), []rego.Source{{Ref: "cicd-starter"}}, config.Lint{})
	if err != nil {
		t.Fatal(err)
	}
	log, err := json.Marshal(l.SARIF("1", results, []string{"a}"}))
	if err != nil {
		t.Fatal(err)
	}
	for _, want := range []string{`"ran {{0}} ${{HOME}}"`, `"r: {{}}"`, `"a}}"`} {
		if !strings.Contains(string(log), want) {
			t.Errorf("no %s in %s", want, log)
		}
	}
}
