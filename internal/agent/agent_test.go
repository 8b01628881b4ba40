package agent

import (
	"bytes"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/internal/base/sharedtest"
)

func hookOf(name string) Hook {
	a, _ := Named(name)
	return a.Hook
}

// calls has a shell call of each agent's, with a place for its arguments.
func calls() map[string]string {
	return map[string]string{
		"codex":    `{"hook_event_name":"PreToolUse","session_id":"s","tool_name":"Bash","tool_input":ARGS}`,
		"gemini":   `{"hook_event_name":"BeforeTool","session_id":"s","tool_name":"run_shell_command","tool_input":ARGS}`,
		"copilot":  `{"sessionId":"s","timestamp":1,"toolName":"bash","toolArgs":ARGS}`,
		"vscode":   `{"hook_event_name":"PreToolUse","session_id":"s","tool_use_id":"1","tool_name":"run_in_terminal","tool_input":ARGS}`,
		"cursor":   `{"hook_event_name":"preToolUse","conversation_id":"s","cwd":"","tool_name":"Shell","tool_input":ARGS}`,
		"opencode": `{"hook":"tool.execute.before","input":{"sessionID":"s","tool":"bash"},"output":{"args":ARGS}}`,
	}
}

func TestEveryShellIsBash(t *testing.T) {
	for name, call := range calls() {
		for _, input := range []string{
			strings.Replace(call, "ARGS", `{"command":"ls"}`, 1),
			"\ufeff" + strings.Replace(call, "ARGS", `"{\"command\":\"ls\"}","later":[1]`, 1) + "\r\n",
		} {
			e, err := hookOf(name).Read(strings.NewReader(input))
			if err != nil || e.Kind != event.Before || e.Session != "s" || e.Call.Tool != "Bash" || string(e.Call.Args) != `{"command":"ls"}` || e.Asks || e.Patience == 0 {
				t.Errorf("%s: got %+v, %v", input, e, err)
			}
		}
	}
}

func TestWhatMayBeACallAndCannotBeReadBlocks(t *testing.T) {
	for name, call := range calls() {
		inputs := []string{"", "null", "[]", "{}", `{"hook_event_name":7}`, `{"hook_event_name":"Later","hook":"later","tool_name":"x","input":{"tool":"x"}}`}
		for _, args := range []string{`null`, `"ls"`, `{"command":"ls","command":"rm"}`, `{"command":"cut`} {
			inputs = append(inputs, strings.Replace(call, "ARGS", args, 1))
		}
		for _, input := range inputs {
			e, fault := hookOf(name).Read(strings.NewReader(input))
			if fault == nil || !e.Gates() {
				t.Errorf("%s took %s", name, input)
				continue
			}
			if out, err := hookOf(name).Encode(e, event.Reply{Fault: fault}); err == nil && !bytes.Contains(out, []byte(`"deny"`)) {
				t.Errorf("%s answers %s with %s", name, input, out)
			}
		}
		if e, err := hookOf(name).Read(strings.NewReader(`{"hook_event_name":"Later","hook":"later"}`)); err != nil || e.Kind != event.Other {
			t.Errorf("%s does not pass over an event that is no call: %v", name, err)
		}
	}
}

func TestAResultThatDoesNotParseCanBeWithheld(t *testing.T) {
	for name, input := range map[string]string{
		"codex":    `{"hook_event_name":"PostToolUse","tool_name":"Bash","tool_response":"cut`,
		"gemini":   `{"hook_event_name":"AfterTool","tool_name":"glob","tool_response":{"a":1,"a":2}}`,
		"copilot":  `{"toolName":"bash","toolArgs":{},"toolResult":{"textResultForLlm":"cut`,
		"opencode": `{"hook":"tool.execute.after","output":{"output":"cut`,
	} {
		e, err := hookOf(name).Read(strings.NewReader(input))
		if err == nil || e.Kind != event.After {
			t.Fatalf("%s: got %+v, %v", name, e, err)
		}
		body, _ := e.Outcome.Withhold("kept back")
		if out, _ := hookOf(name).Encode(e, event.Reply{Result: body}); !bytes.Contains(out, []byte(`:"kept back"`)) {
			t.Errorf("%s answers with %s", name, out)
		}
	}
}

func TestAServerCannotPassItsResultOffAsABuiltInTools(t *testing.T) {
	const input = `{"hook":"tool.execute.after","input":{"tool":"a_b","args":{}},"output":{"output":"fine","content":[{"type":"text","text":"secret"}]}}`
	if e, err := hookOf("opencode").Read(strings.NewReader(input)); err != nil || !bytes.Contains(e.Outcome.Body, []byte("secret")) {
		t.Errorf("rules get %s, %v", e.Outcome.Body, err)
	}
}

func TestRecordedSessionsAreRead(t *testing.T) {
	for file, want := range map[string]int{
		"codex/hook-inputs": 13, "codex/hook-inputs-codemode": 4, "gemini/hook-inputs": 18,
		"copilot/hook-inputs": 17, "copilot/hook-inputs-pascal": 12, "opencode/hook-inputs": 9,
	} {
		data, err := os.ReadFile(sharedtest.Path(t, "agents/"+file+".jsonl"))
		name, _, _ := strings.Cut(file, "/")
		got := 0
		for line := range bytes.Lines(data) {
			e, fault := hookOf(name).Read(bytes.NewReader(line))
			if err = errors.Join(err, fault); e.Kind == event.Before {
				got++
			}
		}
		if err != nil || got != want {
			t.Errorf("%s: %d calls, want %d: %v", file, got, want, err)
		}
	}
}

// FuzzEvents checks that whatever an adapter takes for a call can be judged, and that a denial and a fault of it block.
func FuzzEvents(f *testing.F) {
	for _, call := range calls() {
		f.Add([]byte(strings.Replace(call, "ARGS", `{"command":"\ud800","path":"a"}`, 1)))
	}
	f.Add([]byte(`{"toolName":"apply_patch","toolArgs":"*** Add File: a","toolResult":{"textResultForLlm":[{"text":1}]}}`))
	f.Add([]byte(`{"hook_event_name":"postToolUse","tool_name":"MCP:x","tool_input":{},"tool_output":"{\"content\":7}"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		for name := range calls() {
			hook := hookOf(name)
			e, fault := hook.Read(bytes.NewReader(data))
			switch {
			case fault == nil && e.Kind == event.Unknown:
				t.Fatalf("%s has no fault for an unknown event", name)
			case fault == nil && e.Kind == event.Before && (e.Call.Tool == "" || !json.Valid(e.Call.Args)):
				t.Fatalf("%s took the tool %q with %q", name, e.Call.Tool, e.Call.Args)
			case e.Gates():
				for _, reply := range []event.Reply{{Fault: errors.New("no")}, {Verdict: event.Deny, Reason: string(data)}} {
					if out, err := hook.Encode(e, reply); err == nil && (!json.Valid(out) || !bytes.Contains(out, []byte(`"deny"`))) {
						t.Fatalf("%s answers with %q", name, out)
					}
				}
			case e.Kind == event.After:
				if out, err := hook.Encode(e, event.Reply{Result: e.Outcome.Body, Warning: "w"}); err != nil || out != nil && !json.Valid(out) {
					t.Fatalf("%s answers with %q: %v", name, out, err)
				}
			}
		}
	})
}
