package sandbox

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// Git cannot add a hidden file that it tracks, and takes those in a hidden folder for deleted. So they are
// marked skip-worktree while a sandbox runs. skipped, in git's folder, lists the marks that are ours to take back.
const (
	skipped = "gatekeeper-skipped"
	mark    = `tee -a "$0" | git update-index -z --skip-worktree --stdin`
	unmark  = `xargs -0r git --literal-pathspecs ls-files -z -- < "$0" | git update-index -z --no-skip-worktree --stdin && rm "$0"`
)

// SkipHidden has git pass over the hidden files that it tracks, until the last sandbox in the work tree is closed.
func (box *Box) SkipHidden() error {
	l := box.layout
	hidden := slices.DeleteFunc(slices.Concat(l.Hidden, l.Own), func(path string) bool { return !Within(path, l.repo.root) })
	if len(hidden) == 0 {
		return nil
	}
	git, missing := l.lookPath("git")
	if missing != nil {
		return nil //nolint:nilerr // then none stumbles
	}
	cmd := exec.Command(git, append([]string{"-c", "core.fsmonitor=", "--literal-pathspecs", "ls-files", "-vz", "--"}, hidden...)...)
	cmd.Dir, cmd.Env = l.repo.root, append(withoutGitVariables(), "GIT_ALLOW_PROTOCOL=")
	out, err := cmd.Output()
	if err != nil {
		return fmt.Errorf("git ls-files: %w", err)
	}
	var names string
	for entry := range strings.SplitSeq(string(out), "\x00") {
		if name, unmarked := strings.CutPrefix(entry, "H "); unmarked {
			names += name + "\x00"
		}
	}
	if names == "" {
		return nil
	}
	return box.changeIndex(mark, names)
}

// unskip takes back the marks, also those of a sandbox that was killed, unless another still needs them.
func (box *Box) unskip() {
	own := box.layout.repo.own
	if _, err := os.Lstat(filepath.Join(own, skipped)); err != nil || own == "" {
		return
	}
	for _, lock := range box.layout.locks {
		if lock.Name() == own && unix.Flock(int(lock.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
			_ = box.changeIndex(unmark, "") // the list stays, for the next sandbox
		}
	}
}

// changeIndex runs a script within the bounds, as git may start a repository's programs when it writes the index.
func (box *Box) changeIndex(script, stdin string) error {
	ctx, cancel := context.WithTimeout(context.Background(), 30*time.Second)
	defer cancel()
	repo := box.layout.repo
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", script, filepath.Join(repo.own, skipped))
	cmd.Dir, cmd.Env, cmd.Stdin = repo.root, withoutGitVariables(), strings.NewReader(stdin)
	if _, err := box.output(cmd); err != nil {
		return fmt.Errorf("git update-index: %w", err)
	}
	return nil
}

func withoutGitVariables() []string {
	return slices.DeleteFunc(os.Environ(), func(entry string) bool {
		return strings.HasPrefix(entry, "GIT_") && !strings.HasPrefix(entry, "GIT_CONFIG_")
	})
}
