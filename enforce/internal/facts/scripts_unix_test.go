//go:build unix

package facts

import (
	"syscall"
	"testing"
)

func TestAPipeAsAScriptIsAskedAbout(t *testing.T) {
	env, known := newEnv(t), knownRisks(t, nil)
	if err := syscall.Mkfifo(env.Workspace+"/pipe", 0o700); err != nil {
		t.Fatal(err)
	}
	for line, want := range map[string]string{"sh pipe": "unread", ". ./pipe": "unread", "psql -f pipe": "unread", "cat pipe": "nothing"} {
		if got := riskKinds(t, env, known, line); got != want {
			t.Errorf("%s: got %s, want %s", line, got, want)
		}
	}
}
