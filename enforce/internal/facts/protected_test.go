package facts

import (
	"errors"
	"os"
	"strings"
	"testing"
	"time"
)

// Folders are made old before each look, so that it is kept for the next.
func TestALinkThatIsMadeLaterLeadsToWhatIsProtected(t *testing.T) {
	for link, target := range map[string]string{".agent": "elsewhere", ".agent/sub": "elsewhere/sub", ".agent/sub/settings": "elsewhere/sub/settings"} {
		env := newEnv(t)
		protected := Protect(env.Workspace+"/.agent/other", env.Workspace+"/.agent/sub/settings")
		link = env.Workspace + "/" + link
		for i, change := range []func() error{
			func() error { return nil },
			func() error { return os.MkdirAll(link, 0o700) },
			func() error { return errors.Join(os.Remove(link), os.Symlink(env.Workspace+"/"+target, link)) },
			func() error { return os.Remove(link) },
		} {
			if err := change(); err != nil {
				t.Fatal(err)
			}
			for range 3 {
				if got := isAimedAt(t, env, "echo > elsewhere/sub/settings", protected); got != (i == 2) {
					t.Errorf("%s, after change %d: refused is %v", link, i, got)
				}
				for _, folder := range []string{"", "/.agent", "/.agent/sub"} {
					_ = os.Chtimes(env.Workspace+folder, time.Time{}, time.Now().Add(-time.Hour).Truncate(time.Minute)) // if it exists
				}
				isAimedAt(t, env, "ls .", protected)
			}
		}
	}
}

func TestOnlyASettledAndUnchangedFolderIsTakenToBeAsBefore(t *testing.T) {
	dir := newEnv(t).Workspace
	protected := Protect(dir + "/settings")
	asks := func() bool {
		d := newDisk()
		protected.look(&d)
		_, asked := d.infos[dir+"/settings"]
		return asked
	}
	if first, second := asks(), asks(); !first || !second {
		t.Error("a folder that has just changed is trusted")
	}
	if err := os.Chtimes(dir, time.Time{}, time.Now().Add(-time.Hour)); err != nil {
		t.Fatal(err)
	}
	if first, second := asks(), asks(); !first || second {
		t.Errorf("in an old folder, the first look asks: %v; the second: %v", first, second)
	}
	protected.last.Load().began = time.Now().Add(-2 * maxLookAge)
	if !asks() {
		t.Error("an old look is trusted")
	}
}

func TestEveryStoreIsSearchedFor(t *testing.T) {
	for store := range strings.SplitSeq(stores, " ") {
		if _, where, _ := strings.Cut(store, ":"); !mayStartStore(segments(where)[0]) {
			t.Errorf("add the first name of %s to mayStartStore", where)
		}
	}
}
