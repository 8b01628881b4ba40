//go:build unix

package workspace

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

func unrecorded(*Result) error { return nil }

func TestWhatIsSavedDuringARestoreIsKept(t *testing.T) {
	for name, c := range map[string]struct{ before, agent, user, path string }{
		"a file to restore":          {"echo 0 > f", "echo 1 > f", "echo mine > f", "f"},
		"the same size and time":     {"echo 0 > f", "echo 1234 > f", "touch -r f ../time; echo mine > f; touch -r ../time f", "f"},
		"saved by renaming":          {"echo 0 > f", "echo 1 > f", "echo mine > ../new; mv ../new f", "f"},
		"a file to remove":           {":", "echo 1 > f", "echo mine > f", "f"},
		"a file to create":           {"echo 0 > f", "rm f", "echo mine > f", "f"},
		"a link to create":           {"ln -s x f", "rm f", "echo mine > f", "f"},
		"a link to restore":          {"ln -s x f; echo mine > m", "ln -sf y f", "ln -sf m f", "f"},
		"a folder to remove":         {":", "mkdir f", "rmdir f; echo mine > f", "f"},
		"in a folder to remove":      {":", "mkdir d; echo 1 > d/f", "echo mine > d/f", "d/f"},
		"a file in a folder's place": {"mkdir f; touch f/g", "rm -r f; echo 1 > f", "echo mine > f", "f"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := setUp(t, "echo old > other; "+c.before)
			snapshot := f.snapshot(Options{})
			f.sh("echo new > other; " + c.agent)
			result, err := f.Restore(t.Context(), snapshot, nil, func(*Result) error { f.sh(c.user); return nil })
			must(t, err)
			if got := f.sh("cat other " + c.path + "; find . -name '.gatekeeper-*'"); got != "old\nmine\n" {
				t.Errorf("the files hold %q", got)
			}
			if !slices.Contains(result.Failed, Failure{c.path, errChanged.Error()}) {
				t.Errorf("failed: %v", result.Failed)
			}
		})
	}
}

func TestARestoreThatCannotBeRecordedChangesNothing(t *testing.T) {
	f := setUp(t, "echo 0 > f")
	snapshot := f.snapshot(Options{})
	f.sh("echo 1 > f; touch g")
	before, full := f.state(), errors.New("no room")
	if _, err := f.Restore(t.Context(), snapshot, nil, func(*Result) error { return full }); !errors.Is(err, full) {
		t.Errorf("got %v", err)
	}
	f.expect("called off", before)
}

func TestAWorkspacePastTheLimitIsRestoredAroundWhatIsTooLarge(t *testing.T) {
	f := setUp(t, "echo a > a; echo g > grown; echo z > z")
	before, snapshot := f.state(), f.snapshot(Options{})
	f.sh("rm a; echo 1 > z; touch giant small")
	for _, name := range []string{"giant", "grown"} {
		must(t, os.Truncate(filepath.Join(f.dir, name), 2*maxBytes+1))
	}
	result, err := f.Restore(t.Context(), snapshot, nil, unrecorded)
	must(t, err)
	if got := fmt.Sprint(result.Failed); len(result.Failed) != 2 || strings.Count(got, "over the limit") != 2 {
		t.Errorf("failed: %s", got)
	}
	if got := f.sh("cat a z; find . -type f -size +9 | sort; test ! -e small"); got != "a\nz\n./giant\n./grown\n" {
		t.Errorf("got\n%s", got)
	}
	f.restore(f.load(result.Undo))
	f.sh("test -e small; test -s giant; test -s grown; rm giant grown")
	f.restore(snapshot)
	f.expect("after the advice", before)
}

func TestAWorkspaceWithTooManyPathsIsRestoredInRounds(t *testing.T) {
	f := setUp(t, "echo z > z")
	f.maxPaths = 4
	before, snapshot := f.state(), f.snapshot(Options{})
	f.sh("echo 1 > z; mkdir d; cd d; touch 0 1 2 3 4 5 6 7 8 9")
	result, err := f.Restore(t.Context(), snapshot, nil, unrecorded)
	must(t, err)
	if got := f.sh("cat z; ls d"); got != "z\n7\n8\n9\n" || !strings.Contains(fmt.Sprint(result.Failed), "{d/9 the workspace is over the limit") {
		t.Errorf("failed %v, and left\n%s", result.Failed, got)
	}
	f.restore(snapshot)
	f.expect("after a second round", before)
}

func TestWhatAnInterruptedSnapshotLeftIsRemoved(t *testing.T) {
	f := setUp(t, "echo 1 > f")
	before, snapshot := f.state(), f.snapshot(Options{})
	for name, next := range map[string]func() error{
		"a snapshot": func() error { _, err := f.Take(t.Context(), Options{}); return err },
		"forgetting another run": func() error {
			_, err := Forget(t.Context(), filepath.Join(f.dir, "..", "state"), "other")
			return err
		},
	} {
		f.sh("cd ../state/snapshots/*/objects/pack; touch tmp_pack_a tmp_idx_a .tmp-1-pack-a.pack")
		must(t, next())
		if left := f.sh("find ../state -name 'tmp_*' -o -name '.tmp-*'"); left != "" {
			t.Errorf("%s left\n%s", name, left)
		}
	}
	// A git whose input ends early, as when we are killed, keeps what it had.
	if _, err := f.output(t.Context(), "blob\ndata 4\nlost\n", "fast-import", "--quiet", "--done"); err == nil {
		t.Fatal("git took a stream that was cut short")
	}
	_, err := Forget(t.Context(), filepath.Join(f.dir, "..", "state"), "other")
	must(t, err)
	if left := f.sh("cd ../state/snapshots/*; find . -name '*crash*'; git --git-dir=. fsck --unreachable 2>/dev/null"); left != "" {
		t.Errorf("left\n%s", left)
	}
	f.sh("rm f")
	f.restore(snapshot)
	f.expect("restored", before)
}
