package e2e

import (
	"encoding/json"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestTheLineToCopyAllowsTheCallAndLittleElse(t *testing.T) {
	t.Parallel()
	const settings = "mode: restricted\nrecord: {content: heads}\n"
	t.Run("on the stock deny list", func(t *testing.T) { testAdvice(t, settings) })
	t.Run("on no list", func(t *testing.T) { testAdvice(t, settings+"deny: []\n") })
}

func testAdvice(t *testing.T, settings string) {
	s := harness.New(t)
	configure(s, "%s", settings)
	console, agent := startConsole(t, s), &session{Sandbox: s, id: "r"}
	write := func(name string) bool {
		return agent.use("Write", map[string]string{"file_path": filepath.Join(s.Work, name), "content": "x"}, func() {})
	}
	for _, c := range []struct {
		try         func(string) bool
		call, other string
	}{{agent.shell, "npm test", "npm publish"}, {write, "src/a [1].go", "../elsewhere"}} {
		configure(s, "%s", settings)
		if c.try(c.call) {
			t.Fatal(c.call, "is allowed from the start")
		}
		var last []struct{ Seq int }
		harness.Must(t, json.Unmarshal([]byte(s.OK("calls", "--json", "--last", "1")), &last))
		_, body, _ := console.do("GET", fmt.Sprint("api/v1/run/call?id=r&seq=", last[0].Seq), "")
		var detail struct{ Advice []struct{ Line string } }
		if err := json.Unmarshal([]byte(body), &detail); err != nil || len(detail.Advice) != 1 || !strings.Contains(detail.Advice[0].Line, "(") {
			t.Fatal(body)
		}
		configure(s, "%s%s\n", settings, detail.Advice[0].Line)
		if !c.try(c.call) || c.try(c.other) {
			t.Errorf("%s is to allow %s, and not %s", detail.Advice[0].Line, c.call, c.other)
		}
	}
}
