package workspace

import (
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// gitTime limits each question to git about the user's repository.
const gitTime = 5 * time.Second

// emptyVariable is set to nothing for git.
const emptyVariable = "GIT_EMPTY"

// topOf returns the top of the work tree that a path is or lies in. Outside any, it returns the path.
func topOf(file string) string {
	for dir := file; filepath.Dir(dir) != dir; dir = filepath.Dir(dir) {
		if exists(filepath.Join(dir, ".git")) {
			return dir
		}
	}
	return file
}

// overruled returns the flags against those settings of a repository that name a program for git
// to run. They make it safe to read one that another user owns, as in a container.
func overruled(top string) []string {
	return []string{"-c", "core.fsmonitor=", "-c", "core.hooksPath=" + os.DevNull, "-c", "safe.directory=" + filepath.ToSlash(top)}
}

// askGit runs a command in the user's repository, under the user's own settings.
func askGit(ctx context.Context, dir, stdin string, args ...string) (string, error) {
	ctx, cancel := context.WithTimeout(ctx, gitTime)
	defer cancel()
	cmd := exec.CommandContext(ctx, "git", append(overruled(topOf(dir)), args...)...)
	cmd.Dir, cmd.Stdin, cmd.SysProcAttr = dir, strings.NewReader(stdin), sheltered()
	cmd.Env = slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "GIT_") && !strings.HasPrefix(v, "GIT_CONFIG_") })
	cmd.Env = append(cmd.Env, "GIT_OPTIONAL_LOCKS=0", "GIT_NO_LAZY_FETCH=1", "GIT_ALLOW_PROTOCOL=", "LC_ALL=C", emptyVariable+"=")
	run, confined := ctx.Value(gitRunner{}).(func(*exec.Cmd) ([]byte, error))
	if !confined {
		run = (*exec.Cmd).Output
	}
	out, err := run(cmd)
	return string(out), err
}

type gitRunner struct{}

// ConfineGit returns a context under which output runs each command in a user's repository.
func ConfineGit(ctx context.Context, output func(*exec.Cmd) ([]byte, error)) context.Context {
	return context.WithValue(ctx, gitRunner{}, output)
}

// askGitUnfiltered is askGit for a command that may read the work tree's files, as status and all
// that write the index do. Git would pass those through the repository's filter programs.
func askGitUnfiltered(ctx context.Context, dir, stdin string, args ...string) (string, error) {
	keys, err := askGit(ctx, dir, "", "config", "-z", "--name-only", "--list")
	if err != nil {
		return "", err
	}
	var settings []string
	for _, key := range fields(keys) {
		switch {
		case !strings.HasPrefix(key, "filter."):
		case strings.Contains(key, "="): // -c would end the key there. Before 2.31, git refuses this.
			settings = append(settings, "--config-env="+key+"="+emptyVariable)
		default:
			settings = append(settings, "-c", key+"=")
		}
	}
	return askGit(ctx, dir, stdin, append(settings, args...)...)
}

func fields(text string) []string {
	return strings.FieldsFunc(text, func(r rune) bool { return r == 0 })
}

func ignoredBy(ctx context.Context, top, file string) bool {
	_, err := askGit(ctx, top, "", "check-ignore", "--quiet", file)
	return err == nil
}

// listed returns the absolute paths that git ls-files finds at or below a path.
func listed(ctx context.Context, file string, flags ...string) (files []string, err error) {
	top := topOf(file)
	out, err := askGit(ctx, top, "", slices.Concat([]string{"ls-files", "-z"}, flags, []string{"--", file})...)
	for _, name := range fields(out) {
		files = append(files, filepath.Join(top, name))
	}
	return files, err
}

// ignoredIn lists what git ignores at or below a path, without looking into ignored folders.
// Where git cannot tell, that is the path itself.
func ignoredIn(ctx context.Context, file string) []string {
	files, err := listed(ctx, file, "--others", "--ignored", "--exclude-standard", "--directory")
	if err != nil || len(files) == 1 && within(file, files[0]) {
		return []string{file}
	}
	return files
}
