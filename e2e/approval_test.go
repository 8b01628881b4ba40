package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// hostileText is markup, a terminal escape, a bidirectional override and invisible characters, as a JSON string.
const hostileText = `"<img src=x onerror=\"document.title='run'\"><!channel> \u001b[2J\u202egnp.exe\u200b\udb40\udc41 end"`

// approvedMode gives the sandbox a config in Approved mode, with more keys.
func approvedMode(s *harness.Sandbox, keys string) {
	s.Env = append(s.Env, "GATEKEEPER_CONFIG="+s.Write("conf/gatekeeper.yaml", "mode: approved\n"+keys+"\n"))
}

// A tally is a file to which the real server adds a mark each time that one call runs.
type tally struct {
	s          *harness.Sandbox
	args, same string // the call's arguments, in two orders
}

func newTally(s *harness.Sandbox) tally {
	path := s.Write("tally.txt", "[]")
	return tally{
		s, fmt.Sprintf(`{"path":%q,"edits":[{"oldText":"[","newText":"[x"}]}`, path),
		fmt.Sprintf(`{"edits":[{"newText":"[x","oldText":"["}], "path":%q}`, path),
	}
}

func (c tally) want(n int) {
	c.s.T.Helper()
	text, err := os.ReadFile(filepath.Join(c.s.Work, "tally.txt"))
	if marks, results := strings.Count(string(text), "x"), len(c.s.Records("r", "result")); err != nil || marks != n || results != n {
		c.s.T.Fatalf("the call left %d marks and %d results, want %d; %v", marks, results, n, err)
	}
}

func wantParts(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

// The hold and the client's timeout are both at their defaults, so this waits 50 s.
func TestALateApprovalRunsTheRepeatedCallOnce(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "")
	if testing.Short() {
		approvedMode(s, "approval: {hold: 1s}")
	}
	edit, c := newTally(s), s.Connect(s.FileServer(), "--run", "r")
	wantRefusal(t, c.Call("edit_file", edit.args), "pending", "gatekeeper@1:")
	first := s.Pending(1)[0].ID
	s.OK("approve", first[:4])
	edit.want(0)
	wantRan(t, c.Call("edit_file", edit.same))
	c.Start("edit_file", edit.args)
	if s.Pending(1)[0].ID == first {
		t.Error("the third call did not ask anew")
	}
	edit.want(1)
}

func TestACancelledOrAbandonedCallNeverRuns(t *testing.T) {
	t.Parallel()
	for _, how := range []string{"cancelled", "abandoned"} {
		s := harness.New(t)
		approvedMode(s, "approval: {hold: 10m}")
		edit, c := newTally(s), s.Connect(s.FileServer(), "--run", "r")
		call := c.Start("edit_file", edit.args)
		id := s.Pending(1)[0].ID
		if how == "cancelled" {
			call.Cancel()
		} else {
			c.Close()
		}
		harness.Eventually(t, "the call is recorded as abandoned", func() bool { return strings.Contains(s.OK("log", "r"), "abandoned") })
		s.OK("approve", id)
		c.Close()
		edit.want(0)
		s.OK("verify", "r", "--require-sealed")
	}
}

func TestTwentyRacingCopiesOfAnApprovedCallRunOnce(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 0s}")
	edit := newTally(s)
	clients := []*harness.Client{s.Connect(s.FileServer(), "--run", "r"), s.Connect(s.FileServer(), "--run", "r")}
	race := func() (ran int) {
		var calls []*harness.Call
		for i := range 20 {
			calls = append(calls, clients[i%2].Start("edit_file", []string{edit.args, edit.same}[i/2%2]))
		}
		for _, call := range calls {
			if r := call.Wait(); r.OK() {
				ran++
			} else {
				wantRefusal(t, r, "pending", "gatekeeper@1:")
			}
		}
		return ran
	}
	before := race()
	s.OK("approve", s.Pending(1)[0].ID)
	if after := race(); before != 0 || after != 1 {
		t.Errorf("%d ran before the approval, and %d after it", before, after)
	}
	s.Pending(1)
	edit.want(1)
}

func TestARequestOutlivesAKilledProxy(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 10m}")
	edit, c := newTally(s), s.Connect(s.FileServer(), "--run", "r")
	call := c.Start("edit_file", edit.args)
	id := s.Pending(1)[0].ID
	proxy, err := os.FindProcess(c.PID)
	harness.Must(t, err)
	harness.Must(t, proxy.Kill())
	if call.Wait().Error == "" {
		t.Fatal("the client did not lose its proxy")
	}
	c = s.Connect(s.FileServer(), "--run", "r")
	s.OK("approve", id)
	edit.want(0)
	wantRan(t, c.Call("edit_file", edit.args))
	c.Close()
	edit.want(1)
	s.OK("verify", "r", "--require-sealed")
}

func TestGrantsLastUntilRevokedAndYieldToPacks(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	s.Write("conf/team.rego", `package team
confirm contains {"rule": "ask", "message": "m"} if input.args.content == "ask"
deny contains {"rule": "never", "message": "m"} if input.args.content == "never"`)
	approvedMode(s, "approval: {hold: 0s}\npacks: [./team.rego]")
	c := s.Connect(s.FileServer(), "--run", "r")
	write := func(content string) harness.Reply { return c.Call("write_file", fileArgs(s, "a.txt", content)) }
	write("first")
	for flag, lasts := range map[string]string{"--always": "for the run", "--for=10m": "s more"} {
		id := s.Pending(1)[0].ID[:8]
		wantParts(t, s.OK("approve", id, flag), "gatekeeper revoke "+id)
		wantRan(t, write("other"))
		wantParts(t, s.OK("grants"), id, "write_file", lasts)
		wantRefusal(t, write("never"), "deny", ":never")
		write("ask")
		asked := s.Pending(1)[0].ID
		wantParts(t, s.Run("approve", asked, flag).Stderr, "approve it once")
		s.OK("deny", asked)
		write("ask")
		s.OK("revoke", id[:5])
		wantRefusal(t, write(flag), "pending", "gatekeeper@1:")
		wantParts(t, s.OK("grants", "r", "--json"), "[]")
	}
}

func TestPendingShowsTheAgentsTextAsWhatItIs(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 0s}")
	c := s.Connect(s.FileServer(), "--run", "r")
	c.Call("shell", `{"command":`+hostileText+`}`)
	c.Call("edit_file", newTally(s).args)
	c.Call("write_file", fileArgs(s, "long.txt", strings.Repeat("line\n", 500)+"THE END"))
	list, brief := s.Pending(3), s.OK("pending")
	wantParts(t, brief, `$ <img src=x`, `\u001b[2J\u202egnp.exe\u200b\U000e0041 end`, "-[\n", "+[x\n", "long.txt",
		"200 calls and $0.10 left", "lapses in 1", "gatekeeper@1:", "more bytes not shown; see `gatekeeper pending "+list[2].ID[:8])
	wantParts(t, s.OK("pending", list[2].ID[:8]), "THE END")
	if strings.ContainsAny(brief+s.OK("pending", "--json"), "\x1b\u202e\u200b\U000e0041") || strings.Count(brief, "\n") > 40 {
		t.Errorf("a hidden character got through, or it is too long:\n%q", brief)
	}
	var got, want struct{ Command string }
	harness.Must(t, json.Unmarshal(list[0].Args, &got))
	if harness.Must(t, json.Unmarshal([]byte(hostileText), &want.Command)); got != want {
		t.Errorf("--json changed the arguments to %q", got)
	}
}
