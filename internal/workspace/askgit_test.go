//go:build unix

package workspace

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

func TestAskingGitRunsNoFilter(t *testing.T) {
	t.Setenv("HOME", t.TempDir())
	for _, name := range []string{"plain", "a=b", "a.b=", "=", "Upper"} {
		dir := t.TempDir()
		marks := func(script string) bool {
			cmd := exec.Command("sh", "-ec", script, "sh", name)
			cmd.Dir = dir
			if out, err := cmd.CombinedOutput(); err != nil {
				t.Fatalf("%s: %v: %s", name, err, out)
			}
			return os.Remove(filepath.Join(dir, "ran")) == nil
		}
		if !marks(`git init -q; echo a > file; git add file; echo "file filter=$1" > .gitattributes; touch -t 200101010000 file
			git config "filter.$1.clean" "touch ran; cat"; git config "filter.$1.required" true; git --no-optional-locks status`) {
			t.Fatalf("git itself does not run the filter %s", name)
		}
		if list := status(t.Context(), dir); len(list) != 2 || marks(":") {
			t.Errorf("the filter %s has run, or the status is wrong: %v", name, list)
		}
	}
}
