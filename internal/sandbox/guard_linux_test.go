package sandbox

import (
	"os"
	"testing"
)

// `git remote add` does this, and a file system such as ext4 gives the last file the number of the first.
func TestAFileThatIsReplacedTwiceIsNoticed(t *testing.T) {
	file := t.TempDir() + "/config"
	must(t, os.WriteFile(file, nil, 0o600))
	var g guard
	g.watch(file)
	must(t, g.check())
	for n := range 6 {
		must(t, os.WriteFile(file+".lock", nil, 0o600))
		must(t, os.Rename(file+".lock", file))
		if g.check() == nil {
			t.Errorf("it passes after %d replacements", n+1)
		}
	}
	must(t, g.close())
}
