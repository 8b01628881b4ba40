package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// everythingServer returns the Go SDK's conformance server, which is on stdio without flags.
func everythingServer(t *testing.T) string {
	const source = "github.com/modelcontextprotocol/go-sdk/conformance/everything-server@v1.9.1"
	return filepath.Join(harness.Fetch(t, source, func(dir string) error {
		cmd := exec.Command("go", "install", source)
		cmd.Env = append(os.Environ(), "GOBIN="+dir)
		if out, err := cmd.CombinedOutput(); err != nil {
			return fmt.Errorf("%w\n%s", err, out)
		}
		return nil
	}), "everything-server")
}

// everythingOnHTTP starts that server, and returns its URL.
func everythingOnHTTP(t *testing.T, s *harness.Sandbox, stateless bool) string {
	address := unusedAddress(t)
	cmd := s.Program(everythingServer(t), "-http="+address, fmt.Sprint("-stateless=", stateless))
	harness.Must(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // the end of the test kills it
	harness.Eventually(t, "the server listens", func() bool {
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil
	})
	return "http://" + address + "/mcp"
}

// node22 returns a Node that the newer peers run on.
func node22(t *testing.T) string {
	platform := runtime.GOOS + "-" + strings.Replace(runtime.GOARCH, "amd64", "x64", 1)
	if platform != "linux-x64" && platform != "linux-arm64" {
		path, err := exec.LookPath("node")
		harness.Need(t, "Node 22", err)
		return path
	}
	return filepath.Join(harness.NPM(t, "node-"+platform+"@22.24.0"), "node_modules", "node-"+platform, "bin", "node")
}

// A served is a running `gatekeeper serve`.
type served struct {
	base   string // its URL, without a path
	stderr *harness.Buffer
	stop   func() // interrupts it, and checks that it ends well
}

func startServe(t *testing.T, s *harness.Sandbox, args ...string) *served {
	t.Helper()
	v := &served{stderr: &harness.Buffer{}}
	cmd := s.Command(append([]string{"serve", "--listen", "127.0.0.1:0"}, args...)...)
	cmd.Stderr, cmd.Cancel = v.stderr, nil
	harness.Must(t, cmd.Start())
	v.stop = sync.OnceFunc(func() {
		if err := errors.Join(cmd.Process.Signal(os.Interrupt), cmd.Wait()); err != nil || t.Failed() {
			t.Errorf("serve ended with %v:\n%s", err, v.stderr)
		}
	})
	t.Cleanup(v.stop)
	listening := regexp.MustCompile(`listening on (http://[^/]+)/`)
	harness.Eventually(t, "serve listens", func() bool { return listening.MatchString(v.stderr.String()) })
	v.base = listening.FindStringSubmatch(v.stderr.String())[1]
	return v
}

// exchange makes a request with further headers as names and values, and returns the response with its body.
func (v *served) exchange(t *testing.T, method, path, body string, headers ...string) (*http.Response, string) {
	t.Helper()
	request, err := http.NewRequestWithContext(t.Context(), method, v.base+path, strings.NewReader(body))
	harness.Must(t, err)
	headers = append(headers, "Content-Type", "application/json", "Accept", "application/json, text/event-stream")
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := http.DefaultClient.Do(request)
	harness.Must(t, err)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	harness.Must(t, err)
	return response, string(text)
}

const (
	helloRequest = `{"jsonrpc":"2.0","id":0,"method":"initialize","params":{"protocolVersion":"2025-11-25","capabilities":{},"clientInfo":{"name":"plain","version":"1"}}}`
	simpleCall   = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"test_simple_text"}}`
	simpleCallV2 = `{"jsonrpc":"2.0","id":1,"method":"tools/call","params":{"name":"test_simple_text","_meta":{` +
		`"io.modelcontextprotocol/protocolVersion":"2026-07-28","io.modelcontextprotocol/clientCapabilities":{}}}}`
)

//nolint:bodyclose // exchange closes each body
func TestServeNamesRunsAndSealsThem(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	config := s.Write("config.yaml", fmt.Sprintf("servers:\n  local: {command: [%q]}\n  remote: {url: %q}\n",
		everythingServer(t), everythingOnHTTP(t, s, true)))
	v := startServe(t, s, "--config", config)
	for path, want := range map[string]int{"/healthz": 200, "/readyz": 200, "/mcp": 404, "/mcp/other": 404} {
		if response, _ := v.exchange(t, "GET", path, ""); response.StatusCode != want {
			t.Errorf("GET %s: %s", path, response.Status)
		}
	}
	call := func(path, body string, headers ...string) {
		t.Helper()
		if _, text := v.exchange(t, "POST", path, body, headers...); !strings.Contains(text, "simple text") {
			t.Fatalf("POST %s: %s", path, text)
		}
	}

	response, _ := v.exchange(t, "POST", "/mcp/local", helloRequest)
	session := response.Header.Get("Mcp-Session-Id")
	call("/mcp/local", simpleCall, "Mcp-Session-Id", session)
	if s.Run("verify", "--require-sealed", session).Code != 1 {
		t.Error("the run was sealed while its session went on")
	}
	v.exchange(t, "DELETE", "/mcp/local", "", "Mcp-Session-Id", session)
	s.OK("verify", "--require-sealed", session)
	if meta := s.Records(session, "meta"); len(meta) != 1 || !strings.Contains(meta[0].Line, `"agent":"plain"`) {
		t.Errorf("the run's agent: %v", meta)
	}

	stateless := []string{"Mcp-Protocol-Version", "2026-07-28", "Mcp-Method", "tools/call", "Mcp-Name", "test_simple_text"}
	for _, path := range []string{"/mcp/local", "/mcp/remote"} {
		call(path, simpleCallV2, stateless...)
		call(path, simpleCallV2, append(stateless, "Gatekeeper-Run", "named")...)
	}
	v.stop()
	s.OK("verify", "--require-sealed", "named")
	if calls := s.Records("named", "call"); len(calls) != 2 || calls[0].Call.Server != "local" || calls[1].Call.Server != "remote" {
		t.Errorf("the named run has %v", calls)
	}
	if runs, err := os.ReadDir(filepath.Join(s.State, "runs")); len(runs) != 3 {
		t.Errorf("want the session's run, the named one and one for the rest; got %v, %v", runs, err)
	}
}

func TestServerFlagsThatCannotWork(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	for args, want := range map[string]string{
		"run":                             "no server is given",
		"run cat":                         "after --",
		"run --name absent":               "has no server",
		"run --url http://localhost -- x": "not both",
		"run --url localhost/mcp":         "http://",
		"run -- ./absent":                 "could not be started",
		"serve --listen nonsense -- x":    "HOST:PORT",
		"serve --listen 0.0.0.0:0 -- x":   "--allow-unauthenticated-remote",
	} {
		if out := s.Run(strings.Fields(args)...); out.Code != 2 || out.Stdout != "" || !strings.Contains(out.Stderr, want) {
			t.Errorf("gatekeeper %s: got %+v, want exit 2 and %q", args, out, want)
		}
	}
}
