//go:build unix

package workspace

import (
	"slices"
	"strings"
	"testing"
)

func TestWhatAScriptDestroysUnseenComesBack(t *testing.T) {
	for script, told := range map[string]string{"rm dev.db": "dev.db", ": > dev.db": "dev.db", "rm -r data": "", "rm -rf .git": ".git", "rm -rf lib": "lib/.git"} {
		t.Run(script, func(t *testing.T) {
			s := begin(t, dirtyRepository+"; git clone -q . lib")
			before := s.all()
			in := s.start("python script.py")
			s.sh(script)
			if note := s.finish(in); !strings.Contains(note, told) || strings.Contains(note, "never saved") {
				t.Errorf("the user is told %q", note)
			}
			s.undo("")
			s.want("after the undo", before)
		})
	}
}

func TestWhatWasTooLargeToSaveIsNotPromised(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.project.limits.objects, s.project.limits.extra = 0, 0
	s.call("touch earlier")
	s.call("env rm dev.db")
	if u := s.undo(""); !slices.Equal(u.Lost, []string{"dev.db"}) || len(u.Changes) > 0 {
		t.Errorf("got %+v", u)
	}
	if note := s.call("env rm -rf .git"); !strings.Contains(note, "never saved: .git/objects") {
		t.Errorf("the user is told %q", note)
	}
}

func TestBuildOutputAndNewObjectsAreNoChange(t *testing.T) {
	s := begin(t, dirtyRepository+`; printf 'app\nbin/\n' >> .gitignore`)
	s.call("mkdir bin node_modules; touch bin/x node_modules/x app; chmod +x app; echo new | git hash-object -w --stdin")
	if list, err := s.project.List(t.Context()); err != nil || len(list) != 0 {
		t.Errorf("got %+v, %v", list, err)
	}
}

func TestAnEditDuringARemovalIsNotTheCalls(t *testing.T) {
	s := begin(t, dirtyRepository)
	in := s.intent("rm notes")
	in.BuiltIn = true
	_, err := s.project.Before(t.Context(), in)
	must(t, err)
	s.sh("rm notes; echo mine > src/b")
	s.undo("")
	s.sh("test -f notes; grep -q mine src/b")
}

func TestADatabaseInAFolderOfBuildOutputComesBack(t *testing.T) {
	s := begin(t, dirtyRepository+"; echo tmp >> .gitignore; mkdir tmp; echo rows > tmp/dev.sqlite3; echo x > tmp/cache")
	s.call("rm -rf tmp")
	s.undo("")
	s.sh("grep -q rows tmp/dev.sqlite3; test ! -e tmp/cache")
}

func TestADatabaseAndItsLogGoBackTogetherOrNotAtAll(t *testing.T) {
	s := begin(t, dirtyRepository+"; echo log > dev.db-wal")
	s.call("echo merged >> dev.db; env rm dev.db-wal")
	s.sh("echo later >> dev.db")
	s.undo("", "dev.db", "dev.db-wal")
	s.sh("test ! -e dev.db-wal")

	s.call("echo migrated >> dev.db")
	s.sh("echo later > dev.db-wal; touch -t 210001010000 dev.db-wal")
	s.undo("", "dev.db")
	s.sh("grep -q migrated dev.db; rm dev.db-wal")
	s.undo("")
	s.sh("! grep -q migrated dev.db")
}
