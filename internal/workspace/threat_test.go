//go:build unix

package workspace

import (
	"strings"
	"testing"

	"github.com/gatekeeper/gatekeeper/rego"
)

// search gives a command the facts of one that deletes what it finds in a folder.
func (s *session) search(command, folder string) Intent {
	in := s.intent(command)
	in.Facts.Paths = []rego.Path{{
		Resolved: s.dir + "/" + folder + unknownPart, Access: "delete", Program: strings.Fields(command)[0], Destructive: true, Dynamic: true, InWorkspace: true,
	}}
	return in
}

func TestASearchThatDeletesLargeIgnoredFiles(t *testing.T) {
	const data = "; mkdir -p data/sub; echo rows > data/sub/x.csv"
	for name, script := range map[string]string{"in a repository": dirtyRepository + data, "outside any": "echo data/ > .gitignore" + data} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, script)
			s.project.limits.extra = 0
			for command, folder := range map[string]string{"find . -name *.csv -delete": "", "find data -type f -delete": "data/", "find data/sub -type f -delete": "data/sub/"} {
				in := s.search(command, folder)
				s.project.limits.aimed = 1
				if got := s.project.Losses(t.Context(), in, true); len(got) != 1 || !strings.Contains(got[0], "for one call") {
					t.Errorf("%s, past the limit, loses %q", command, got)
				}
				s.project.limits.aimed = 1 << 20
				if losses, err := s.project.Before(t.Context(), in); err != nil || losses != nil {
					t.Fatalf("%s: %q, %v", command, losses, err)
				}
				s.sh("set -f; " + command)
				s.finish(in)
				s.undo("")
				s.sh("grep -q rows data/sub/x.csv")
			}
			s.project.limits.aimed = 1
			if got := s.project.Losses(t.Context(), s.search("find . -name *.absent -delete", ""), true); got != nil {
				t.Errorf("a search that finds nothing loses %q", got)
			}
		})
	}
}

func TestASearchIsJudgedByWhatItFinds(t *testing.T) {
	const data = `; mkdir -p data/raw data/many data/node_modules; head -c 100000 /dev/zero > data/raw/set
		echo x | tee data/a.map data/a.pyc data/node_modules/b.map; (cd data/many; seq 1001 | sed s/$/.row/ | xargs touch)`
	for name, script := range map[string]string{"in a repository": dirtyRepository + data, "outside any": "echo data/ > .gitignore" + data} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, script)
			s.project.limits.extra, s.project.limits.file, s.project.limits.aimed = 0, 50_000, 50_000
			for pattern, want := range map[string]string{"*.map": "", "*.py[co]": "", "raw": "data/raw/set", "*.row": "for one call"} {
				got := strings.Join(s.project.Losses(t.Context(), s.search("find . -name "+pattern+" -delete", ""), true), " ")
				if !strings.Contains(got, want) || want == "" && got != "" {
					t.Errorf("%s loses %q, want %q", pattern, got, want)
				}
			}
		})
	}
}

func TestWhereGitCannotTellAnythingMayBeIgnored(t *testing.T) {
	for name, script := range map[string]string{"no repository": ":", "a damaged one": "git init -q; echo x > .git/index"} {
		t.Run(name, func(t *testing.T) {
			s := begin(t, script+"; echo data/ > .gitignore; mkdir data; echo rows > data/set")
			s.project.limits.aimed = 1
			for _, command := range []string{"rm -r data", "git clean -fX"} {
				if got := s.project.Losses(t.Context(), s.intent(command), true); len(got) != 1 {
					t.Errorf("%s loses %q", command, got)
				}
			}
		})
	}
}

func TestALockThatGitDropsIsNoLoss(t *testing.T) {
	s := begin(t, dirtyRepository+"; touch .git/index.lock")
	in := s.start("make")
	s.sh("rm .git/index.lock") // as when an editor's git status ends
	s.finish(in)
	if list, err := s.project.List(t.Context()); err != nil || len(list) != 0 {
		t.Errorf("got %+v, %v", list, err)
	}
}

func TestAnUndoThatCannotBeRecordedChangesNothing(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("rm notes")
	s.sh("cd " + s.project.dir + "; rmdir " + runningFolder + "; ln -s absent " + runningFolder)
	before := s.all()
	if u, err := s.project.Undo(t.Context(), "", false); err == nil {
		t.Errorf("got %+v", u)
	}
	s.want("after the undo", before)
}
