package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
	"github.com/gatekeeper/gatekeeper/internal/base/pgtest"
)

const plantedToken = "ghp_" + "u7Kd92LmQx4Zp0RtVb8Nc3Ws6Ye1Ha5Jf9Gi"

// clientsCopy returns a copy of the clients, their example and their checks, with the packages that those need.
func clientsCopy(t *testing.T) string {
	npm := harness.NPM(t, "ai@7.1.5", "zod@4.6.7", "typescript@7.1.2", "@types/node@22.19.1", "@types/json-schema@7.0.15",
		"@biomejs/biome@2.6.11", "pyright@1.1.414", "@astral-sh/ruff-wasm-nodejs@0.17.4")
	dir := t.TempDir()
	for _, folder := range []string{"clients", "examples/functions", "e2e/testdata/clients", "internal/agent/opencode"} {
		harness.Must(t, os.CopyFS(filepath.Join(dir, folder), os.DirFS(filepath.Join(harness.Root(), folder))))
	}
	harness.Must(t, os.Symlink(filepath.Join(npm, "node_modules"), filepath.Join(dir, "node_modules")))
	return dir
}

func python(t *testing.T) string {
	// The program itself, as a version manager's shim needs the real home.
	path, err := exec.CommandContext(t.Context(), "python3", "-c", "import sys; print(sys.executable)").Output()
	harness.Need(t, "Python", err)
	return strings.TrimSpace(string(path))
}

func succeed(t *testing.T, cmd *exec.Cmd) string {
	t.Helper()
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

func TestClientsPassTheirTypeCheckersAndLinters(t *testing.T) {
	t.Parallel()
	s, dir, node := harness.New(t), clientsCopy(t), node22(t)
	for _, args := range [][]string{
		{"../node_modules/typescript/bin/tsc", "-p", "."},
		{"../node_modules/@biomejs/biome/bin/biome", "check", "--error-on-warnings", "--indent-style=space", "--line-width=120", "gatekeeper.ts", "../examples/functions/agent.ts", "../examples/functions/scripted.ts", "../internal/agent/opencode/plugin.js"},
		{"../node_modules/pyright/index.js", "--warnings", "--pythonpath", python(t)},
		{"../e2e/testdata/clients/ruff.mjs", "gatekeeper.py", "../examples/functions/plain.py"},
	} {
		cmd := s.Program(node, args...)
		cmd.Dir = filepath.Join(dir, "clients")
		if out, err := cmd.CombinedOutput(); err != nil {
			t.Errorf("%s: %v\n%s", args[0], err, out)
		}
	}
}

// project returns a project with a secret in its README, and a service for it that needs a token.
func project(t *testing.T, policy string) *harness.Sandbox {
	s := harness.New(t)
	s.Write("README.md", "The token is "+plantedToken)
	s.Write(".env", "PASSWORD=hunter2")
	s.Write("conf/private.rego", "package private\nwithhold contains \"It is private.\" if input.args.private")
	token, hash := newToken(t, s)
	configure(s, "packs: [baseline, secrets, ./private.rego]\ncallers: {app: {token: %s}}\n%s", hash, policy)
	s.Env = append(s.Env, "GATEKEEPER_URL="+startServe(t, s).base, "GATEKEEPER_CALLER_TOKEN="+token)
	return s
}

func wantOneSealedRun(t *testing.T, s *harness.Sandbox, calls int) (run string) {
	t.Helper()
	runs := strings.Split(s.OK("runs", "--json"), `"app:`)
	if len(runs) != 2 {
		t.Fatalf("want one run of the caller, got %s", runs)
	}
	id, _, _ := strings.Cut(runs[1], `"`)
	run = "app:" + id
	s.OK("verify", run)
	if len(s.Records(run, "seal")) != 1 || len(s.Records(run, "call")) != calls || len(s.Records(run, "artifact")) != 1 {
		t.Errorf("want a prompt, %d calls and a seal, got\n%s", calls, s.OK("log", run))
	}
	return run
}

func TestTypeScriptExampleRunsOnItsSDK(t *testing.T) {
	t.Parallel()
	s := project(t, "mode: approved\napproval: {skip: ['@read-only']}\n")
	var out harness.Buffer
	agent := s.Program(node22(t), filepath.Join(clientsCopy(t), "examples/functions/scripted.ts"))
	agent.Stdout, agent.Stderr = &out, &out
	harness.Must(t, agent.Start())
	held := s.Pending(1)[0]
	if s.Exists("summary.txt") {
		t.Error("the held call has run")
	}
	s.OK("approve", held.ID)
	harness.Must(t, agent.Wait())
	wantParts(t, out.String(), "The token is", "credential-file", "Wrote summary.txt", "Done.")
	if strings.Contains(out.String(), plantedToken) || strings.Contains(out.String(), "hunter2") || !s.Exists("summary.txt") {
		t.Errorf("the model was told:\n%s", &out)
	}
	wantOneSealedRun(t, s, 3)
}

func TestPythonExampleRuns(t *testing.T) {
	t.Parallel()
	s := project(t, "")
	s.Env = append(s.Env, "PYTHONPATH="+filepath.Join(harness.Root(), "clients"))
	out := succeed(t, s.Program(python(t), "-B", filepath.Join(harness.Root(), "examples/functions/plain.py")))
	if wantParts(t, out, "The token is", "credential-file"); strings.Contains(out, plantedToken) {
		t.Errorf("it printed %s", out)
	}
	wantOneSealedRun(t, s, 2)
}

// faultyService has a fault under each first part of a path. Under /late/ it is in the result's route alone.
func faultyService(t *testing.T) string {
	const allow = `{"verdict":"allow"}`
	web := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch strings.Split(r.URL.Path, "/")[1] {
		case "error":
			http.Error(w, allow, http.StatusInternalServerError)
		case "page":
			fmt.Fprint(w, "<html>Sign in</html>")
		case "unknown":
			fmt.Fprint(w, `{"verdict":"maybe"}`)
		case "moved":
			http.Redirect(w, r, "/late/v1/decide", http.StatusFound)
		case "cut":
			panic(http.ErrAbortHandler)
		case "silent":
			_, _ = io.Copy(io.Discard, r.Body) // or it would not learn that the client has left
			<-r.Context().Done()
		case "late":
			fmt.Fprint(w, allow)
		}
	}))
	t.Cleanup(web.Close)
	return web.URL
}

func TestClientsGuardFunctionsAndFailClosed(t *testing.T) {
	t.Parallel()
	s, faulty := project(t, "budget: {cost: 1}\n"), faultyService(t)
	s.Env = append(s.Env, "PYTHONPATH="+filepath.Join(harness.Root(), "clients"))
	scripts := filepath.Join(harness.Root(), "e2e/testdata/clients")
	succeed(t, s.Program(python(t), "-B", filepath.Join(scripts, "guard.py"), faulty, plantedToken))
	succeed(t, s.Program(node22(t), filepath.Join(scripts, "guard.mjs"), faulty, plantedToken))
}

func TestReplicasOnPostgresDecideACallOnce(t *testing.T) {
	t.Parallel()
	c := newCluster(t, pgtest.Start(t), 2, "mode: approved\napproval: {hold: 2m}\npacks: [secrets]")
	post := func(v *replica, route, fields string) string {
		_, body := v.exchange(t, "POST", route, `{"run":"r","call_id":"1",`+fields+`}`, "Authorization", "Bearer "+c.token) //nolint:bodyclose // exchange does
		return body
	}
	var allowed atomic.Int32
	var asking sync.WaitGroup
	for n := range 6 {
		asking.Go(func() {
			if strings.Contains(post(c.replicas[n%2], "/v1/decide", `"tool":"deploy"`), `"allow"`) {
				allowed.Add(1)
			}
		})
	}
	c.OK("approve", c.Pending(1)[0].ID)
	asking.Wait()
	c.replicas[0].kill()
	c.replicas[1].kill()
	later := startReplica(t, c.machine(true))
	wantParts(t, post(later, "/v1/decide", `"tool":"deploy"`), `"allow"`)
	seen := post(later, "/v1/result", `"result":"done, with `+plantedToken+`"`)
	if wantParts(t, seen, "done, with"); strings.Contains(seen, plantedToken) || allowed.Load() != 6 || len(c.Records("build:r", "call")) != 1 {
		t.Errorf("%d were allowed, the result is %s, and the run is\n%s", allowed.Load(), seen, c.OK("log", "build:r"))
	}
}
