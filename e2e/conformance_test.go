package e2e

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// conformanceScore runs the official suite, and returns the scored scenarios that pass, and how many there are.
func conformanceScore(t *testing.T, s *harness.Sandbox, url, revision string) (passed []string, scored int) {
	suite := filepath.Join(harness.NPM(t, "@modelcontextprotocol/conformance@0.2.0-alpha.12"), "node_modules/@modelcontextprotocol/conformance")
	requirements, err := os.ReadFile(filepath.Join(suite, "requirements", revision+".yaml"))
	harness.Must(t, err)
	_, section, _ := strings.Cut(string(requirements), "\nserver:\n")
	section, _, _ = strings.Cut(section, "\nclient:")

	results := t.TempDir()
	out, err := s.Program(node22(t), filepath.Join(suite, "dist/index.js"), "server", "--url", url, "--requirements", revision, "-o", results).CombinedOutput()
	if err != nil {
		t.Errorf("the suite failed: %v\n%s", err, out[max(0, len(out)-4000):])
	}
	for line := range strings.Lines(section) {
		scenario, found := strings.CutPrefix(strings.TrimSpace(line), "- ")
		if !found {
			continue
		}
		scored++
		files, _ := filepath.Glob(filepath.Join(results, "server-"+scenario+"-20??-*", "checks.json"))
		if len(files) != 1 {
			t.Fatalf("%s has the results %v", scenario, files)
		}
		text, err := os.ReadFile(files[0])
		harness.Must(t, err)
		type check struct{ Status string }
		var checks []check
		harness.Must(t, json.Unmarshal(text, &checks))
		if slices.Contains(checks, check{"SUCCESS"}) && !slices.Contains(checks, check{"FAILURE"}) {
			passed = append(passed, scenario)
		} else {
			t.Logf("%s: %s", scenario, text)
		}
	}
	return passed, scored
}

func TestConformance(t *testing.T) {
	t.Parallel()
	for revision, want := range map[string]int{"2025-11-25": 30, "2026-07-28": 37} {
		for _, route := range []string{"direct", "http-to-http", "http-to-stdio", "stdio-to-http"} {
			t.Run(revision+"/"+route, func(t *testing.T) {
				t.Parallel()
				s := harness.New(t)
				url := everythingOnHTTP(t, s, revision == "2026-07-28")
				args := map[string][]string{
					"http-to-http":  {"--url", url},
					"http-to-stdio": {"--", everythingServer(t)},
					// The suite speaks only HTTP, so `run` stands behind a `serve`.
					"stdio-to-http": {"--", harness.Binary(t), "run", "--url", url},
				}[route]
				if args != nil {
					url = startServe(t, s, args...).base + "/mcp"
				}
				if passed, scored := conformanceScore(t, s, url, revision); len(passed) != want || scored != want {
					t.Errorf("%d of %d scenarios pass, want %d", len(passed), scored, want)
				}
			})
		}
	}
}
