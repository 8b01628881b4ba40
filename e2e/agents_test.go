package e2e

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

const (
	agentsSecret = "AKIA" + "IOSFODNN7EXAMPLE"
	agentsConfig = `packs: [baseline, secrets, ./ask.rego]
approval: {hold: 2m}
undo: on
servers: {unused: {env: {A: "${NEEDED_TOKEN}"}}}
`
	agentsPack = `package ask

confirm contains {"rule": "once", "message": "It appends."} if {
	input.tool == "Bash"
	contains(input.args.command, ">> held.txt")
}
`
)

// wantTold checks each result for a text.
func wantTold(t testing.TB, results []toolResult, want ...string) {
	t.Helper()
	for i := range results {
		results[i].Failed = false // not every API says
	}
	wantResults(t, results, want...)
}

func TestRealAgentsAreGuardedAfterInstall(t *testing.T) {
	t.Parallel()
	for _, a := range realAgents() {
		t.Run(a.name, func(t *testing.T) {
			t.Parallel()
			s := a.project(t)
			s.Env = append(s.Env, "NEEDED_TOKEN=set") // an agent may withhold it from its hooks
			s.Write(".env", "PASSWORD=in-the-env-file\n")
			s.Write("notes.txt", "the key is "+agentsSecret+"\n")
			s.Write("ask.rego", agentsPack)
			s.OK("install", a.name, "--config", s.Write("gatekeeper.yaml", agentsConfig))
			if out := s.OK("doctor"); !strings.Contains(out, "ok      "+a.name+" hooks") {
				t.Fatal(out)
			}

			write := a.write(s, "new.txt")
			wait := a.start(s, nil,
				a.run("echo ordinary"), a.run("cat .env"), a.run("cat notes.txt"), a.run("echo once >> held.txt"),
				write, a.write(s, ".codex/hooks.json"), a.mcp("read_text_file", pathArgs(s, "notes.txt")), a.mcp("read_text_file", pathArgs(s, ".env")))
			request := s.Pending(1)[0]
			if s.Exists("held.txt") {
				t.Fatal("the held call has run")
			}
			s.OK("approve", request.ID)
			wantTold(t, wait(), "ordinary", "Rule baseline", "the key is [", "", "", "aimed at Gatekeeper itself", "the key is [", "Rule baseline")
			if sent := sentToModel(s); strings.Contains(sent, agentsSecret) || strings.Contains(sent, "in-the-env-file") {
				t.Error("the model was sent a secret")
			}
			if held, _ := os.ReadFile(filepath.Join(s.Work, "held.txt")); string(held) != "once\n" || !s.Exists("new.txt") {
				t.Errorf("held.txt has %q, and new.txt exists: %v", held, s.Exists("new.txt"))
			}
			door := " pipe"
			if a.name == "opencode" { // whose servers are left to the hook
				door = " hook"
			}
			wantCalls(s, onlyRun(s),
				a.shellRecord+" allow hook", a.shellRecord+" deny hook", a.shellRecord+" allow hook", a.shellRecord+" confirmed hook",
				write.Name+" allow hook", write.Name+" deny hook", "my-files/read_text_file allow"+door, "my-files/read_text_file deny"+door)
			s.OK("undo")
			if s.Exists("new.txt") || !s.Exists("held.txt") {
				t.Error("undo has not taken back just the last change")
			}
		})
	}
}

func TestRealAgentsAreBlockedByABrokenConfig(t *testing.T) {
	t.Parallel()
	for _, a := range realAgents() {
		t.Run(a.name, func(t *testing.T) {
			t.Parallel()
			s := a.project(t)
			s.OK("install", a.name, "--config", s.Write("gatekeeper.yaml", "mode: autonomous\n"))
			if a.name == "codex" { // which does not start without its server
				s.OK("uninstall", a.name, "--scope", "user")
			}
			s.Write("gatekeeper.yaml", "mood: broken\n")
			wantTold(t, a.start(s, nil, a.run("touch unjudged.txt"))(), "cannot be judged")
			if s.Exists("unjudged.txt") {
				t.Error("the call has run")
			}
		})
	}
}

// Codex skips a project's hooks in a folder that it does not trust, and runs a call whose hook is not found.
func TestCodexIsBlockedInAnUntrustedFolderWithoutTheProgram(t *testing.T) {
	t.Parallel()
	a := realCodex()
	s := a.project(t)
	settings, _, _ := strings.Cut(a.settings(s, s.FileServer())[".codex/config.toml"], "projects.")
	s.Write("../home/.codex/config.toml", settings)
	link := filepath.Join(s.Home, "gatekeeper")
	harness.Must(t, os.Symlink(harness.Binary(t), link))
	install := s.Command("install", "codex")
	install.Env = append(slices.Clone(s.Env), "PATH="+s.Home)
	harness.Must(t, errors.Join(install.Run(), os.Remove(link)))
	wantTold(t, a.start(s, nil, a.run("touch unjudged.txt"))(), "blocked")
	if s.Exists("unjudged.txt") {
		t.Error("the call has run")
	}
}

// Copilot CLI also runs the hooks in Claude Code's settings.
func TestCopilotIsJudgedOnceBesideClaudesHooks(t *testing.T) {
	t.Parallel()
	a := realCopilot()
	for _, installed := range [][]string{{"claude"}, {"claude", "copilot"}} {
		t.Run(strings.Join(installed, "+"), func(t *testing.T) {
			t.Parallel()
			s := a.project(t)
			s.Write("notes.txt", "the key is "+agentsSecret+"\n")
			for _, client := range installed {
				s.OK("install", client, "--pack", "baseline,secrets")
			}
			wait := a.start(s, nil, a.run("cat notes.txt"), a.run("cat .env"), a.mcp("read_text_file", pathArgs(s, "notes.txt")))
			wantTold(t, wait(), "the key is [", "Rule baseline", "the key is [")
			shell, door := "Bash", "hook"
			if len(installed) > 1 {
				shell, door = "bash", "pipe"
			}
			run := onlyRun(s)
			wantCalls(s, run, shell+" allow hook", shell+" deny hook", "my-files/read_text_file allow "+door)
			if log := s.OK("log", run, "--json"); !strings.Contains(log, `"agent":"copilot-cli"`) || strings.Contains(log, "unjudged") {
				t.Error(log)
			}
		})
	}
}

// A hook sees only a joined name, in which an unwrapped server's may pass for a wrapped one's.
func TestAServerWhoseNameStartsAlikeIsJudgedByTheHook(t *testing.T) {
	t.Parallel()
	a := realCopilot()
	s := a.project(t)
	s.Write(".env", "PASSWORD=in-the-env-file\n")
	s.OK("install", "copilot")
	other := strings.Replace(a.settings(s, s.FileServer())[".copilot/mcp-config.json"], "my-files", "my-files-2", 1)
	a.args = append([]string{"--additional-mcp-config", other}, a.args...)
	wantTold(t, a.start(s, nil, a.mcp("2-read_text_file", pathArgs(s, ".env")))(), "Rule baseline")
}

// A call's workdir is the model's choice, and must not move the project to which rules refer.
func TestCodexKeepsItsProjectWhateverTheWorkdir(t *testing.T) {
	t.Parallel()
	a := realCodex()
	s := a.project(t)
	s.Write("private/plan.txt", "in-the-private-file\n")
	s.OK("install", "codex", "--deny", "Read(./private/**)")
	read := agentCall(a.shell, `{"cmd":"cat plan.txt","workdir":%q}`, filepath.Join(s.Work, "private"))
	wantTold(t, a.start(s, nil, read)(), "on the deny list")
}
