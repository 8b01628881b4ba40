// Package project says where work is done: in which folder, and on which git branch. It runs no program.
package project

import (
	"io"
	"os"
	"path/filepath"
	"strings"
)

// The keys of what [Describe] returns.
const (
	FolderKey = "project_dir"
	BranchKey = "git_branch"
)

// Describe returns a folder's real path, and its branch if it has one. An empty dir is the working directory.
func Describe(dir string) map[string]string {
	values := map[string]string{}
	dir, err := resolve(dir)
	if err != nil || filepath.Dir(dir) == dir { // a desktop program starts its servers in the root
		return values
	}
	values[FolderKey] = strings.ToValidUTF8(dir, "\ufffd")
	if name := branch(dir); name != "" {
		values[BranchKey] = strings.ToValidUTF8(name, "\ufffd")
	}
	return values
}

// Meant returns the real path of a folder that a user names. A bare name of no folder here stays as it is.
func Meant(dir string) string {
	if dir == "" {
		return ""
	}
	if found, err := resolve(dir); err == nil {
		return found
	}
	if gone, err := filepath.Abs(dir); err == nil && filepath.Base(dir) != dir {
		return gone
	}
	return dir
}

func resolve(dir string) (string, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(dir)
}

// branch returns the branch that is checked out, or the start of a detached commit's id.
func branch(dir string) string {
	git := filepath.Join(dir, ".git")
	if _, err := os.Lstat(git); err != nil && filepath.Dir(dir) != dir {
		return branch(filepath.Dir(dir))
	}
	if linked, found := strings.CutPrefix(firstLine(git), "gitdir: "); found { // a worktree or a submodule
		if git = linked; !filepath.IsAbs(git) {
			git = filepath.Join(dir, git)
		}
	}
	head := firstLine(filepath.Join(git, "HEAD"))
	if name, found := strings.CutPrefix(head, "ref: refs/heads/"); found {
		return strings.TrimPrefix(name, ".invalid") // which stands in HEAD if the references are in a reftable
	}
	if len(head) >= 40 && strings.Trim(head, "0123456789abcdef") == "" {
		return head[:8]
	}
	return ""
}

// firstLine reads little, and only of a regular file: an agent may have put anything there.
func firstLine(path string) string {
	if info, err := os.Stat(path); err != nil || !info.Mode().IsRegular() {
		return ""
	}
	f, err := os.Open(path)
	if err != nil {
		return ""
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, 1024)) // what was read will do
	line, _, _ := strings.Cut(string(text), "\n")
	return strings.TrimSpace(line)
}
