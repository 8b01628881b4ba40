//go:build linux

package e2e

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/e2e/harness"
)

func TestACallRefusedInTheClientsPromptIsRecordedLikeAnyOther(t *testing.T) {
	for level, kept := range map[string]bool{"heads": true, "hashes": false} {
		t.Run(level, func(t *testing.T) {
			t.Parallel()
			s := harness.New(t)
			config := s.Write("../config.yaml", "packs: [careful]\napproval: {elicit: true}\nrecord: {content: "+level+"}\n")
			s.Env = append(s.Env, "GATEKEEPER_CONFIG="+config)
			reply := hookEvent(s, "PreToolUse", `,"permission_mode":"default"`+bashUse("t1", "dropdb shop # "+plantedToken))
			wantAll(t, "the reply", reply, `"ask"`)
			hookEvent(s, "SessionEnd", "")

			calls := s.OK("calls", "--verdict", "deny")
			wantAll(t, "the calls", calls, "operator-denied")
			if strings.Contains(calls, "dropdb shop") != kept || strings.Contains(calls, plantedToken) {
				t.Errorf("the calls are:\n%s", calls)
			}
			s.OK("verify", onlyRun(s), "--require-sealed")
		})
	}
}
