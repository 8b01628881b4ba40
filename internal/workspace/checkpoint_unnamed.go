package workspace

import (
	"io/fs"
	"path"
	"path/filepath"
	"slices"
	"sync/atomic"
)

// A script can destroy what it is not seen to name. So ignored files and git's objects
// are saved too, as far as they are small enough not to slow each call.

// leastRoom is what any path counts for, which bounds their number too.
const leastRoom = 16 << 10

// keepsIgnored decides on something ignored that no call names.
func (l *look) keepsIgnored(name string, info fs.FileInfo, was *node) bool {
	switch {
	case passedOver(was, info), disposableName(info.Name()), l.inDisposable(l.abs(name)):
		return false
	case info.IsDir():
		if slices.Contains([]string{"bin", "log", "logs", ".idea"}, info.Name()) {
			return false
		}
		size, large := l.measure(l.abs(name), l.limits.extra, leastRoom)
		return large == nil && size <= l.limits.extra && take(&l.ignoredSize, size, l.limits.ignored)
	case info.Size() > l.limits.extra:
		return false
	case isDatabase(name):
		return true
	}
	built := info.Mode().IsRegular() && info.Mode()&0o111 != 0
	return !built && take(&l.ignoredSize, max(info.Size(), leastRoom), l.limits.ignored)
}

// keepsObjects decides on a repository's objects. Once saved they are measured as last seen, which is quicker.
func (l *look) keepsObjects(name string, info fs.FileInfo, was *node) bool {
	if path.Base(name) != "objects" || passedOver(was, info) {
		return false
	}
	var size int64
	var large []string
	if was.saved() {
		was.each(func(n *node) { size += max(n.Size, leastRoom) })
	} else {
		size, large = l.measure(l.abs(name), l.limits.objects, leastRoom)
	}
	return large == nil && take(&l.objectsSize, size, l.limits.objects)
}

// passedOver reports whether the last look chose not to save something that has not changed since.
func passedOver(was *node, info fs.FileInfo) bool {
	return was != nil && !was.saved() && was.trusted && was.stamp == stampOf(info)
}

// take adds to a sum, unless that would pass a limit.
func take(sum *atomic.Int64, size, limit int64) bool {
	if sum.Add(size) <= limit {
		return true
	}
	sum.Add(-size)
	return false
}

// measure returns the room that a path would take, until that is over a limit, and the files that are too large to take any.
func (p *Project) measure(file string, limit, least int64) (size int64, large []string) {
	_ = filepath.WalkDir(file, func(inner string, d fs.DirEntry, err error) error { // a look names what cannot be read
		if err != nil {
			return nil
		}
		if d.IsDir() && inner != p.Root && disposable(inner) {
			return fs.SkipDir
		}
		if info, err := d.Info(); err == nil && info.Size() > p.limits.file {
			large = append(large, inner)
		} else if err == nil {
			size += max(info.Size(), least)
		}
		if size > limit {
			return fs.SkipAll
		}
		return nil
	})
	return size, large
}
