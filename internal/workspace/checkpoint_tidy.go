package workspace

import (
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/gatekeeper/gatekeeper/internal/base/filelock"
)

const (
	tidiedFile   = "tidied" // its time is that of the last tidying
	tidyInterval = time.Hour
)

// tidyIfDue removes what is past its age or size. What it fails to remove, the next one tries again.
func (v *visit) tidyIfDue() {
	mark := filepath.Join(v.dir, tidiedFile)
	if info, err := os.Stat(mark); err == nil && v.now().Sub(info.ModTime()).Abs() < tidyInterval {
		return
	}
	if v.writeFile(mark, nil) != nil || v.tidy() != nil {
		return
	}
	for _, folder := range []string{promptsFolder, conflictsFolder} {
		v.removeOld(filepath.Join(v.dir, folder))
	}
	v.removeIdleProjects()
}

// tidy keeps the newest records that fit the limits, and the contents that they or the index name.
func (v *visit) tidy() error {
	ended, err := v.load(endedFolder)
	if err != nil {
		return err
	}
	stored, err := os.ReadFile(filepath.Join(v.dir, "index"))
	if err != nil {
		return err
	}
	top, _, err := decodeIndex(stored)
	if top == nil {
		return err
	}
	wanted := map[string]bool{"": true}
	top.each(func(n *node) { wanted[n.Blob] = true })
	for _, c := range v.running {
		v.want(c, wanted)
	}
	var size int64
	for i, c := range ended {
		if size += v.extraSize(c, wanted); v.now().Sub(c.Time) <= v.limits.age && (size <= v.limits.kept || i == 0) {
			v.want(c, wanted)
		} else if err := os.Remove(v.endedFile(c)); err != nil {
			return err
		}
	}
	objects, _ := fs.Glob(os.DirFS(v.dir), "objects/??/*") // the pattern is well formed
	for _, file := range objects {
		if !wanted[filepath.Base(filepath.Dir(file))+filepath.Base(file)] {
			_ = os.Remove(filepath.Join(v.dir, file))
		}
	}
	return os.RemoveAll(filepath.Join(v.dir, "tmp"))
}

func (v *visit) want(c *Call, wanted map[string]bool) {
	for _, e := range c.Edits {
		wanted[e.Before.Blob], wanted[e.After.Blob] = true, true
	}
}

// extraSize is the room that a record's contents take beyond those that are wanted anyway.
func (v *visit) extraSize(c *Call, wanted map[string]bool) (size int64) {
	own := map[string]bool{}
	v.want(c, own)
	for id := range own {
		if info, err := os.Lstat(v.objectFile(id)); err == nil && !wanted[id] {
			size += info.Size()
		}
	}
	return size
}

func (v *visit) old(path string) bool {
	info, err := os.Stat(path)
	return err == nil && v.now().Sub(info.ModTime()) > v.limits.age
}

func (v *visit) removeOld(dir string) {
	files, _ := os.ReadDir(dir) // it need not exist
	for _, f := range files {
		if path := filepath.Join(dir, f.Name()); v.old(path) {
			_ = os.RemoveAll(path)
		}
	}
}

// removeIdleProjects removes the checkpoints of projects in which no call has run for their age.
func (v *visit) removeIdleProjects() {
	all := filepath.Dir(v.dir)
	projects, _ := os.ReadDir(all) // ours is in it
	for _, project := range projects {
		dir := filepath.Join(all, project.Name())
		if dir == v.dir || !v.old(dir) || exists(filepath.Join(dir, runningFolder)) && !v.old(filepath.Join(dir, runningFolder)) {
			continue
		}
		if lock, err := filelock.Open(filepath.Join(dir, "lock"), filelock.Try); err == nil {
			_ = os.Remove(filepath.Join(dir, "index")) // first, as it vouches for the contents
			_ = os.RemoveAll(dir)
			lock.Close()
		}
	}
}
