package install

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/gatekeeper/gatekeeper/internal/base/textfile"
)

// A checkout is the git work tree that holds a folder. Outside one, it is zero.
type checkout struct {
	root   string
	main   string // the root of the work tree that it is linked to, or else its own
	common string // the git folder that they share
}

// checkoutOf reads git's files itself, as each hook call needs the answer.
func checkoutOf(dir string) checkout {
	if resolved, err := filepath.EvalSymlinks(dir); err == nil {
		dir = resolved
	}
	for filepath.IsAbs(dir) {
		git := filepath.Join(dir, ".git")
		if _, err := os.Stat(git); err == nil {
			c := checkout{root: dir, main: dir, common: follow(git, "gitdir:", git)}
			if shared := follow(filepath.Join(c.common, "commondir"), "", ""); shared != "" {
				c.common, c.main = shared, strings.TrimSuffix(shared, string(filepath.Separator)+".git")
			}
			return c
		}
		if dir == filepath.Dir(dir) {
			break
		}
		dir = filepath.Dir(dir)
	}
	return checkout{}
}

// follow returns the path that a file of git's holds after a prefix.
func follow(file, prefix, otherwise string) string {
	if info, err := os.Stat(file); err != nil || !info.Mode().IsRegular() {
		return otherwise
	}
	text, err := textfile.Read(file)
	target, found := strings.CutPrefix(string(text), prefix)
	if err != nil || !found {
		return otherwise
	}
	if target = strings.TrimSpace(target); filepath.IsAbs(target) {
		return filepath.Clean(target)
	}
	return filepath.Join(filepath.Dir(file), target)
}

// saysNo reports whether git answers a question about a file with exit code 1.
func saysNo(root string, args ...string) bool {
	var exit *exec.ExitError
	err := exec.Command("git", append([]string{"-C", root, "-c", "core.fsmonitor=false"}, args...)...).Run()
	return errors.As(err, &exit) && exit.ExitCode() == 1
}

const excludeComment = "# gatekeeper install, for "

// exclude returns the change that lists a personal file in .git/info/exclude, or takes it off
// again, so that `git clean -fd` and `git stash -u` leave it. It returns nil outside a repository.
func (in Installer) exclude(name string, listed bool) (*Change, error) {
	project, err := filepath.EvalSymlinks(in.Project)
	if err != nil {
		return nil, err
	}
	repo := checkoutOf(project)
	name = filepath.Join(project, strings.TrimPrefix(name, in.Project))
	rel, err := filepath.Rel(repo.root, name)
	if err != nil || repo.root == "" || !exists(filepath.Join(repo.common, "objects")) || strings.ContainsAny(rel, "\r\n") {
		return nil, nil //nolint:nilerr // git has no list in which a pattern could name it
	}
	f, err := read(filepath.Join(repo.common, "info", "exclude"))
	if err != nil {
		return nil, err
	}
	f.doc = &document{text: string(f.raw)}
	pattern := "\n/" + strings.NewReplacer(`\`, `\\`, "*", `\*`, "?", `\?`, "[", `\[`).Replace(filepath.ToSlash(rel)) + "\n"
	// Work trees share the list, so each has its own entry, which its comment tells apart.
	entry := fmt.Sprintf("%s%q%s", excludeComment, name, pattern)
	text := f.doc.text
	switch has := strings.Contains(text, entry); {
	case !listed:
		text = strings.Replace(text, entry, "", 1)
	case has, !saysNo(repo.root, "--literal-pathspecs", "ls-files", "--error-unmatch", "--", rel):
	case strings.Contains(text, `"`+pattern), saysNo(repo.root, "check-ignore", "-q", "--", "./"+rel):
		// At the start, it needs no line end added to what is there.
		rest := strings.TrimPrefix(text, "\ufeff")
		text = text[:len(text)-len(rest)] + entry + rest
	}
	c, old := &Change{File: f, text: text, after: []byte(text)}, readReceipt(in.Receipts, f.Path)
	_, missing := os.Stat(filepath.Dir(f.Path))
	c.receipt = receipt{Path: f.Path, Created: old.Created || !f.Exists, Folder: old.Folder || missing != nil}
	if bytes.Contains(c.after, []byte(excludeComment)) {
		c.receipt.V = receiptVersion
	} else if text == "" && c.receipt.Created {
		c.after = nil
	}
	return c, nil
}
