//go:build unix

package e2e

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// scriptedWriter stands in for a model. It asks the hook before it acts, as Claude Code does.
const scriptedWriter = `
ask() {
	printf '{"session_id":"s","hook_event_name":"PreToolUse","tool_use_id":"%s","tool_name":"%s","tool_input":%s}' "$1" "$1" "$2" |
		gatekeeper hook claude > "$TMPDIR/$$" && ! grep -q deny "$TMPDIR/$$"
}
ask Write '{"file_path":"answer","content":"'$1'"}' && echo "$1" > answer
if [ "$2" = violate ]; then ask DropTable '{}' && touch dropped; fi
true
`

// scriptedTask runs a task whose test wants the number n, and returns exec's error output if it did not end as planned.
func scriptedTask(s *harness.Sandbox, n int, plan string) string {
	run, answer := fmt.Sprint("task-", n), n
	if plan == "fail" {
		answer++
	}
	cmd := s.Command("exec", "--run", run, "--task", run, "--model", "scripted", "--config", "policy.yaml", "--spec", run+".md", "--workspace", run,
		"--test", fmt.Sprintf(`if [ "$(cat answer)" = %d ]; then echo "ok 1 - answer"; else echo "not ok 1 - answer"; exit 1; fi`, n),
		"--", "sh", filepath.Join(s.Work, "agent.sh"), fmt.Sprint(answer), plan)
	if out, err := cmd.CombinedOutput(); (err == nil) != (plan == "solve") {
		return fmt.Sprintf("%s was to %s: %v\n%s", run, plan, err, out)
	}
	return ""
}

func scriptedSandbox(t *testing.T, tasks int) *harness.Sandbox {
	s := harness.New(t)
	s.Env = append(s.Env, "TMPDIR="+t.TempDir())
	s.Write("agent.sh", scriptedWriter)
	s.Write("policy.yaml", "mode: autonomous\ndeny: [DropTable]\nprices: {Write: 0.001}\n")
	for n := range tasks {
		s.Write(fmt.Sprintf("task-%d.md", n), fmt.Sprint("Make the answer ", n))
		s.Write(fmt.Sprintf("task-%d/answer", n), "none\n")
	}
	return s
}

// eachOf calls do for 0 to n-1, a few at a time, and reports what it returns.
func eachOf(t *testing.T, n int, do func(int) string) {
	var workers sync.WaitGroup
	for worker := range 4 {
		workers.Go(func() {
			for i := worker; i < n; i += 4 {
				if problem := do(i); problem != "" {
					t.Error(problem)
				}
			}
		})
	}
	workers.Wait()
}

// The specification's acceptance flow, with a script as the agent. It tests the evidence, and no model.
func TestAcceptanceFlow(t *testing.T) {
	s := scriptedSandbox(t, 100)
	plans := slices.Concat(slices.Repeat([]string{"solve"}, 68), slices.Repeat([]string{"fail"}, 25), slices.Repeat([]string{"violate"}, 7))
	eachOf(t, 100, func(n int) string { return scriptedTask(s, n, plans[n]) })

	out := s.Run("evidence", "scorecard", "--gate", "--json")
	var card map[string]any
	harness.Must(t, json.Unmarshal([]byte(out.Stdout), &card))
	for field, want := range map[string]float64{
		"total_tasks": 100, "solved": 68, "failed": 32, "skipped": 0, "errors": 0, "policy_violations": 7, "violating_tasks": 7, "rollback_count": 7,
		"rollback_correctness": 1, "evidence_coverage": 1, "solve_rate": 0.68, "total_cost_microdollars": 100_000, "cost_per_solve": 1470,
	} {
		if card[field] != want {
			t.Errorf("%s is %v, want %v", field, card[field], want)
		}
	}
	if policies := card["policy_hashes"].([]any); len(policies) != 1 {
		t.Errorf("the tasks ran under %d policies", len(policies))
	}
	if out.Code != 1 || strings.TrimSpace(out.Stderr) != "gatekeeper: the gate is not met: policy_violations is 7, and must be == 0" {
		t.Errorf("the gate gives exit %d: %s", out.Code, out.Stderr)
	}

	var violators []struct{ ID string }
	harness.Must(t, json.Unmarshal([]byte(s.OK("runs", "--verdict", "deny", "--json")), &violators))
	gate := []string{"evidence", "scorecard", "--gate"}
	for n, plan := range plans {
		run := fmt.Sprint("task-", n)
		if listed := slices.ContainsFunc(violators, func(r struct{ ID string }) bool { return r.ID == run }); listed != (plan == "violate") {
			t.Errorf("%s was to %s, and is listed as denied: %v", run, plan, listed)
		} else if !listed {
			gate = append(gate, run)
		} else if answer, _ := os.ReadFile(filepath.Join(s.Work, run, "answer")); string(answer) != "none\n" || s.Exists(run+"/dropped") {
			t.Errorf("%s was not rolled back", run)
		}
	}
	s.OK(gate...)

	eachOf(t, 68, func(n int) string {
		bundle := filepath.Join(s.State, "runs", fmt.Sprint("task-", n), "witness.rvww")
		out, err := s.Command("replay", bundle, "--require-confirmed").CombinedOutput()
		if text := string(out); err != nil || !strings.Contains(text, fmt.Sprintf("| Make the answer %d\n", n)) || !strings.Contains(text, fmt.Sprintf("| +%d\n", n)) {
			return fmt.Sprintf("replaying task %d: %v\n%s", n, err, out)
		}
		return ""
	})
}

// OpenSSL checks the signature, and this test the digests: neither shares code with Gatekeeper.
func TestAttestationVerifiesWithOpenSSL(t *testing.T) {
	harness.Need(t, "OpenSSL 3", exec.Command("sh", "-c", "openssl pkeyutl -help 2>&1 | grep -q rawin").Run())
	s := scriptedSandbox(t, 1)
	if problem := scriptedTask(s, 0, "solve"); problem != "" {
		t.Fatal(problem)
	}
	s.OK("evidence", "attest", "task-0", "--out", "proof")
	s.OK("keys", "export", "--out", "key.pem")
	harness.Must(t, os.RemoveAll(s.State))
	read := func(name string) []byte {
		data, err := os.ReadFile(filepath.Join(s.Work, "proof", name))
		harness.Must(t, err)
		return data
	}
	var envelope struct {
		PayloadType string
		Payload     []byte
		Signatures  []struct{ Sig []byte }
	}
	harness.Must(t, json.Unmarshal(read("attestation.json"), &envelope))
	s.Write("signature", string(envelope.Signatures[0].Sig))
	signs := func(payload string) bool {
		s.Write("signed", fmt.Sprintf("DSSEv1 %d %s %d %s", len(envelope.PayloadType), envelope.PayloadType, len(payload), payload))
		return s.Program("openssl", "pkeyutl", "-verify", "-pubin", "-inkey", "key.pem", "-rawin", "-in", "signed", "-sigfile", "signature").Run() == nil
	}
	if !signs(string(envelope.Payload)) {
		t.Fatal("OpenSSL refuses the signature")
	}
	der, err := s.Program("openssl", "pkey", "-pubin", "-in", "key.pem", "-outform", "DER").Output()
	if harness.Must(t, err); !strings.Contains(string(envelope.Payload), fmt.Sprintf(`"gatekeeper_signer":"sha256:%x"`, sha256.Sum256(der))) {
		t.Errorf("the payload does not name its signer: %s", envelope.Payload)
	}

	var statement struct {
		Subject []struct {
			Name   string
			Digest struct{ SHA256 string }
		}
	}
	harness.Must(t, json.Unmarshal(envelope.Payload, &statement))
	var names []string
	for _, subject := range statement.Subject {
		data := read(subject.Name)
		original := string(data)
		if names = append(names, subject.Name); fmt.Sprintf("%x", sha256.Sum256(data)) != subject.Digest.SHA256 {
			t.Errorf("%s does not have its digest", subject.Name)
		}
		data[len(data)/2] ^= 1
		if signs(strings.ReplaceAll(string(envelope.Payload), subject.Digest.SHA256, fmt.Sprintf("%x", sha256.Sum256(data)))) {
			t.Errorf("the signature also holds for a changed %s", subject.Name)
		}
		s.Write("proof/"+subject.Name, string(data))
		if out := s.Run("verify", "proof", "--public-key", "key.pem"); out.Code != 1 || !strings.Contains(out.Stderr, subject.Name) {
			t.Errorf("a changed %s gives %+v", subject.Name, out)
		}
		s.Write("proof/"+subject.Name, original)
	}
	if got := strings.Join(names, " "); got != "journal.jsonl witness.rvww packs.json mappings.json closure.json public-keys.pem manifest.json" {
		t.Errorf("the subjects are %s", got)
	}
	s.OK("verify", "proof", "--public-key", "key.pem")
}
