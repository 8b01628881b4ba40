package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

// A session is an agent's, as its hook sees it.
type session struct {
	*harness.Sandbox
	id    string
	calls int
}

func (s *session) event(name string, members map[string]any) string {
	s.T.Helper()
	members["session_id"], members["cwd"], members["hook_event_name"] = s.id, s.Work, name
	text, err := json.Marshal(members)
	harness.Must(s.T, err)
	cmd := s.Command("hook", "claude")
	cmd.Stdin = strings.NewReader(string(text))
	out, err := cmd.Output()
	harness.Must(s.T, err)
	return string(out)
}

// use reports whether a call was allowed. If so, effect stands in for the tool: no command is run.
func (s *session) use(tool string, args map[string]string, effect func()) bool {
	s.T.Helper()
	s.calls++
	call := map[string]any{"tool_name": tool, "tool_input": args, "tool_use_id": fmt.Sprint("use", s.calls)}
	if strings.Contains(s.event("PreToolUse", call), `"deny"`) {
		return false
	}
	effect()
	call["tool_response"] = map[string]string{"stdout": "it went well"}
	s.event("PostToolUse", call)
	return true
}

func (s *session) shell(command string) bool {
	return s.use("Bash", map[string]string{"command": command}, func() {})
}

// fits checks a view on a desktop and on phones. With SCREENSHOTS set to a folder, it saves pictures there.
func (b *tab) fits(name string) {
	b.t.Helper()
	for _, size := range [][2]int64{{320, 640}, {390, 844}, {1120, 760}} {
		b.do(chromedp.EmulateViewport(size[0], size[1]))
		if wide := b.eval(`[...document.querySelectorAll("body, main, .card, .bar")].filter(e => e.scrollWidth > e.clientWidth).map(e => e.tagName + e.className)`); wide != "" {
			b.t.Errorf("%s overflows at a width of %d: %s", name, size[0], wide)
		}
		if dir := os.Getenv("SCREENSHOTS"); dir != "" {
			b.save(filepath.Join(dir, fmt.Sprintf("%s-%d.png", name, size[0])), "light")
		}
	}
}

func TestTheConsoleAnswersWhatTheAgentDid(t *testing.T) {
	t.Parallel()
	t.Run("files", func(t *testing.T) { testHistory(t, "files") })
	t.Run("postgres", func(t *testing.T) { testHistory(t, pgtest.Start(t).Database(t)) })
}

func testHistory(t *testing.T, store string) {
	s := harness.New(t)
	settings := fmt.Sprintf("store: %q\nundo: on\nrecord: {content: heads}\n", store)
	configure(s, "%s", settings)
	file := s.Write("src/billing.go", "package billing\n\nconst rate = 19\n")
	harness.Must(t, s.Program("git", "init", "-q", "-b", "fix-vat").Run())
	agent := &session{Sandbox: s, id: "0b9f6c1e-5d0a-4c57-9d55-3f6f1d2a7e10"}
	agent.event("UserPromptSubmit", map[string]any{"prompt": "Fix the VAT rate <b>today</b>"})
	agent.use("Edit", map[string]string{"file_path": file, "old_string": "const rate = 19", "new_string": "const rate = 21"},
		func() { s.Write("src/billing.go", "package billing\n\nconst rate = 21\n") })
	const push = "git push --force origin main"
	if !agent.shell("go test ./...") || agent.shell(push) {
		t.Fatal("baseline is to allow the tests and deny the push")
	}
	agent.event("SessionEnd", map[string]any{})
	other := &session{Sandbox: s, id: "other"}
	for i := range 30 {
		other.event("PreToolUse", map[string]any{"tool_name": "Read", "tool_input": map[string]string{"file_path": fmt.Sprint("notes/", i)}, "tool_use_id": fmt.Sprint(i)})
	}

	b := openTab(t, s, startConsole(t, s).link)
	b.click("#nav-runs")
	b.sees(".runs tr", "work · fix-vat · claude-code")
	b.sees(".runs a", "Fix the VAT rate <b>today</b>")
	b.fits("runs")

	// What happened to a file?
	b.click("#nav-calls")
	b.sees("h1", "Calls") // the page of runs has such a field too
	b.search("Billing.go")
	b.holds(`document.querySelectorAll(".call").length === 1`)
	b.click(".call")
	b.sees(".line.added", "const rate = 21")
	b.sees(".opened", "it went well")
	b.sees(".copy", "gatekeeper undo ")
	b.fits("edit")
	b.eval("location.reload()") // the address holds the search and the open row
	b.sees(".opened", "It changed src/billing.go")
	b.click(".opened .facts a")
	b.click("#diff summary")
	b.sees("#diff .line.removed", "const rate = 19")
	b.sees(".entry", "go test ./...")
	b.fits("run")
	b.do(chromedp.SendKeys(chromedp.CSS(".timeline [name=grep]"), "push\r"))

	// Why was a call denied, and what would allow it?
	b.click(".call.violation")
	b.sees(".steps", "baseline@")
	b.fits("denial")
	line := b.eval(`document.querySelector(".advice code").textContent`)
	b.click(".permalink")
	b.sees("h1", "Bash")
	b.sees(".advice code", line)
	if configure(s, "%s%s\n", settings, line); !other.shell(push) {
		t.Errorf("%s does not allow the call", line)
	}

	// Rows stay where they are, and Back returns to them.
	b.click("#nav-calls")
	b.holds(`document.querySelectorAll(".call").length === 34`)
	b.fits("calls")
	b.eval(`document.getElementById("page").scrollTo(0, 300)`)
	other.shell("ls")
	b.sees(".news button:not([hidden])", "Show 1 new call")
	b.visit("#/grants")
	b.sees("#grants", "None.")
	b.fits("grants")
	b.eval("history.back()")
	b.holds(`document.querySelectorAll(".call").length === 34 && document.getElementById("page").scrollTop === 300`)
	b.click(".news button:not([hidden])")
	b.holds(`document.querySelectorAll(".call").length === 35`)

	other.shell("echo <img src=x> \x1b[2J\u202egnp")
	b.visit("#/calls?grep=img")
	b.holds(`document.querySelectorAll(".call").length === 1`)
	b.click(".call")
	b.sees(".opened", `<img src=x> \u001b[2J\u202egnp`)
	b.holds(`!document.querySelector("main img")`)
	b.fits("markup")

	if store != "files" {
		return
	}
	journal := filepath.Join(s.State, "runs", agent.id, "journal.jsonl")
	data, err := os.ReadFile(journal)
	harness.Must(t, err)
	harness.Must(t, os.WriteFile(journal, []byte(strings.Replace(string(data), "go test", "go help", 1)), 0o600))
	b.visit("#/calls?grep=notes")
	b.sees(".rows .banner", agent.id)
	b.sees(".call", "notes/29")
	b.visit("#/runs?state=damaged")
	b.sees(".runs .badge", "damaged")
	b.click(".runs a")
	b.sees(".title .badges", "damaged")
	if text := b.eval(`document.querySelector(".title").innerText`); strings.Contains(text, "sealed") {
		t.Errorf("a run that was changed is headed %q", text)
	}
}
