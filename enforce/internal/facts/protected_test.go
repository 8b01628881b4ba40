package facts

import (
	"errors"
	"os"
	"strings"
	"testing"
)

func TestALinkThatIsMadeLaterLeadsToWhatIsProtected(t *testing.T) {
	for link, target := range map[string]string{".agent": "elsewhere", ".agent/sub": "elsewhere/sub", ".agent/sub/settings": "elsewhere/sub/settings"} {
		env := newEnv(t)
		protected := Protect(env.Workspace+"/.agent/other", env.Workspace+"/.agent/sub/settings")
		call := extract(t, env, "echo > elsewhere/sub/settings")
		if what, found := Targets(call, protected); found {
			t.Fatalf("with no link, the call is aimed at %s", what)
		}
		link = env.Workspace + "/" + link
		if err := errors.Join(os.MkdirAll(link, 0o700), os.Remove(link), os.Symlink(env.Workspace+"/"+target, link)); err != nil {
			t.Fatal(err)
		}
		if _, found := Targets(call, protected); !found {
			t.Errorf("the link %s is missed", link)
		}
	}
}

func TestEveryStoreIsSearchedFor(t *testing.T) {
	for store := range strings.SplitSeq(stores, " ") {
		if _, where, _ := strings.Cut(store, ":"); !mayStartStore(segments(where)[0]) {
			t.Errorf("add the first name of %s to mayStartStore", where)
		}
	}
}
