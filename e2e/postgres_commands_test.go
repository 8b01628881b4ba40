package e2e

import (
	"encoding/hex"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

func TestCommandsOnPostgres(t *testing.T) {
	t.Parallel()
	pg := pgtest.Start(t)

	t.Run("a run moves in from files", func(t *testing.T) {
		c, laptop := newCluster(t, pg, 0, ""), harness.New(t)
		v := startReplica(t, laptop, "--url", c.upstream.url)
		for n := range 150 { // past a checkpoint
			wantParts(t, teamAgent{run: "moved"}.call(v, "echo", n).text, "it ran")
		}
		v.stop()
		archive := filepath.Join(c.Work, "moved.tar.gz")
		laptop.OK("evidence", "export", "moved", "--out", archive)
		c.OK("evidence", "import", archive, "--public-key", c.Write("laptop.pem", laptop.OK("keys", "export")))
		if c.OK("verify", "moved", "--require-sealed"); c.OK("log", "moved", "--json") != laptop.OK("log", "moved", "--json") {
			t.Error("the journal has changed on the way")
		}
		c.OK("evidence", "export", "moved", "--out", "back.tar.gz")
		other := harness.New(t)
		other.OK("evidence", "import", filepath.Join(c.Work, "back.tar.gz"), "--trust")
		other.OK("verify", "moved", "--require-sealed")
	})

	t.Run("every command reads and writes it", func(t *testing.T) {
		c := newCluster(t, pg, 0, "record: {content: full}")
		c.Write("project/a.txt", "before")
		c.OK("exec", "--run", "task", "--workspace", "project", "--test", "true", "--", "sh", "-c", "echo after > "+filepath.Join(c.Work, "project/a.txt"))
		client := c.Connect(c.FileServer(), "--run", "proxied", "--deny", "write_file")
		client.Tools()
		wantRan(t, client.Call("read_text_file", pathArgs(c.Sandbox, "project/a.txt")))
		c.OK("halt", "proxied")
		wantRefusal(t, client.Call("list_allowed_directories", "{}"), "deny", "halted")
		c.OK("resume", "proxied")
		client.Close()
		for _, event := range []string{"PreToolUse", "PostToolUse"} {
			hook := c.Command("hook", "claude")
			hook.Stdin = strings.NewReader(`{"session_id":"hooked","hook_event_name":"` + event +
				`","tool_name":"Bash","tool_input":{"command":"true"},"tool_use_id":"t1","tool_response":{}}`)
			harness.Must(t, hook.Run())
		}
		for _, step := range [][2]string{
			{"seal hooked", "hooked"}, {"runs", "proxied"}, {"log hooked", "Bash ok"}, {"verify proxied --require-sealed", "proxied"},
			{"rollback task", "a.txt"}, {"replay task", "solved"}, {"policy learn proxied", "read_text_file"},
			{"policy pins --json", "["}, {"otel export proxied --out -", "tools/call read_text_file"},
			{"evidence violations", "halted"}, {"evidence attest task", "task"}, {"evidence export --format csv", "proxied"},
			{"evidence lint task --json", "schema_version"}, {"evidence scorecard --json", "schema_version"},
			{"policy simulate --deny Bash hooked", "Bash"}, {"evidence prune hooked", "hooked"},
		} {
			if out := c.Run(strings.Fields(step[0])...); out.Code > 1 || !strings.Contains(out.Stdout, step[1]) {
				t.Errorf("%s: want %q in %+v", step[0], step[1], out)
			}
		}
		if c.Run("log", "hooked").Code != 2 {
			t.Error("a pruned run is still there")
		}
		for _, folder := range []string{"runs", "pins", "held"} {
			if _, err := os.Stat(filepath.Join(c.State, folder)); err == nil {
				t.Errorf("%s is kept in files", folder)
			}
		}
	})

	t.Run("replicas share a login", func(t *testing.T) {
		c := newCluster(t, pg, 0, "")
		p := startProtected(t, c.Sandbox)
		configure(c.Sandbox, "store: ${DATABASE_URL}\nservers: {issues: {url: %q}}", p.url)
		p.steer("lifetime=0.001")
		signIn(t, c.Sandbox, "issues", false)
		p.steer("lifetime=3600&forget=access")
		for range 2 {
			wantParts(t, whoami(startReplica(t, c.machine(true))).text, "it ran")
		}
		tally, dump := p.steer(""), pg.Dump(t, c.database)
		if tally.Refreshes != 1 || !strings.Contains(dump, "logins/") ||
			slices.ContainsFunc(tally.Issued, func(token string) bool { return strings.Contains(dump, hex.EncodeToString([]byte(token))) }) {
			t.Errorf("%d refreshes, or the database holds no login or a readable one", tally.Refreshes)
		}
	})

	t.Run("the signing key is replaced as the manual says", func(t *testing.T) {
		c := newCluster(t, pg, 0, "")
		machine, agent := c.machine(true), teamAgent{c.token, "r"}
		old := startReplica(t, machine)
		wantParts(t, agent.call(old, "echo", 1).text, "it ran")
		id := regexp.MustCompile(`sha256:\w+`).FindString(c.OK("keys", "rotate"))
		machine.OK("keys", "trust", "--approvals", c.Write("new.pem", c.OK("keys", "export")))
		next := startReplica(t, c.machine(true))
		next.awaitReadiness(t, http.StatusServiceUnavailable)
		pg.SQL(t, c.database, "INSERT INTO gatekeeper_keys VALUES ('signing', '"+id+"')")
		wantParts(t, agent.call(next, "echo", 2).text, "it ran")
		c.OK("halt", "build:r")
		c.OK("resume", "build:r") // signed with the new key
		wantParts(t, agent.call(old, "echo", 3).text, "it ran")
		c.OK("verify", "build:r")
	})
}
