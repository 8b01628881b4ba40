package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestHookJudgesAResultWhateverCameFirst(t *testing.T) {
	t.Parallel()
	const key = "AKIA" + "Q7R2M4XW9LP3ZT6B"
	const call = `,"tool_name":"Bash","tool_input":{"command":"cat a"}`
	const result = call + `,"tool_response":{"stdout":"found ` + key + `","stderr":"","interrupted":false}`
	const id = `,"tool_use_id":"t"`
	flags := []string{"--pack", "secrets", "--run", "s1"}
	for name, c := range map[string]struct {
		between       func(*harness.Sandbox)
		members, want string
	}{
		"Stop":       {func(s *harness.Sandbox) { hookEvent(s, "Stop", "") }, result + id, "found "},
		"SessionEnd": {func(s *harness.Sandbox) { hookEvent(s, "SessionEnd", "") }, result + id, "found "},
		"open calls": {func(s *harness.Sandbox) {
			for i := range 128 {
				hookEvent(s, "PreToolUse", fmt.Sprintf(`%s,"tool_use_id":"%d"`, call, i))
			}
		}, result + id, "found "},
		"no id":      {func(*harness.Sandbox) {}, result, "found "},
		"bad event":  {func(*harness.Sandbox) {}, result + id + id, "withheld"},
		"bad config": {func(s *harness.Sandbox) { s.Env = append(s.Env, "GATEKEEPER_CONFIG="+s.Write("c.yaml", "mood: x")) }, result + id, "withheld"},
		"no journal": {func(s *harness.Sandbox) {
			journal := filepath.Join(s.State, "runs/s1/journal.jsonl")
			harness.Must(s.T, os.Remove(journal))
			harness.Must(s.T, os.Mkdir(journal, 0o700))
		}, result + id, "withheld"},
	} {
		t.Run(name, func(t *testing.T) {
			s := harness.New(t)
			hookEvent(s, "PreToolUse", call+id, flags...)
			c.between(s)
			reply := hookEvent(s, "PostToolUse", c.members, flags...)
			if _, output, _ := strings.Cut(reply, "updatedToolOutput"); !strings.Contains(output, c.want) || strings.Contains(reply, key) {
				t.Fatalf("the reply is %q", reply)
			}
			if c.want != "withheld" {
				hookEvent(s, "SessionEnd", "")
				if s.OK("verify", "s1"); !strings.Contains(s.OK("log", "s1", "--json"), `"delivered"`) {
					t.Error("the masking is not recorded")
				}
			}
		})
	}
	t.Run("the error of a server that has no proxy", func(t *testing.T) {
		cmd := harness.New(t).Command(append([]string{"hook", "codex"}, flags...)...)
		cmd.Stdin = strings.NewReader(`{"hook_event_name":"PostToolUse","session_id":"s1","tool_name":"mcp__db__query","tool_input":{},
			"tool_response":{"isError":true,"content":[{"type":"text","text":"found ` + key + `"}]}}`)
		if reply, err := cmd.Output(); err != nil || !strings.Contains(string(reply), "found [") || strings.Contains(string(reply), key) {
			t.Errorf("the reply is %q (%v)", reply, err)
		}
	})
	t.Run("an error is not recorded as masked", func(t *testing.T) {
		s := harness.New(t)
		hookEvent(s, "PreToolUse", call+id, flags...)
		hookEvent(s, "PostToolUseFailure", call+id+`,"error":"`+key+`"`, flags...)
		if log := s.OK("log", "s1", "--json"); strings.Contains(log, `"delivered"`) || !strings.Contains(log, "not-withheld") || !strings.Contains(log, "Not applied") {
			t.Error(log)
		}
	})
}

func TestHookRefusesOtherAgents(t *testing.T) {
	t.Parallel()
	refuses := func(t *testing.T, agent, events string) {
		s := harness.New(t)
		for event := range strings.Lines(events) {
			cmd := s.Command("hook", "claude")
			cmd.Stdin = strings.NewReader(event)
			out, _ := cmd.CombinedOutput()
			ofTool := regexp.MustCompile(`"(tool_name|toolName|command)"`).MatchString(event)
			code := cmd.ProcessState.ExitCode()
			if !strings.Contains(string(out), "gatekeeper hook "+agent) || ofTool && code != 2 || strings.Contains(event, `"Stop"`) && code != 0 {
				t.Errorf("exit code %d and %q for %s", code, out, event)
			}
		}
		if runs, _ := os.ReadDir(filepath.Join(s.State, "runs")); len(runs) > 0 {
			t.Errorf("it recorded %v", runs)
		}
	}
	for _, file := range []string{"codex/hook-inputs", "gemini/hook-inputs"} {
		t.Run(file, func(t *testing.T) {
			events, err := os.ReadFile(harness.Shared(t, "agents/"+file+".jsonl"))
			harness.Must(t, err)
			refuses(t, filepath.Dir(file), string(events))
		})
	}
}
