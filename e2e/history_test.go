package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestHistoryIsTheSameHereAndThroughAConsole(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	configure(s, "record: {content: heads}\n")
	agent := &session{Sandbox: s, id: "0b9f6c1e-5d0a-4c57-9d55-3f6f1d2a7e10"}
	agent.event("UserPromptSubmit", map[string]any{"prompt": "Tidy up\nand more"})
	agent.shell("=cmd() \x1b[2J")
	agent.shell("git push --force origin main")
	configure(s, "packs: [baseline]\n")
	(&session{Sandbox: s, id: "quiet"}).shell("git status")

	console, away := startConsole(t, s), harness.New(t)
	away.Env = append(away.Env, "GATEKEEPER_TOKEN="+console.token)
	for command, parts := range map[string][]string{
		"calls":                         {`=cmd() \u001b[2J`, "(hash only)", "0b9f6c1e ", "force-push]"},
		"calls --csv --last 3":          {`,'=cmd() \u001b[2J`},
		"calls 0b9f6c1e --grep PUSH":    {"git push --force origin main"},
		"calls --json --project nobody": {"[]"},
		"runs --project work":           {"claude-code", "Tidy up …", "quiet"},
		"runs --json --grep origin":     {agent.id},
		"log 0b9f6c1e --verdict deny":   {"Bash  git push --force origin main"},
		"log quiet --json":              {`"type":"result"`},
	} {
		here := s.OK(strings.Fields(command)...)
		if there := away.OK(append(strings.Fields(command), "--remote", console.url)...); there != here || strings.Contains(here, "\x1b") {
			t.Errorf("%s prints\n%s\nand through the console\n%s", command, here, there)
		}
		wantParts(t, here, parts...)
	}
	wantParts(t, s.Run("calls", "--grep", "status").Stderr, "1 run kept only hashes", "content: heads")
	wantParts(t, away.Run("log", "none", "--remote", console.url).Stderr, "no such run")
	wantParts(t, s.Run("calls", "dropdb").Stderr, "no such run", "--grep")
	wantParts(t, away.Run("calls", "dropdb", "--remote", console.url).Stderr, "no such run", "--grep")

	harness.Must(t, os.WriteFile(filepath.Join(s.State, "runs/quiet/journal.jsonl"), []byte("?\n"), 0o600))
	out := s.Run("calls", "--json", "--project", ".")
	var calls []struct{ Run, Time, Tool, Verdict string }
	if err := json.Unmarshal([]byte(out.Stdout), &calls); err != nil || out.Code != 0 || len(calls) != 2 || calls[0].Verdict != "deny" {
		t.Errorf("beside a damaged run: %+v", out)
	}
	wantParts(t, out.Stderr, "quiet", "is damaged")
}
