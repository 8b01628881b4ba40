package hook

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/setup"
	"github.com/gatekeeper/gatekeeper/internal/host"
	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestAHookThatHangsAfterItsReplyGivesNoSecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		codex, _ := agent.Named("codex")
		const event = `{"hook_event_name":"PostToolUse","session_id":"s","tool_name":"Bash","tool_input":{},"tool_response":"text"}`
		dir := t.TempDir()
		t.Setenv("HOME", dir)
		t.Setenv("GATEKEEPER_HOME", dir+"/state")
		t.Setenv("OTEL_EXPORTER_OTLP_ENDPOINT", "")
		config := dir + "/config.yaml"
		if err := os.WriteFile(config, []byte("packs: none\n"), 0o600); err != nil {
			t.Fatal(err)
		}
		var stdout bytes.Buffer
		hang := make(chan struct{})
		defer close(hang)
		err := Door{
			Agent: codex, Stdin: strings.NewReader(event), Stdout: &stdout, Stderr: t.Output(),
			Context: func() (context.Context, context.CancelFunc) { return t.Context(), func() { <-hang } },
			Open: func(ctx context.Context) (*host.Host, error) {
				return host.Open(ctx, host.Options{Process: host.Process{ConfigPath: config}, Owner: recorder.OwnerHook})
			},
		}.Answer(nil)
		if got := stdout.String(); err != nil || !json.Valid(stdout.Bytes()) || !strings.Contains(got, "no decision on it is open") {
			t.Errorf("got %v and %q", err, got)
		}
	})
}

func TestAHookThatHangsWithholdsABackgroundTasksOutput(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		claude, _ := agent.Named("claude")
		const event = `{"hook_event_name":"UserPromptSubmit","session_id":"s","prompt":"<task-notification>text</task-notification>"}`
		var stdout bytes.Buffer
		hang, start := make(chan struct{}), time.Now()
		defer close(hang)
		err := Door{
			Agent: claude, Stdin: strings.NewReader(event), Stdout: &stdout, Stderr: t.Output(),
			Context: func() (context.Context, context.CancelFunc) { return t.Context(), func() {} },
			Open:    func(context.Context) (*host.Host, error) { <-hang; return nil, errors.New("too late") },
		}.Answer(nil)
		if took := time.Since(start); err != nil || !strings.Contains(stdout.String(), "withheld its result") || took >= setup.Timeout*time.Second {
			t.Errorf("got %v and %q after %v", err, stdout.String(), took)
		}
	})
}
