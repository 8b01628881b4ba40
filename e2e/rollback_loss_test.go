//go:build linux

package e2e

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

// askAbout puts a call of run "s" to the hook, and returns all that it printed.
func askAbout(s *harness.Sandbox, tool string, flags ...string) (stdout, stderr string) {
	cmd := s.Command(append([]string{"hook", "claude"}, flags...)...)
	cmd.Stdin = strings.NewReader(fmt.Sprintf(`{"session_id":"s","hook_event_name":"PreToolUse","tool_name":%q,"tool_input":{},"tool_use_id":%[1]q}`, tool))
	var out, errs strings.Builder
	cmd.Stdout, cmd.Stderr = &out, &errs
	_ = cmd.Run() // what it printed tells
	return out.String(), errs.String()
}

func wantAll(t *testing.T, what, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s lacks %q:\n%s", what, part, text)
		}
	}
}

func TestAKilledRollbackIsRecordedAndCanBeUndone(t *testing.T) {
	for name, again := range map[string]bool{"at once": false, "after it is run again": true} {
		t.Run(name, func(t *testing.T) {
			s := harness.New(t)
			s.Write("a", "before")
			s.OK("exec", "--run", "r", "--workspace", ".", "--", "rm", "a")
			s.Write("notes", "mine")
			before := diskState(t, s.Work, false)
			// This git kills the rollback when it asks for the first file, which is after its removals.
			git, err := exec.LookPath("git")
			harness.Must(t, err)
			bin := t.TempDir()
			script := fmt.Sprintf("#!/bin/sh\nif [ \"$3\" = --batch ]; then read id; kill -9 $PPID; exit; fi\nexec %q \"$@\"\n", git)
			harness.Must(t, os.WriteFile(filepath.Join(bin, "git"), []byte(script), 0o700))
			killed := s.Command("rollback", "r")
			killed.Env = append(killed.Env, "PATH="+bin)
			if err := killed.Run(); err == nil || s.Exists("notes") || s.Exists("a") {
				t.Fatalf("it was not cut short half way: %v", err)
			}
			wantAll(t, "the log", s.OK("log", "r"), "Restoring 2 paths")
			if again {
				wantAll(t, "the second rollback", s.OK("rollback", "r"), "cut short")
			}
			s.OK("rollback", "r", "--undo")
			sameOnDisk(t, "the workspace", before, diskState(t, s.Work, false))
			s.OK("verify", "r", "--require-sealed")
			if len(s.Records("r", "halt")) > 0 {
				t.Error("a run that had ended was halted")
			}
		})
	}
}

func TestTheHooksReplyTellsOfItsRollback(t *testing.T) {
	s := harness.New(t)
	config := filepath.Join(s.Home, "config.yaml")
	harness.Must(t, os.WriteFile(config, []byte("rollback: {when: on-violation, wait: 1ms}\ndeny: [Forbidden]\n"), 0o600))
	askAbout(s, "Harmless", "--config", config)
	s.Write("notes.md", "mine")
	stdout, _ := askAbout(s, "Forbidden", "--config", config)
	var reply struct {
		SystemMessage      string
		HookSpecificOutput struct{ PermissionDecision, PermissionDecisionReason string }
	}
	harness.Must(t, json.Unmarshal([]byte(stdout), &reply))
	wantAll(t, "the decision", reply.HookSpecificOutput.PermissionDecision, "deny")
	wantAll(t, "the user's message", reply.SystemMessage, "was restored", "Removed: notes.md", "gatekeeper rollback s --undo")
	wantAll(t, "the model's reason", reply.HookSpecificOutput.PermissionDecisionReason, "deny-list", "was restored")
}

// journalOfS returns the path of the journal of run "s".
func journalOfS(t *testing.T, s *harness.Sandbox) string {
	var sealed struct{ Bundle string }
	askAbout(s, "Harmless", "--run", "probe")
	harness.Must(t, json.Unmarshal([]byte(s.OK("seal", "probe", "--json")), &sealed))
	return filepath.Join(sealed.Bundle, "../../s/journal.jsonl")
}

func TestAStoppedHolderOfARunsLockIsNamed(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	askAbout(s, "First")
	journal, err := os.Open(journalOfS(t, s))
	harness.Must(t, err)
	harness.Must(t, syscall.Flock(int(journal.Fd()), syscall.LOCK_EX))
	holder := exec.Command("sleep", "60")
	holder.ExtraFiles = []*os.File{journal}
	harness.Must(t, holder.Start())
	defer func() { _, _ = holder.Process.Kill(), holder.Wait() }()
	harness.Must(t, journal.Close())
	harness.Must(t, holder.Process.Signal(syscall.SIGSTOP))
	advice := fmt.Sprint("kill -CONT ", holder.Process.Pid)
	var hook sync.WaitGroup
	hook.Go(func() {
		stdout, stderr := askAbout(s, "Second")
		wantAll(t, "the hook's refusal", stdout+stderr, advice)
		if !strings.Contains(stdout, `"deny"`) && !strings.Contains(stderr, "the call is blocked") {
			t.Errorf("the call was not refused: %s%s", stdout, stderr)
		}
	})
	wantAll(t, "halt's error", s.Run("halt", "s").Stderr, `run "s"`, advice)
	hook.Wait()
}

func TestADamagedJournalIsNamedAndFoundByDoctor(t *testing.T) {
	s := harness.New(t)
	askAbout(s, "First")
	path := journalOfS(t, s)
	s.OK("doctor")
	data, err := os.ReadFile(path)
	harness.Must(t, err)
	copy(data[len(data)-50:len(data)-1], make([]byte, 50))
	harness.Must(t, os.WriteFile(path, data, 0o600))
	stdout, stderr := askAbout(s, "Second")
	wantAll(t, "the refusal", strings.ReplaceAll(stdout+stderr, `\"`, `"`), `run "s" is damaged at record`, "not JSON", "new session")
	doctor := s.Run("doctor")
	wantAll(t, "doctor's report", fmt.Sprint("exit ", doctor.Code, doctor.Stdout), "exit 1", `problem run "s"`, "new session")
	if stdout, stderr := askAbout(s, "Second", "--run", "another"); stdout+stderr != "" {
		t.Errorf("in a new run: %s%s", stdout, stderr)
	}
	if now, err := os.ReadFile(path); err != nil || string(now) != string(data) {
		t.Errorf("the evidence was changed: %v", err)
	}
}
