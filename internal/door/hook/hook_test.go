package hook

import (
	"bytes"
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/host"
)

func TestAHookThatHangsBlocksBeforeTheAgentGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		copilot, _ := agent.Named("copilot")
		var stdout bytes.Buffer
		hang, start := make(chan struct{}), time.Now()
		defer close(hang)
		err := Door{
			Agent: copilot, Stdin: strings.NewReader(`{"sessionId":"s","toolName":"bash","toolArgs":{}}`), Stdout: &stdout,
			Context: func() (context.Context, context.CancelFunc) { return t.Context(), func() {} },
			Open:    func(context.Context) (*host.Host, error) { <-hang; return nil, errors.New("too late") },
		}.Answer(nil)
		if took := time.Since(start); !errors.Is(err, errHung) || stdout.Len() > 0 || took <= setup.Patience || took >= setup.Timeout*time.Second {
			t.Errorf("got %v and %q after %v", err, stdout.String(), took)
		}
	})
}

func TestAHookThatHangsWithholdsAResultBeforeTheAgentGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		codex, _ := agent.Named("codex")
		const event = `{"hook_event_name":"PostToolUse","session_id":"s","tool_name":"Bash","tool_input":{},"tool_response":"text"}`
		var stdout bytes.Buffer
		hang, start := make(chan struct{}), time.Now()
		defer close(hang)
		err := Door{
			Agent: codex, Stdin: strings.NewReader(event), Stdout: &stdout, Stderr: t.Output(),
			Context: func() (context.Context, context.CancelFunc) { return t.Context(), func() {} },
			Open:    func(context.Context) (*host.Host, error) { <-hang; return nil, errors.New("too late") },
		}.Answer(nil)
		if took := time.Since(start); err != nil || !strings.Contains(stdout.String(), "withheld its result") || took >= setup.Timeout*time.Second {
			t.Errorf("got %v and %q after %v", err, stdout.String(), took)
		}
	})
}
