package workspace

import (
	"io/fs"
	"os"
	"path/filepath"
)

// crashReports are what git fast-import leaves when its input ends early. It then keeps
// a pack of what it had, which no snapshot names, until the next garbage collection.
const crashReports = "fast_import_crash_*"

// sweep removes the unfinished files of a git that was killed or ran out of space. The
// caller holds the lock, so none of them is still wanted.
func (r *Repo) sweep() {
	r.removeAll("objects/pack/tmp_*")
	r.removeAll("objects/pack/.tmp-*")
	r.removeAll("objects/pack/*.keep")
}

func (r *Repo) removeAll(pattern string) {
	for _, name := range r.find(pattern) {
		_ = os.Remove(filepath.Join(r.dir, name)) // the next sweep tries again
	}
}

// find lists the repository's files that fit a pattern.
func (r *Repo) find(pattern string) []string {
	names, _ := fs.Glob(os.DirFS(r.dir), pattern) // our patterns are well formed
	return names
}
