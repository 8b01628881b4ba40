package enforce

import (
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/recorder"
)

func TestRulesCovering(t *testing.T) {
	const reading = "@read-only-commands"
	dir := t.TempDir()
	for _, c := range []struct {
		call      *Call
		preferred []string
		want      []string
	}{
		{shell(dir, "ls && npm test"), nil, []string{"Bash(ls:*)", "Bash(npm test:*)"}},
		{shell(dir, "ls && npm test"), []string{reading, "Bash(make)"}, []string{"Bash(npm test:*)", reading}},
		{shell(dir, "ls"), []string{reading}, []string{reading}},
		{shell(dir, "ls && $TASK"), []string{reading}, nil},
		{&Call{Tool: "Task", Args: []byte(`{}`)}, []string{reading}, []string{"Task"}},
		{&Call{Server: "ci", Tool: "run_command", Args: []byte(`{}`)}, nil, nil},
	} {
		if got := RulesCovering(c.call, c.preferred...); !slices.Equal(got, c.want) {
			t.Errorf("%s %s: got %q, want %q", c.call.Tool, c.call.Args, got, c.want)
		}
	}
}

func TestAPathRuleTakesAnyAlias(t *testing.T) {
	w := newWorld(t)
	run := w.join(Policy{Deny: []string{"Read(./private/**)"}, Workspace: t.TempDir()})
	w.admit(run, &Call{Tool: "Task", Alias: "Grep", Args: []byte(`{}`)}, recorder.Allowed, "")
}
