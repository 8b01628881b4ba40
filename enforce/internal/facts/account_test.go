package facts

import (
	"encoding/json"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/gatekeeper/gatekeeper/internal/knowledge/commands"
	"github.com/gatekeeper/gatekeeper/rego"
)

// Each bound's examples hold, and the facts that packs see agree with it.
func TestBounds(t *testing.T) {
	bounds, err := commands.AllBounds()
	if err != nil {
		t.Fatal(err)
	}
	env := Env{Workspace: t.TempDir(), Home: t.TempDir()}
	if err := os.WriteFile(filepath.Join(env.Workspace, "a"), []byte("a"), 0o600); err != nil {
		t.Fatal(err)
	}
	for _, b := range bounds {
		if b.Effect != "runs" && len(b.Within) == 0 {
			t.Errorf("bounds.txt:%d has no example", b.Line)
		}
		want := Reads
		if b.Effect == "edits" {
			want = Edits
		}
		for _, command := range slices.Concat(b.Within, b.Beyond) {
			args, _ := json.Marshal(map[string]string{"command": command})
			f, _ := Extract(env, "Bash", args)
			a := AccountFor(env, "Bash", args, f)
			if holds := len(a) == 1 && a[0].Effect == want; holds != slices.Contains(b.Within, command) {
				t.Errorf("bounds.txt:%d: %s: %+v", b.Line, command, a)
			}
			changes := slices.ContainsFunc(f.Paths, func(p rego.Path) bool { return in(p.Access, "write delete move") })
			if slices.Contains(b.Within, command) && changes != (want == Edits) {
				t.Errorf("bounds.txt:%d: %s: the facts disagree: %+v", b.Line, command, f.Paths)
			}
		}
	}
}
