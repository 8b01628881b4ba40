package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A protectedServer is testdata/protected.mjs.
type protectedServer struct {
	t   *testing.T
	url string
}

type protectedTally struct {
	Issued                                  []string
	Refreshes, Reused, Calls, Refused, Live int
}

func startProtected(t *testing.T, s *harness.Sandbox) protectedServer {
	script, err := os.ReadFile("testdata/protected.mjs")
	harness.Must(t, err)
	cmd, stderr := s.Program("node", harness.Script(t, harness.Peers(t), "protected.mjs", script)), &harness.Buffer{}
	stdout, err := cmd.StdoutPipe()
	cmd.Stderr = stderr
	harness.Must(t, err)
	harness.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's end kills it
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal("the server did not start: ", stderr)
	}
	return protectedServer{t, strings.TrimSpace(line)}
}

func (p protectedServer) steer(query string) (tally protectedTally) {
	response, err := http.Post(strings.TrimSuffix(p.url, "mcp")+"test?"+query, "", nil)
	harness.Must(p.t, err)
	defer response.Body.Close()
	harness.Must(p.t, json.NewDecoder(response.Body).Decode(&tally))
	return tally
}

// signIn runs `login`, and is the browser. If paste is set, that is on another machine.
func signIn(t *testing.T, s *harness.Sandbox, server string, paste bool) {
	t.Helper()
	cmd, stderr := s.Command(strings.Fields("login "+server)...), &harness.Buffer{}
	stdout, err := cmd.StdoutPipe()
	harness.Must(t, err)
	stdin, err := cmd.StdinPipe()
	harness.Must(t, err)
	cmd.Stderr = stderr
	harness.Must(t, cmd.Start())
	lines, browser := bufio.NewReader(stdout), &http.Client{}
	if paste {
		browser.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	}
	if link, err := lines.ReadString('\n'); err == nil {
		response, err := browser.Get(strings.TrimSpace(link))
		harness.Must(t, err)
		response.Body.Close()
		if paste {
			fmt.Fprintf(stdin, "%s\nonly-the-code\n%q\r\n", link, response.Header.Get("Location"))
		}
	}
	rest, _ := io.ReadAll(lines) // Wait reports a failure
	if err := cmd.Wait(); err != nil || !strings.Contains(string(rest), "Signed in") {
		t.Fatalf("login: %v\n%s%s", err, rest, stderr)
	}
	if paste {
		wantParts(t, stderr.String(), "that is the link itself", "that is not the answer")
	}
}

func whoami(v *replica) httpReply {
	return v.send("POST", "/mcp", `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"whoami"}}`, "Mcp-Protocol-Version", "2025-11-25")
}

func TestLoginKeepsTheTokenFromTheAgent(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	p := startProtected(t, s)
	configure(s, "record: {content: full}\nservers: {issues: {url: %q}}\n", p.url)
	v := startReplica(t, s)
	if r := whoami(v); r.ran() || r.status != http.StatusUnauthorized {
		t.Fatalf("before the login: %+v", r)
	}
	signIn(t, s, "issues", false)
	harness.Eventually(t, "serve uses the login", func() bool { return whoami(v).ran() })

	p.steer("forget=access") // so that the next start has to refresh
	c := s.Connect(nil, "--url", p.url+"/")
	shown := c.Call("whoami", "{}").Text()
	wantParts(t, shown, "it ran for ****")

	before := p.steer("forget=access")
	wantParts(t, c.Call("whoami", "{}").Text(), "repeat the call")
	if after := p.steer(""); after.Calls != before.Calls {
		t.Error("a tool call was sent twice")
	}
	wantRan(t, c.Call("whoami", "{}"))

	tally := p.steer("forget=all")
	shown += c.Call("whoami", "{}").Text()
	wantParts(t, shown, "invalid_grant", "gatekeeper login")
	signIn(t, s, p.url, true)
	harness.Eventually(t, "run uses the new login", func() bool { return c.Call("whoami", "{}").OK() })
	c.Close()

	shown += c.Stderr.String() + v.stderr.String()
	harness.Must(t, filepath.WalkDir(s.State, func(path string, _ fs.DirEntry, err error) error {
		if info, _ := os.Stat(path); info != nil && info.Mode().Perm()&0o077 != 0 {
			t.Errorf("others can read %s", path)
		}
		text, _ := os.ReadFile(path) // a folder has none
		shown += string(text)
		return err
	}))
	for _, token := range p.steer("").Issued {
		if strings.Contains(shown, token) {
			t.Error("a token is in a result, a log or a file")
		}
	}
	if s.OK("logout", "issues"); tally.Refreshes != 2 || p.steer("").Live != 0 {
		t.Errorf("%d refreshes, want 2; %d tokens are still live", tally.Refreshes, p.steer("").Live)
	}
	harness.Eventually(t, "serve has lost the login", func() bool { return whoami(v).status == http.StatusUnauthorized })
	wantParts(t, s.Run("logout", "issues").Stderr, "no login")
}

func TestProcessesShareOneRefresh(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	p := startProtected(t, s)
	p.steer("lifetime=0.001")
	signIn(t, s, p.url, false)
	p.steer("lifetime=3600&forget=access")
	replicas := []*replica{startReplica(t, s, "--url", p.url), startReplica(t, s, "--url", p.url), startReplica(t, s, "--url", p.url)}
	var calls sync.WaitGroup
	for n := range 12 {
		calls.Go(func() {
			if r := whoami(replicas[n%3]); !r.ran() {
				t.Errorf("%+v", r)
			}
		})
	}
	calls.Wait()
	if tally := p.steer(""); tally.Refreshes != 1 || tally.Reused != 0 || tally.Refused != 0 {
		t.Errorf("want one refresh, before any request: %+v", tally)
	}
}
