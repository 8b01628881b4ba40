//go:build unix

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// A soakResult is the part of a soak's report and details that must not vary.
type soakResult struct {
	Results map[string]any
	Drift   struct {
		Sequences []struct {
			Tools []string
			Runs  []int
		}
	}
	Runs []struct {
		Status, Seed string
		Rules        []string `json:"violated_rules"`
		Kind         string   `json:"infra_error_kind"`
		Faults       []string
	}
}

func soakArgs(s *harness.Sandbox, args ...string) []string {
	return append([]string{"evidence", "soak", "--report", filepath.Join(s.Home, "report"), "--details", filepath.Join(s.Home, "details")}, args...)
}

// readSoak reads what a soak wrote, and checks its report against the schema.
func readSoak(t *testing.T, s *harness.Sandbox) (result soakResult) {
	t.Helper()
	for _, name := range []string{"details", "report"} {
		text, err := os.ReadFile(filepath.Join(s.Home, name))
		harness.Must(t, err)
		harness.Must(t, json.Unmarshal(text, &result))
	}
	t.Run("schema", func(t *testing.T) {
		wantValid(t, harness.Shared(t, "schemas/soak-report-v1.schema.json"), filepath.Join(s.Home, "report"))
	})
	return result
}

func TestSoakFindsExactlyTheBadSeedsTwiceAlike(t *testing.T) {
	s := harness.New(t)
	s.Write(".gitignore", "cache\n")
	s.Write("cache", "fresh\n")
	s.Write("agent.sh", askHook+`
		test "$(cat cache)" = fresh && test ! -e answer || exit 9
		echo used > cache; echo 42 > "$1/answer"
		ask Read
		case $GATEKEEPER_SEED in
		103|107) ask Forbidden ;;
		105) echo 41 > answer ;;
		108) exit 3 ;;
		esac`)
	before := diskState(t, s.Work, true)
	var results []soakResult
	for _, name := range []string{"first", "second"} {
		out := s.Run(soakArgs(s, "--run", name, "--iterations", "10", "--seed", "100", "--pack", "cicd-starter", "--deny", "Forbidden",
			"--test", "grep 42 answer", "--", "sh", "agent.sh", s.Work)...)
		if out.Code != 1 || !strings.Contains(out.Stderr, "[ 4/10] fail  seed 103") || !strings.Contains(out.Stdout, "seed 103, seed 107") {
			t.Fatalf("exit %d\n%s%s", out.Code, out.Stdout, out.Stderr)
		}
		results = append(results, readSoak(t, s))
	}
	var bad []string
	for _, run := range results[0].Runs {
		if run.Status != "pass" {
			bad = append(bad, fmt.Sprint(run.Seed, " ", run.Status, run.Rules, run.Kind))
		}
	}
	const denied = " fail[cicd-starter@1.0.0:violation-rate gatekeeper@1:deny-list]"
	if want := []string{"103" + denied, "105 fail[cicd-starter@1.0.0:tests-pass]", "107" + denied, "108 infra_error[]subprocess_failed"}; !reflect.DeepEqual(bad, want) {
		t.Errorf("got %q, want %q", bad, want)
	}
	sum := results[0].Results
	if got := fmt.Sprint(sum["passes"], sum["failures"], sum["infra_errors"], sum["pass_rate"], sum["pass_all"], sum["first_failure_at"]); got != "6 3 1 0.6 false 4" {
		t.Errorf("results: %v", sum)
	}
	if drift := fmt.Sprint(results[0].Drift); drift != "{[{[Read] [1 2 3 5 6 7 10]} {[Read Forbidden] [4 8]}]}" {
		t.Errorf("drift: %s", drift)
	}
	sameOnDisk(t, "the workspace", before, diskState(t, s.Work, true))

	// The recorded runs give the same again.
	args := soakArgs(s, "--target")
	for i := range 10 {
		args = append(args, fmt.Sprint("first-", i+1))
	}
	if out := s.Run(args...); out.Code != 1 {
		t.Fatalf("exit %d\n%s%s", out.Code, out.Stdout, out.Stderr)
	}
	for i, other := range append(results[1:], readSoak(t, s)) {
		if !reflect.DeepEqual(results[0], other) {
			t.Errorf("soak %d differs:\n%+v\n%+v", i+2, results[0], other)
		}
	}
}

func TestSoakKeepsWhatWasDoneOnCtrlC(t *testing.T) {
	s := harness.New(t)
	cmd := s.Command(soakArgs(s, "--", "sh", "-c", `test $GATEKEEPER_ITERATION -lt 3 || { pwd > "$HOME/third"; sleep 300; }`)...)
	harness.Must(t, cmd.Start())
	var stage []byte
	harness.Eventually(t, "the third run has begun", func() bool { stage, _ = os.ReadFile(filepath.Join(s.Home, "third")); return len(stage) > 0 })
	harness.Must(t, cmd.Process.Signal(os.Interrupt))
	if _ = cmd.Wait(); cmd.ProcessState.ExitCode() != 130 {
		t.Error(cmd.ProcessState)
	}
	if got := readSoak(t, s); len(got.Runs) != 3 || got.Results["passes"] != 2.0 || got.Runs[2].Kind != "interrupted" || got.Results["pass_all"] != false {
		t.Errorf("got %+v", got)
	}
	if _, err := os.Stat(strings.TrimSpace(string(stage))); err == nil {
		t.Errorf("the copy %s is left", stage)
	}
}

func TestSoakFaultsReachARealClient(t *testing.T) {
	s := harness.New(t)
	// It notes what became of each call, and connects again when the server has died.
	agent := harness.Script(t, harness.Peers(t), "agent.mjs", []byte(`
		import { appendFileSync, existsSync } from "node:fs";
		import { Client } from "@modelcontextprotocol/sdk/client/index.js";
		import { StdioClientTransport } from "@modelcontextprotocol/sdk/client/stdio.js";
		let client;
		for (let n = 1; n <= 6; n++) {
			if (!client) {
				client = new Client({ name: "scripted", version: "1" });
				await client.connect(new StdioClientTransport({ command: "gatekeeper", args: process.argv.slice(2) }));
			}
			const path = process.cwd() + "/" + n;
			const seen = await client.callTool({ name: "write_file", arguments: { path, content: "x" } }).then(r => r.isError ? "fail" : "ok", () => "die");
			appendFileSync(process.env.HOME + "/seen", seen + " " + existsSync(path) + "\n");
			if (seen === "die") { await client.close(); client = undefined; }
		}
		await client?.close();`))
	var faults [][]string
	for _, name := range []string{"first", "second"} {
		s.OK(soakArgs(s, append([]string{
			"--run", name, "--iterations", "1", "--seed", "7", "--fault", "slow=0.2,fail=0.2,die=0.2", "--fault-delay", "300ms",
			"--", "node", agent, "run", "--name", "files", "--",
		}, s.FileServer()...)...)...)
		faults = append(faults, readSoak(t, s).Runs[0].Faults)
	}
	want, kinds := "", map[string]bool{}
	for i, result := range s.Records("first-1", "result") {
		kind := ""
		for _, fault := range faults[0] {
			if before, found := strings.CutSuffix(fault, fmt.Sprintf(": call %d to files/write_file", i+1)); found {
				kind = before
			}
		}
		var r struct {
			Result struct {
				Latency int `json:"latency_micros"`
			}
		}
		harness.Must(t, json.Unmarshal([]byte(result.Line), &r))
		if status := map[string]string{"": "ok", "slow": "ok", "fail": "tool_error", "die": "crashed"}[kind]; result.Result.Status != status || kind == "slow" && r.Result.Latency < 300_000 {
			t.Errorf("call %d, with the fault %q: %s", i+1, kind, result.Line)
		}
		want, kinds[kind] = want+map[string]string{"": "ok true\n", "slow": "ok true\n", "fail": "fail false\n", "die": "die false\n"}[kind], true
	}
	if seen, _ := os.ReadFile(filepath.Join(s.Home, "seen")); string(seen) != want+want || len(kinds) != 4 || !reflect.DeepEqual(faults[0], faults[1]) {
		t.Errorf("with the faults %q, the client saw\n%s", faults, seen)
	}
}
