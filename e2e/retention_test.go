package e2e

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestRetentionDeletesSealedRunsUnasked(t *testing.T) {
	t.Parallel()
	s := harness.New(t)
	configure(s, "packs: [baseline]\n")
	old, open := &session{Sandbox: s, id: "finished"}, &session{Sandbox: s, id: "going"}
	old.shell("ls")
	old.event("SessionEnd", map[string]any{})
	for _, bad := range []string{"{max_size: 500}", "{max_age: 0s}", "{max_age: 90}"} {
		configure(s, "retention: %s\n", bad)
		if out := s.Run("evidence", "prune"); out.Code != 2 || !strings.Contains(out.Stderr, "retention.max_") {
			t.Errorf("%s: %+v", bad, out)
		}
	}
	configure(s, "retention: {max_age: 1ms}\n")
	wantParts(t, s.OK("evidence", "prune", "--dry-run"), "finished\nWould delete 1 run")
	open.shell("ls")
	harness.Eventually(t, "the sealed run is deleted", func() bool { return !strings.Contains(s.Run("runs").Stdout, "finished") })
	wantParts(t, s.OK("runs"), "going")
}
