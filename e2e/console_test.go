package e2e

import (
	"bufio"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"io"
	"io/fs"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A runningConsole is a `gatekeeper console` on a free loopback port.
type runningConsole struct {
	t                *testing.T
	link, url, token string
	log              *harness.Buffer
}

func startConsole(t *testing.T, s *harness.Sandbox) *runningConsole {
	t.Helper()
	c, cmd := &runningConsole{t: t, log: &harness.Buffer{}}, s.Command("console", "--listen", "0")
	stdout, err := cmd.StdoutPipe()
	harness.Must(t, err)
	cmd.Stderr = c.log
	harness.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the test's end kills it
	line, err := bufio.NewReader(stdout).ReadString('\n')
	if err != nil {
		t.Fatal("the console printed no link: ", c.log)
	}
	c.link = strings.TrimSpace(line)
	c.url, c.token, _ = strings.Cut(c.link, "#token=")
	return c
}

// do sends a request with the token. Headers, as name and value, replace the usual ones.
func (c *runningConsole) do(method, path, body string, headers ...string) (int, string, http.Header) {
	c.t.Helper()
	request, err := http.NewRequestWithContext(c.t.Context(), method, c.url+path, strings.NewReader(body))
	harness.Must(c.t, err)
	request.Header.Set("Authorization", "Bearer "+c.token)
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	request.Host = request.Header.Get("Host")
	response, err := http.DefaultClient.Do(request)
	harness.Must(c.t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Must(c.t, err)
	return response.StatusCode, string(text), response.Header
}

func TestTheConsoleAnswersOnlyItsOperator(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	approvedMode(s, "approval: {hold: 0s}")
	console, c := startConsole(t, s), s.Connect(s.FileServer(), "--run", "r")
	told := c.Call("write_file", fileArgs(s, "a.txt", "x"))
	id := s.Pending(1)[0].ID
	approve := "api/v1/requests/" + id + "/approve"

	for _, route := range []string{
		"GET me", "GET queue", "GET requests", "GET requests/" + id, "GET requests/" + id + "/layout", "GET grants", "GET runs", "GET run?id=r",
		"GET run/timeline?id=r", "GET run/verification?id=r", "GET run/request?id=r&request=" + id, "POST requests/" + id + "/approve", "POST requests/" + id + "/deny",
		"POST grants/" + id + "/revoke", "POST run/halt?id=r", "POST run/resume?id=r", "GET requests?token=" + console.token,
	} {
		method, path, _ := strings.Cut(route, " ")
		for _, credentials := range []string{"", "Bearer", "Bearer " + id, "Basic " + console.token} { // the agent knows the id
			if status, body, _ := console.do(method, "api/v1/"+path, "", "Authorization", credentials, "Cookie", "token="+console.token); status != http.StatusUnauthorized &&
				(status != http.StatusTooManyRequests || credentials != "Bearer "+id) {
				t.Errorf("%s with %q: %d %s", route, credentials, status, body)
			}
		}
	}
	for _, headers := range [][]string{
		{"Origin", "https://site.example"}, {"Origin", "null"}, {"Sec-Fetch-Site", "cross-site"}, {"Sec-Fetch-Site", "same-site"},
		{"Host", "rebound.example", "Origin", "http://rebound.example", "Sec-Fetch-Site", "same-origin"}, {"Host", "127.0.0.1.rebound.example"},
	} {
		if status, body, _ := console.do("POST", approve, "", headers...); status != http.StatusForbidden {
			t.Errorf("%q: %d %s", headers, status, body)
		}
	}
	if _, _, header := console.do("OPTIONS", approve, "", "Origin", "https://site.example"); header.Get("Access-Control-Allow-Origin") != "" {
		t.Error("another site passes the preflight")
	}
	for body, want := range map[string]int{`{"alway":true}`: 400, `{"for_seconds":0}`: 400, `[`: 400, strings.Repeat(" ", 20000): 400} {
		if status, text, _ := console.do("POST", approve, body); status != want {
			t.Errorf("%.20q: %d %s", body, status, text)
		}
	}
	if status, _, _ := console.do("GET", approve, ""); status != http.StatusNotFound || len(s.Records("r", "answer")) > 0 {
		t.Fatal("the request was answered")
	}
	_, page, header := console.do("GET", "", "", "Authorization", "")
	wantParts(t, header.Get("Content-Security-Policy"), "default-src 'none'", "script-src 'self';", "frame-ancestors 'none'", "require-trusted-types-for")

	if status, body, _ := console.do("POST", approve, `{"reason":"fine"}`); status != http.StatusOK {
		t.Fatal(status, body)
	}
	if status, _, _ := console.do("POST", "api/v1/requests/"+id+"/deny", ""); status == http.StatusOK {
		t.Error("the second answer won")
	}
	wantRan(t, c.Call("write_file", fileArgs(s, "a.txt", "x")))
	wantParts(t, s.Records("r", "answer")[0].Line, `"via":"api"`, `"reason":"fine"`, `"sig":`)

	reachable := fmt.Sprint(told, c.Stderr, console.log, page)
	harness.Must(t, filepath.WalkDir(filepath.Dir(s.State), func(path string, _ fs.DirEntry, err error) error {
		data, _ := os.ReadFile(path) // a folder has none
		reachable += string(data)
		return err
	}))
	if len(console.token) < 26 || strings.Contains(reachable, console.token) {
		t.Errorf("the token %q is short, or is in a file, a log or a reply", console.token)
	}
}

// consoleCertificate writes a self-signed certificate for 127.0.0.1 and its key.
func consoleCertificate(t *testing.T, s *harness.Sandbox) (certFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	harness.Must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	harness.Must(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	harness.Must(t, err)
	s.Write("conf/key.pem", string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
	return s.Write("conf/cert.pem", string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})))
}

func TestNamedOperatorsSteerARemoteConsoleOverTLS(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	var security, agent struct{ Token, Hash string }
	harness.Must(t, json.Unmarshal([]byte(s.OK("token", "security", "--json")), &security))
	harness.Must(t, json.Unmarshal([]byte(s.OK("token", "agent", "--json")), &agent))
	s.Write("conf/team.rego", `package team
confirm contains {"rule": "two", "message": "m", "approvers": 2} if input.args.content == "big"`)
	approvedMode(s, fmt.Sprintf(`approval: {hold: 0s}
packs: [./team.rego]
console:
  tls: {cert: cert.pem, key: key.pem}
  operators: {oncall: "sha256:%x", security: %q}
callers: {agent: {token: %q}}`, sha256.Sum256([]byte("token-1")), security.Hash, agent.Hash))
	ca := consoleCertificate(t, s)
	console, c := startConsole(t, s), s.Connect(s.FileServer(), "--run", "team/../r")
	if console.token != "" || !strings.HasPrefix(console.url, "https://") {
		t.Fatalf("the link is %s", console.link)
	}
	write := func(content string) harness.Reply { return c.Call("write_file", fileArgs(s, "a.txt", content)) }

	far := harness.New(t) // with no access to the store
	far.Env = append(far.Env, "GATEKEEPER_REMOTE="+console.url, "GATEKEEPER_TOKEN=token-1")
	wantParts(t, far.Run("pending").Stderr, "--ca-file")
	far.Env = append(far.Env, "GATEKEEPER_CA_FILE="+ca)
	write("big")
	id := far.Pending(1)[0].ID[:6]
	wantParts(t, far.Run("approve", id, "--token-file", far.Write("agent", agent.Token)).Stderr, "does not know this token")
	wantParts(t, far.OK("approve", id), "1 of the 2 approvals")
	wantParts(t, far.Run("approve", id).Stderr, "oncall has approved already")
	wantParts(t, far.OK("pending"), "approved by oncall", "content: big")
	wantRefusal(t, write("big"), "pending", "approval-required")
	far.OK("approve", id, "--token-file", far.Write("token", "\ufeff"+security.Token+"\r\n"))
	wantRan(t, write("big"))

	write("small")
	far.OK("deny", far.Pending(1)[0].ID, "--reason", "later")
	wantParts(t, write("small").Text(), "later")
	write("small")
	id = far.Pending(1)[0].ID[:8]
	far.OK("approve", id, "--for", "1h")
	wantRan(t, write("other"))
	wantParts(t, far.OK("grants", "team/../r"), id, "oncall")
	far.OK("revoke", id)
	far.OK("halt", "team/../r", "--reason", "enough")
	wantRefusal(t, write("other"), "deny", "halt")
	far.OK("resume", "team/../r", "--max-calls", "2")
	wantRefusal(t, write("other"), "deny", "budget-calls")
	wantParts(t, far.Run("halt", "nothing").Stderr, "no such run")
	wantParts(t, s.OK("log", "team/../r"), "by oncall, security (api)", "grant "+id+" by oncall", "by oncall: enough")
	approvedMode(s, fmt.Sprintf("console: {operators: {security: %q}}", security.Hash))
	harness.Eventually(t, "the removed operator is refused", func() bool { return strings.Contains(far.Run("pending").Stderr, "does not know this token") })
	if _, err := os.Stat(far.State); err == nil {
		t.Error("a remote command made a state folder")
	}
}
