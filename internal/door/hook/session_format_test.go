package hook

import (
	"os"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/agent"
	"github.com/gatekeeper/gatekeeper/internal/agent/event"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// A session may outlast an upgrade. In the fixture, a borrowed hook has taken a prompt, and a tool's server has been named.
func TestASessionsNotesOfVersion1Open(t *testing.T) {
	home := t.TempDir()
	if err := os.CopyFS(home, os.DirFS("testdata/v1")); err != nil {
		t.Fatal(err)
	}
	store, err := recorder.OpenStore(recorder.Options{Home: home})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	cursor, _ := agent.Named("cursor")
	s := session{Door: &Door{Agent: cursor}, files: store.Files(), run: "r"}
	if leaves, err := s.leavesToOther(&event.Event{Kind: event.Prompt, Session: "s", Prompt: "Look."}); err != nil || !leaves {
		t.Errorf("the prompt is taken twice: %v", err)
	}
	e := &event.Event{Kind: event.After, Call: event.Call{Request: event.ToolCall, Tool: "read_note"}}
	if err := s.place(e); err != nil || e.Call.Server != "notes" {
		t.Errorf("the server is %q: %v", e.Call.Server, err)
	}
}
