package cli

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/gatekeeper/gatekeeper/enforce"
	"github.com/gatekeeper/gatekeeper/recorder"
)

// The gate looks for its program under another name only before a word that is one of its commands.
func TestEveryCommandIsJudgedAlikeUnderAnotherName(t *testing.T) {
	self, err := os.Executable()
	dir := t.TempDir()
	if err != nil || os.Symlink(self, filepath.Join(dir, "helper")) != nil {
		t.Fatal("cannot link to the program: ", err)
	}
	t.Setenv("PATH", dir)
	store, err := recorder.OpenStore(recorder.Options{Home: t.TempDir()})
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	gate, err := enforce.New(t.Context(), store, enforce.Policy{}, enforce.Events{})
	if err != nil {
		t.Fatal(err)
	}
	defer gate.Close()
	verdict := func(program, command string) string {
		args := fmt.Appendf(nil, `{"command":"%s %s other"}`, program, command)
		return gate.Check(t.Context(), &enforce.Call{Tool: "Bash", Args: args}, nil).Verdict
	}
	names := []string{"__sandbox"} // which is not one of cobra's
	for _, cmd := range allCommands().Commands() {
		names = append(names, cmd.Name())
	}
	for _, name := range names {
		if own, renamed := verdict("gatekeeper", name), verdict("helper", name); own != renamed {
			t.Errorf("%s: %s, but %s under another name; add it to ownCommands", name, own, renamed)
		}
	}
	if verdict("helper", "approve") != "deny" {
		t.Error("approve passes under another name")
	}
}
