//go:build unix

package soak

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func sh(t *testing.T, dir, script string) string {
	t.Helper()
	cmd := exec.Command("sh", "-ec", script)
	cmd.Dir = dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v\n%s", err, out)
	}
	return string(out)
}

func TestStageIsAFreshCopyThatLeadsNowhereBack(t *testing.T) {
	root, _ := filepath.EvalSymlinks(t.TempDir())
	work := filepath.Join(root, "work")
	sh(t, root, `echo shared > shared; mkdir -p work/state work/tmp work/.git/worktrees/other work/linked work/locked; cd work
		echo one > file; touch -t 200001010000 file; ln -s "$(pwd -P)/file" absolute; ln -s ../work/file round; ln -s ../shared out
		echo "gitdir: $(pwd -P)/.git/worktrees/other" > linked/.git; echo "[\"$(pwd -P)\"]" > .mcp.json; mkfifo pipe`)
	t.Setenv("TMPDIR", filepath.Join(work, "tmp"))
	s, err := NewStage(t.Context(), work, filepath.Join(work, "state"), []string{filepath.Join(work, ".mcp.json")})
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if err := s.Reset(t.Context()); err != nil {
			t.Fatal(err)
		}
		got := sh(t, s.Dir, `cat file out .mcp.json; find file -mtime +365; find .git linked locked tmp; test ! -e state
			echo two >> absolute; echo three >> round; cat file; touch locked/new; chmod 500 locked`)
		if want := "one\nshared\n[\"" + s.Dir + "\"]\nfile\n.git\nlinked\nlocked\ntmp\none\ntwo\nthree\n"; got != want {
			t.Errorf("got\n%s\nwant\n%s", got, want)
		}
	}
	if err := s.Close(); err != nil || sh(t, work, "cat file; ls tmp") != "one\n" || !slices.Equal(s.Omitted, []string{"linked/.git", "pipe"}) {
		t.Errorf("%v; omitted %q", err, s.Omitted)
	}
}

func TestRebaseReplacesOnlyWholePaths(t *testing.T) {
	s := &Stage{original: "/a/work", Dir: "/copy"}
	if got := s.Rebase("/a/work --root=/a/work/src '/a/work'. Fix /a/work."); got != "/copy --root=/copy/src '/copy'. Fix /copy." {
		t.Error(got)
	}
	if others := "/a/work2 /a/work.git /a/work-old /b/a/work"; s.Rebase(others) != others {
		t.Error(s.Rebase(others))
	}
}

func TestStageRefusesAGiantUnread(t *testing.T) {
	work := t.TempDir()
	sh(t, work, "touch giant")
	if err := os.Truncate(filepath.Join(work, "giant"), maxBytes+1); err != nil {
		t.Fatal(err)
	}
	if _, err := NewStage(t.Context(), work, "", nil); err == nil || !strings.Contains(err.Error(), "8 GiB, at giant") {
		t.Error(err)
	}
}
