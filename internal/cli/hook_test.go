package cli

import (
	"bytes"
	"io"
	"runtime/debug"
	"strings"
	"testing"
)

// A bomb is a stream that panics on its first use.
type bomb struct {
	bytes.Buffer
	spent bool
}

func (b *bomb) Read([]byte) (int, error) { panic("a bug") }

func (b *bomb) Write(p []byte) (int, error) {
	if !b.spent {
		b.spent = true
		panic("a bug")
	}
	return b.Buffer.Write(p)
}

// runHook undoes what a hook does to the garbage collector of its process.
func runHook(stdin io.Reader, stdout, stderr io.Writer, flags ...string) int {
	defer debug.SetMemoryLimit(debug.SetMemoryLimit(-1))
	defer debug.SetGCPercent(debug.SetGCPercent(-1))
	return Main(append([]string{"hook", "claude"}, flags...), stdin, stdout, stderr)
}

func TestPanicInTheHookBlocksAToolAndNothingElse(t *testing.T) {
	emptyHome(t)("packs: [secrets]\ndeny: [Bash]\n")
	event := func(name, tool string) io.Reader {
		return strings.NewReader(`{"session_id":"r","hook_event_name":"` + name + `","tool_name":"` + tool +
			`","tool_use_id":"` + tool + `","tool_input":{},"tool_response":"AKIA` + `IOSFODNN7EXAMPLE"}`)
	}
	if code := runHook(event("PreToolUse", "Read"), io.Discard, io.Discard); code != 0 {
		t.Fatal("exit code ", code)
	}
	for name, c := range map[string]struct {
		stdin io.Reader
		code  int
		told  string
	}{
		"reading the event": {&bomb{}, 2, "the call is blocked"},
		"denying a call":    {event("PreToolUse", "Bash"), 2, "the call is blocked"},
		"masking a result":  {event("PostToolUse", "Read"), 0, "gatekeeper:"},
	} {
		var stderr bytes.Buffer
		code := runHook(c.stdin, &bomb{}, &stderr)
		if text := stderr.String(); code != c.code || !strings.Contains(text, c.told) || !strings.Contains(text, "internal error: a bug") {
			t.Errorf("%s: exit code %d, want %d: %s", name, code, c.code, text)
		}
	}
}
