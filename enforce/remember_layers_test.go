package enforce

import (
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestARememberedAnswerUnderLayers(t *testing.T) {
	w, dir := newWorld(t), t.TempDir()
	p := Policy{Mode: Approved, Workspace: dir, Approval: Approval{Skip: []string{"@read-only-commands"}}}
	w.remember(w.admit(w.joinRun("first", p), shell(dir, "npm test"), Held, ""), "")
	two := w.pack(`confirm contains {"rule": "two", "message": "m", "approvers": 2} if input.tool == "Bash"`)
	for name, c := range map[string]struct {
		layer Policy
		want  recorder.Verdict
		rule  string
	}{
		"denies":     {Policy{Deny: []string{"Bash(npm:*)"}}, recorder.Denied, "deny-list"},
		"asks":       {Policy{Ask: []string{"Bash(npm:*)"}}, Held, "ask-list"},
		"needs-two":  {Policy{Packs: two}, Held, "two"},
		"skips-less": {Policy{Mode: Approved}, Held, "approval-required"},
	} {
		p.Layers = []Layer{{Name: name, Required: true, Policy: c.layer}}
		w.admit(w.joinRun(name, p), shell(dir, "npm test | tail"), c.want, c.rule)
	}
}
