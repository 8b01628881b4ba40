//go:build unix

package workspace

import (
	"path/filepath"
	"strings"
	"testing"
)

// beginLinked starts a session in a work tree beside the repository's first, which is ../first.
func beginLinked(t *testing.T) *session {
	s := begin(t, "mkdir first; cd first; "+dirtyRepository+`
git worktree add -qb linked ../linked; cd ../linked; echo staged >> src/a; git add src/a; echo edited >> src/a`)
	s.dir = filepath.Join(s.dir, "linked")
	s.project = FindProject(t.Context(), s.project.home, s.dir)
	return s
}

func TestUndoInALinkedWorkTree(t *testing.T) {
	for _, command := range []string{
		"git reset --hard", "git commit -qam two", "git commit -q --amend -m new", "git stash -q", "git stash drop", "git branch -D wip",
		"git checkout -qb feature/new", "git commit -qam two; git checkout -q wip", "git tag v1", "env git commit -qam two", "rm .git",
		"git -C ../first branch -D wip",
	} {
		t.Run(command, func(t *testing.T) {
			s := beginLinked(t)
			s.sh("git pack-refs --all")
			before := s.all()
			s.call(command)
			after := s.all()
			s.project = FindProject(t.Context(), s.project.home, s.dir)
			first := s.undo("")
			s.want("after the undo", before)
			s.undo(first.ID)
			s.want("after undoing that", after)
		})
	}
}

func TestWhatAnotherWorkTreeDoesMeanwhileStays(t *testing.T) {
	for ours, theirs := range map[string]string{"linked": "first", "first": "linked"} {
		t.Run(ours, func(t *testing.T) {
			s := beginLinked(t)
			s.dir = filepath.Join(filepath.Dir(s.dir), ours)
			s.project = FindProject(t.Context(), s.project.home, s.dir)
			in := s.start("git commit -qam ours")
			s.sh("git commit -qam ours; git -C ../" + theirs + " commit -qam theirs")
			s.finish(in)
			s.undo("")
			got := s.sh("git log -1 --format=%s; cd ../" + theirs + "; git log -1 --format=%s; git status --porcelain -uno")
			if got != "one\ntheirs\n" {
				t.Errorf("got %q", got)
			}
		})
	}
}

func TestAResetInAnIgnoredWorkTreeIsUndone(t *testing.T) {
	s := begin(t, dirtyRepository+"; git worktree add -qb inner data/inner; cd data/inner; echo staged >> src/a; git add src/a; echo edited >> src/a")
	s.project.limits.ignored = 0
	before := s.all()
	in := s.intent("git reset --hard")
	in.Dir, in.Facts.Paths[0].Resolved = s.dir+"/data/inner", s.dir+"/data/inner/"+unknownPart
	if losses, err := s.project.Before(t.Context(), in); err != nil || losses != nil {
		t.Fatal(losses, err)
	}
	s.sh("git -C data/inner reset -q --hard")
	s.finish(in)
	s.undo("")
	s.want("after the undo", before)
}

func TestALaterCommitKeepsItsBranchCheckedOut(t *testing.T) {
	s := begin(t, dirtyRepository)
	s.call("git checkout -qb new; git commit -qam two")
	s.sh("git add notes; git commit -qm mine")
	before := s.all()
	s.undo("", ".git/refs/heads/new")
	s.want("after the undo", before)
}

func TestAnIDOfAnotherProjectSaysWhereToGo(t *testing.T) {
	s := beginLinked(t)
	s.call("rm src/a")
	other := FindProject(t.Context(), s.project.home, filepath.Join(s.dir, "../first"))
	if _, err := other.Undo(t.Context(), s.idOf("rm src/a"), false); err == nil || !strings.HasSuffix(err.Error(), s.dir) {
		t.Errorf("got %v", err)
	}
}

func TestOnlyARepositoryThatOwnsTheWorkTreeIsCovered(t *testing.T) {
	s := beginLinked(t)
	s.sh(`cd ..; mkdir whole part; echo 'gitdir: ../first/.git' > whole/.git; cp linked/.git part
git clone -q first outer; git -C outer -c protocol.file.allow=always submodule -q add ../first module`)
	for name, covered := range map[string]bool{"linked": true, "outer/module": true, "first": false, "whole": false, "part": false} {
		if got := linkedRepository(filepath.Join(s.dir, "..", name)); (got != "") != covered {
			t.Errorf("%s: got %q", name, got)
		}
	}
}
