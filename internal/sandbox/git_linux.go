package sandbox

import (
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// A repository is a work tree with its git folders. The zero repository is none.
type repository struct {
	root   string
	own    string // the work tree's folder: .git, or one under .git/worktrees or .git/modules
	common string // the one with the objects, hooks and config
}

func (r repository) folders() []string {
	if r.root == "" {
		return nil
	}
	return []string{r.common, r.own}
}

// findRepository returns the repository that a project is in. One of a whole home folder does not count.
func findRepository(project string) repository {
	home, _ := os.UserHomeDir() // without one, none is passed over
	for dir := project; dir != "/" && dir != home; dir = filepath.Dir(dir) {
		if _, err := os.Lstat(filepath.Join(dir, ".git")); err == nil {
			return openRepository(dir)
		}
	}
	return repository{}
}

// openRepository follows a .git file only to a repository that agrees, since the file may have been written inside.
func openRepository(root string) repository {
	entry := filepath.Join(root, ".git")
	if info, err := os.Lstat(entry); err == nil && info.IsDir() {
		return repository{root, entry, entry}
	}
	own := pointedAt(entry, "gitdir: ")
	if pointedAt(filepath.Join(own, "gitdir"), "") == entry && filepath.Base(filepath.Dir(own)) == "worktrees" && !Within(own, root) {
		return repository{root, own, filepath.Dir(filepath.Dir(own))}
	}
	if super, _, found := strings.Cut(own, "/.git/modules/"); found && Within(root, super) && root != super {
		return repository{root, own, own}
	}
	return repository{}
}

// pointedAt returns the path that a small file names, or "".
func pointedAt(file, prefix string) string {
	if info, err := os.Lstat(file); err != nil || !info.Mode().IsRegular() || info.Size() > 4096 {
		return ""
	}
	text, _ := os.ReadFile(file) // it then names nothing
	path := strings.TrimPrefix(strings.TrimSpace(string(text)), prefix)
	if !filepath.IsAbs(path) {
		path = filepath.Join(filepath.Dir(file), path)
	}
	actual, _ := trace(path)
	return actual
}

// gitSettings lists all by which git, run outside, would start a program.
func (l *layout) gitSettings(repo repository, nested []string) (paths []string, err error) {
	if repo.root != "" {
		nested = append(slices.Clone(nested), filepath.Join(repo.root, ".git"), repo.common)
	}
	slices.Sort(nested)
	for _, entry := range slices.Compact(nested) {
		if info, err := os.Lstat(entry); err == nil && info.IsDir() {
			paths = append(paths, l.settingsIn(entry)...)
		} else {
			paths = append(paths, entry)
		}
	}
	configured, err := l.configuredSettings(repo)
	paths = append(paths, configured...)
	for _, path := range paths { // a hook is often a link to a script in the project
		entries, _ := os.ReadDir(path) // most are files
		for _, e := range entries {
			if e.Type() == fs.ModeSymlink {
				paths = append(paths, filepath.Join(path, e.Name()))
			}
		}
	}
	return paths, err
}

// settingsIn lists those of a git folder, its work trees and its submodules.
func (l *layout) settingsIn(dir string) []string {
	paths := []string{filepath.Join(dir, "hooks"), filepath.Join(dir, "config")}
	trees := []string{dir}
	linked, _ := os.ReadDir(filepath.Join(dir, "worktrees")) // there may be none
	for _, e := range linked {
		trees = append(trees, filepath.Join(dir, "worktrees", e.Name()))
	}
	config, _ := os.ReadFile(paths[1]) // git reports one that cannot be read
	for _, tree := range trees {
		names := []string{"commondir"} // which says where the config is
		if strings.Contains(strings.ToLower(string(config)), "worktreeconfig") {
			names = append(names, "config.worktree")
		}
		for _, name := range names {
			file := filepath.Join(tree, name)
			if _, err := os.Lstat(file); err == nil {
				paths = append(paths, file)
			} else if l.canWrite(file) {
				l.watch(file) // git would stumble over a placeholder
			}
		}
	}
	modules := filepath.Join(dir, "modules")
	_ = filepath.WalkDir(modules, func(path string, e fs.DirEntry, err error) error { // there may be none
		if _, missing := os.Stat(filepath.Join(path, "HEAD")); err != nil || missing != nil || !e.IsDir() {
			return nil //nolint:nilerr // it is no repository
		}
		paths = append(paths, l.settingsIn(path)...)
		return fs.SkipDir
	})
	return paths
}

// configuredSettings asks git for its config files, and for its folder of hooks.
func (l *layout) configuredSettings(repo repository) (paths []string, err error) {
	home, _ := os.UserHomeDir()     // without one, these paths are relative, and dropped
	config, _ := os.UserConfigDir() // likewise
	paths = []string{filepath.Join(home, ".gitconfig"), filepath.Join(config, "git")}
	if git, missing := l.lookPath("git"); missing == nil && repo.root != "" {
		cmd := exec.Command(git, "config", "--list", "--show-origin", "-z")
		cmd.Dir = repo.root
		out, err := cmd.Output()
		if err != nil {
			return nil, fmt.Errorf("`git config --list` fails in %s, so its hooks cannot be found: %w", repo.root, err)
		}
		from := func(dir, path string) string {
			if rest, found := strings.CutPrefix(path, "~/"); found {
				return filepath.Join(home, rest)
			} else if filepath.IsAbs(path) {
				return path
			}
			return filepath.Join(dir, path)
		}
		for fields := strings.Split(string(out), "\x00"); len(fields) >= 2; fields = fields[2:] {
			origin, isFile := strings.CutPrefix(fields[0], "file:")
			if origin = from(repo.root, origin); isFile {
				paths = append(paths, origin)
			}
			switch key, value, _ := strings.Cut(fields[1], "\n"); {
			case key == "core.hookspath" && value != "":
				paths = append(paths, strings.TrimSuffix(from(repo.root, value), "/_")) // husky's own folder only calls those beside it
			case strings.HasPrefix(key, "include") && strings.HasSuffix(key, ".path"):
				paths = append(paths, from(filepath.Dir(origin), value))
			}
		}
	}
	return slices.DeleteFunc(paths, func(path string) bool { return !filepath.IsAbs(path) }), nil
}

// lookPath finds a program to run outside, passing over any that could have been put there from inside.
func (l *layout) lookPath(name string) (string, error) {
	for _, dir := range filepath.SplitList(os.Getenv("PATH")) {
		path, err := exec.LookPath(filepath.Join(dir, name))
		if err == nil && !l.canReplace(path) {
			return path, nil
		}
	}
	return "", exec.ErrNotFound
}

// canReplace reports whether what a path leads to could be changed from inside.
func (l *layout) canReplace(path string) bool {
	actual, links := trace(path)
	return !filepath.IsAbs(path) || slices.ContainsFunc(append(links, actual), l.canWrite)
}

// excludeHidden has git, inside, ignore the hidden files and the placeholders. Else `git add -A` and `git stash -u` would fail on them.
func (l *layout) excludeHidden(repo repository) error {
	var lines string
	escape := strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`, " ", `\ `, "\n", "?")
	placed := slices.DeleteFunc(slices.Clone(l.placeholders), func(path string) bool { return !Within(path, l.ReadOnly...) })
	for _, path := range slices.Concat(l.Hidden, l.Own, placed) {
		if Within(path, repo.root) {
			lines += "\n" + escape.Replace(path[len(repo.root):])
		}
	}
	file, links := trace(filepath.Join(repo.common, "info", "exclude"))
	if lines == "" || len(links) > 0 || !l.canWrite(file) {
		return nil
	}
	made, err := l.placehold(file, true)
	if info, missing := os.Stat(file); err != nil || made != file || missing != nil || !info.Mode().IsRegular() {
		return err
	}
	text, err := os.ReadFile(file)
	l.mounts = append(l.mounts, mount{file, copied, append(text, lines+"\n"...)})
	return err
}
