package claude

import (
	"bytes"
	"encoding/json"
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/agent/event"
)

func TestFailuresBlockOnlyWhereAToolMayWait(t *testing.T) {
	for input, gates := range map[string]bool{
		``: true, `null`: true, `[]`: true, `{}`: true, `{"hook_event_name":7}`: true,
		`{"hook_event_name":"pretooluse"}`:                                                   true,
		`{"hook_event_name":"PreToolUse","tool_name":"Bash"}`:                                true,
		`{"hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":"ls"}`:              true,
		`{"hook_event_name":"PreToolUse","tool_input":{}}`:                                   true,
		`{"hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":{"a":1,"a":2}}`:     true,
		`{"hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":{},"cwd":7}`:        true,
		`{"hook_event_name":"PreToolUse","tool_name":"Bash","tool_input":{}} {}`:             true,
		`{"hook_event_name":"Stop","hook_event_name":"PreToolUse"}`:                          true,
		`{"hook_event_name":"PreToolUse","hook_event_name":"Stop"}`:                          true,
		`{"tool_input":{"hook_event_name":"Stop"},`:                                          true,
		`{"hook_event_name":"UserPromptSubmit","prompt":"cut sho`:                            false,
		`{"hook_event_name":"UserPromptSubmit","prompt":7}`:                                  false,
		`{"hook_event_name":"Stop","last":"` + strings.Repeat("x", event.MaxSize) + `"}`:     false,
		`{"hook_event_name":"PostToolUse","tool_name":"Read","tool_response":{"a":1,"a":2}}`: false,
	} {
		if e, err := (Hook{}).Read(strings.NewReader(input)); err == nil || e.Gates() != gates {
			t.Errorf("%.100s: error %v, blocks %v", input, err, e.Gates())
		}
	}
}

func TestNamesOfMCPTools(t *testing.T) {
	for _, c := range [][4]string{
		{"files__read", "", "files", "read"},
		{"files__a__b", "files", "files", "a__b"},
		{"my__files__read", "my__files", "my__files", "read"},
		{"my_files__read", "my.files", "my.files", "read"},
		{"other__read", "files", "other", "read"},
		{"Read", "files", "", "mcp__Read"},
		{"__Read", "", "", "mcp____Read"},
	} {
		if server, tool := splitName(c[0], c[1]); server != c[2] || tool != c[3] {
			t.Errorf("%q: got %q and %q", c, server, tool)
		}
	}
}

func TestWithheldKeepsTheShape(t *testing.T) {
	in := &input{Response: []byte(`{"type":"text","file":{"filePath":"/a/long/path","content":"key","lines":["key"],"numLines":1}}`)}
	const want = `{"file":{"content":"no","filePath":"","lines":[""],"numLines":1},"type":"text"}`
	if got, _ := in.withheld("no"); string(got) != want {
		t.Errorf("got %s", got)
	}
}

// FuzzRead checks Read against another parser: what it takes for a PreToolUse is never let off.
func FuzzRead(f *testing.F) {
	f.Add([]byte(`{"session_id":"s","cwd":"/p","hook_event_name":"PreToolUse","tool_name":"mcp__a__b","tool_input":{"t":"\ud800"},"mcp_server":{"name":"a"}}`))
	f.Add([]byte(`{"hook_event_name":"PostToolUse","tool_name":"Read","tool_response":{"file":{"content":["x",1e999]}}}`))
	f.Add([]byte(`{"hook_event_name":"Stop","hook_event_\u006eame":"PreToolUse"}`))
	f.Fuzz(func(t *testing.T, data []byte) {
		e, err := (Hook{}).Read(bytes.NewReader(data))
		var other map[string]json.RawMessage
		var name string
		if json.Unmarshal(data, &other) == nil && json.Unmarshal(other["hook_event_name"], &name) == nil && name == preTool && !e.Gates() {
			t.Fatal("a failure would not block")
		}
		if err != nil {
			return
		}
		if e.Kind == event.Before && (e.Call.Tool == "" || !json.Valid(e.Call.Args)) {
			t.Fatalf("took the tool %q with %q", e.Call.Tool, e.Call.Args)
		}
		if e.Outcome.Withhold == nil {
			return
		}
		body, _ := e.Outcome.Withhold("no")
		if out, err := (Hook{}).Encode(e, event.Reply{Result: body}); err != nil || !json.Valid(out) {
			t.Fatalf("the reply is %q: %v", out, err)
		}
	})
}
